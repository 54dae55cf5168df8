from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..analyses.simulate import CELL_TYPES, count_study, gaussian_study, numbered_names
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Kind
from ..core.options.docstrings import documented
from ..core.resources import require_memory
from ..io.dataset import PathLike
from ..io.output import check_new_anndata, save_anndata

if TYPE_CHECKING:
    from anndata import AnnData


@documented
def simulate(
    kind: Kind = "gaussian",
    *,
    cases: int | None = None,
    controls: int | None = None,
    n_genes: int = 500,
    dims: int = 2,
    cells: int = 150,
    cell_type: str | Sequence[str] = CELL_TYPES,
    seed: int = 0,
    output: PathLike | None = None,
) -> AnnData:
    """Simulate a study, with obs columns `condition` (case or control) and `severity`, and the truth stored.

    Parameters
    ----------
    kind
        `gaussian` draws from the model itself; the truth is in `var["true_loading"]`, varm, obsm and uns.
        `counts` gives single-cell counts with `donor` and `cell_type`; the truth is in `var["planted"]`.
    cases, controls
        Rows for `gaussian` (200 each by default), or donors for `counts` (12 each).
    n_genes, dims
        How many genes, and how many dimensions of each kind.
    cells, cell_type
        For `counts`: cells from each donor, and the cell types. Only the first responds to severity.
    output
        Also write the result to this .h5ad file.
    """
    import anndata

    require_choice("kind of simulation", kind, Kind)
    sizes = [(200 if kind == "gaussian" else 12) if size is None else size for size in (cases, controls)]
    for flag, value in {
        "--cases": sizes[0],
        "--controls": sizes[1],
        "--dims": dims,
        "--cells": cells,
    }.items():
        require_range(flag, value, 1)
    require_range("--n-genes", n_genes, 2 * dims)
    require_range("--seed", seed, 0)
    if output is not None:
        check_new_anndata(Path(output))
    n_rows = sum(sizes) * (cells if kind == "counts" else 1)
    require_memory(24 * n_rows * n_genes, "This simulation", "Ask for fewer cells or genes.")

    rng, is_case = np.random.default_rng(seed), np.repeat([True, False], sizes)
    if kind == "gaussian":
        parts = gaussian_study(rng, is_case, n_genes, dims)
    else:
        parts = count_study(rng, is_case, n_genes, dims, cells, as_tuple(cell_type) or CELL_TYPES)
    obs = {name: v if v.dtype.kind == "f" else pd.Categorical(v) for name, v in parts.pop("obs").items()}
    var = pd.DataFrame(parts.pop("var"), index=numbered_names("gene", n_genes))
    adata = anndata.AnnData(obs=pd.DataFrame(obs, index=numbered_names("cell", n_rows)), var=var, **parts)
    if output is not None:
        save_anndata(adata, Path(output))
    return adata
