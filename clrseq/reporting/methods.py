"""A methods paragraph, and the command that repeats a fit."""

import shlex
from dataclasses import fields

import numpy as np

from ..options.fitting import FitOptions
from ..present.verdict import unit_noun
from ..record.codec import texts
from ..record.record import Record

_FLAVORS = {
    "seurat": "normalised dispersion (scanpy's seurat flavor)",
    "seurat_v3": "standardised variance (scanpy's seurat_v3 flavor)",
    "scran": "their residual from scran's mean-variance trend",
    "variance": "variance",
}


def command(fit: Record) -> str:
    """Rebuilt from the stored options, so it serves fits that were made in Python too."""
    words = ["clrseq", "fit", fit.source or "IN.h5ad", "-o", "fit.h5ad"]
    for name, parameter in ((each.name, each) for each in fields(FitOptions)):
        value, flag = getattr(fit.params, name), "--" + name.replace("_", "-")
        if value is None or (np.ndim(value) == 0 and value == parameter.default):
            continue
        if isinstance(value, bool | np.bool_):
            words.append(flag if value else f"--no-{name}")
        elif name in ("genes", "include_genes") and np.ndim(value):
            words += [flag, f"{name}.txt"]
        else:
            words += [word for text in texts(value) for word in (flag, text)]
    return shlex.join(words)


def paragraph(fit: Record) -> str:
    record, params, steps = fit, fit.params, fit.preprocessing
    dims, sentences = fit.setting.dims, []
    if params.pseudobulk:
        verb = "summed" if params.aggregate == "sum" else "averaged"
        sentences.append(
            f"Expression was {verb} within each {params.sample} and group, "
            f"keeping those with at least {params.min_cells} cells."
        )
    if steps.target_sum:
        sentences.append(f"Values were scaled to the median total ({steps.target_sum:,.0f}) and transformed by log1p.")
    chosen = f", the most variable by {_FLAVORS[steps.hvg_flavor]}," if steps.hvg_flavor in _FLAVORS else ""
    sentences.append(
        f"Contrastive linear regression (Zhang et al., arXiv:2401.03106) of {' and '.join(fit.responses)} on "
        f"{len(fit.genes):,} genes{chosen} was fitted by maximum likelihood with clrseq {record.clrseq_version}, "
        f"using {dims.shared} shared and {dims.specific} case-specific dimensions and a background weight of "
        f"{fit.setting.alpha:g}."
    )
    if params.center:
        sentences.append("Each group, and the response, was centred on its own mean.")
    if fit.covariates:
        sentences.append(f"The effects of {', '.join(e.name for e in fit.covariates)} were removed within each group.")
    if record.heldout_folds:
        nested = ", with the dimensions chosen anew within each" if params.dims == "auto" else ""
        whole = f", each {params.sample} kept whole" if params.sample else ""
        sentences.append(
            f"R² was measured on held-out {unit_noun(fit)}s in {record.heldout_folds} folds{whole}{nested}."
        )
    sentences.append(
        f"Each gene was tested by regressing it on the shared scores and the response across {unit_noun(fit)}s, "
        "with Benjamini–Hochberg correction."
    )
    if test := record.test:
        sentences += [
            f"The model was tested against {row.permutations:,} permutations of {row.permuted}."
            for row in test.model.head(1).itertuples()
        ]
        sentences += [f"Gene intervals come from {test.bootstraps:,} bootstrap resamples."] * bool(test.bootstraps)
    if drawn := record.posterior:
        sentences.append(f"Credible intervals come from {drawn.chains} Gibbs chains of {drawn.draws:,} draws.")
    if sets := record.enrich:
        how = "preranked GSEA" if sets.method == "gsea" else f"over-representation of the top {sets.top} genes"
        source = "".join(f" from {', '.join(names)}" for names in [texts(sets.files)] if names)
        sentences.append(
            f"Gene sets{source} were tested with gseapy by {how}, ranked by {sets.by}, among the fitted genes."
        )
    return " ".join(sentences)
