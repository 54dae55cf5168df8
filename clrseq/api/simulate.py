from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import sparse

from ..io.dataset import PathLike
from ..io.output import check_new_anndata, save_anndata
from ..model.parameters import Parameters
from ..options import Kind, as_tuple, require_choice, require_range
from ..resources import require_memory

if TYPE_CHECKING:
    from anndata import AnnData

_CELL_TYPES = ("Astrocytes", "L2/3 neurons", "Microglia")
_RESPONSE_NOISE = 0.3
_PLANTED_SHARE = 0.05
_MEAN_DEPTH = 1500
_OVERDISPERSION = 0.1


def _named(prefix: str, count: int) -> pd.Index:
    return pd.Index([f"{prefix}{index + 1:0{len(str(count))}d}" for index in range(count)], dtype=object)


def _gaussian(rng: Generator, is_case: np.ndarray, n_genes: int, dims: int) -> dict[str, Any]:
    shared, specific = rng.normal(size=(2, n_genes, dims))
    beta = np.eye(dims, 1) * np.sqrt(1 - _RESPONSE_NOISE**2)
    truth = Parameters(shared, specific, beta, 1.0, np.array([_RESPONSE_NOISE**2])).canonical()
    z, t = rng.normal(size=(2, len(is_case), dims))
    t[~is_case] = 0
    response = t @ truth.beta[:, 0] + _RESPONSE_NOISE * rng.normal(size=len(t))
    return {
        "X": (z @ truth.S.T + t @ truth.W.T + rng.normal(size=(len(t), n_genes))).astype(np.float32),
        "obs": {
            "condition": np.where(is_case, "case", "control"),
            "severity": np.where(is_case, response, np.nan),
        },
        "var": {"true_loading": truth.W[:, 0]},
        "varm": {"true_S": truth.S, "true_W": truth.W},
        "obsm": {"true_z": z, "true_t": t},
        "uns": {"truth": {"beta": truth.beta[:, 0], "sigma2": truth.sigma2, "tau2": truth.tau2[0]}},
    }


def _counts(
    rng: Generator, is_case: np.ndarray, n_genes: int, dims: int, n_cells: int, cell_types: Sequence[str]
) -> dict[str, Any]:
    """Gamma-Poisson counts. Severity shifts the planted genes of the cases, in the first cell type only."""
    planted = rng.permutation(n_genes) < max(1, round(_PLANTED_SHARE * n_genes))
    effect = planted * rng.choice([-1, 1], n_genes) * rng.uniform(0.5, 0.9, n_genes)
    baseline = rng.normal(size=n_genes) + 0.6 * rng.normal(size=(len(cell_types), n_genes))
    shared = 0.25 * rng.normal(size=(dims, n_genes))
    programme = rng.normal(size=len(is_case)) * is_case
    severity = np.round(20 + 5 * (programme + _RESPONSE_NOISE * rng.normal(size=len(is_case))), 1)
    blocks, kinds = [], rng.integers(len(cell_types), size=(len(is_case), n_cells))
    for donor, kind in enumerate(kinds):
        z = rng.normal(size=dims) + 0.5 * rng.normal(size=(n_cells, dims))
        level = baseline[kind] + z @ shared + 0.1 * rng.normal(size=n_genes)
        rate = np.exp(level + programme[donor] * np.outer(kind == 0, effect))
        rate *= _MEAN_DEPTH * rng.lognormal(0, 0.3, (n_cells, 1)) / rate.sum(axis=1, keepdims=True)
        rate *= rng.gamma(1 / _OVERDISPERSION, _OVERDISPERSION, rate.shape)
        blocks.append(sparse.csr_matrix(rng.poisson(rate).astype(np.int32)))
    by_donor = {
        "donor": np.asarray(_named("D", len(is_case))),
        "condition": np.where(is_case, "case", "control"),
        "severity": np.where(is_case, severity, np.nan),
        "sex": rng.choice(["female", "male"], len(is_case)),
    }
    obs = {name: np.repeat(values, n_cells) for name, values in by_donor.items()}
    return {
        "X": sparse.vstack(blocks, format="csr"),
        "obs": obs | {"cell_type": np.array(cell_types)[kinds.ravel()]},
        "var": {"planted": planted, "true_effect": effect},
        "varm": {"true_S": shared.T},
        "uns": {"truth": {"affected_cell_type": cell_types[0]}},
    }


def simulate(
    kind: Kind = "gaussian",
    *,
    cases: int | None = None,
    controls: int | None = None,
    n_genes: int = 500,
    dims: int = 2,
    cells: int = 150,
    cell_type: str | Sequence[str] = _CELL_TYPES,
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
        parts = _gaussian(rng, is_case, n_genes, dims)
    else:
        parts = _counts(rng, is_case, n_genes, dims, cells, as_tuple(cell_type) or _CELL_TYPES)
    obs = {name: v if v.dtype.kind == "f" else pd.Categorical(v) for name, v in parts.pop("obs").items()}
    var = pd.DataFrame(parts.pop("var"), index=_named("gene", n_genes))
    adata = anndata.AnnData(obs=pd.DataFrame(obs, index=_named("cell", n_rows)), var=var, **parts)
    if output is not None:
        save_anndata(adata, Path(output))
    return adata
