"""The command that repeats a fit."""

import shlex
from dataclasses import fields

import numpy as np

from ..core.options.fitting import FitOptions
from ..results.codec import texts
from ..results.record import Record


def gene_files(fit: Record) -> dict[str, str]:
    """Lists that were given in Python, as the name and the text of each file that the command reads instead."""
    lists = {name: getattr(fit.params, name) for name in ("genes", "include_genes")}
    return {
        f"{name}.txt": "\n".join(genes) + "\n" for name, genes in lists.items() if isinstance(genes, tuple) and genes
    }


def command(fit: Record) -> str:
    """Rebuilt from the stored options, so it serves fits that were made in Python too."""
    source, lists = fit.input_path or fit.source or "IN.h5ad", gene_files(fit)
    words = ["clrseq", "fit", source, "-o", "refit.h5ad" if fit.source == "fit.h5ad" else "fit.h5ad"]
    for option in fields(FitOptions):
        value, flag = getattr(fit.params, option.name), option.name.replace("_", "-")
        if value is None or (np.ndim(value) == 0 and value == option.default):
            continue
        if isinstance(value, bool | np.bool_):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif f"{option.name}.txt" in lists:
            words += [f"--{flag}", f"{option.name}.txt"]
        else:
            words += [word for text in texts(value) for word in (f"--{flag}", text)]
    if fit.witness.source_paths:
        words.append("--results-only")
    return shlex.join(words)
