"""Simulated studies, with the truth kept."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import sparse

from ..contrastive.parameters import Parameters

CELL_TYPES = ("Astrocytes", "L2/3 neurons", "Microglia")
_RESPONSE_NOISE = 0.3
_PLANTED_SHARE = 0.05
_MEAN_DEPTH = 1500
_OVERDISPERSION = 0.1


def numbered_names(prefix: str, count: int) -> pd.Index:
    return pd.Index([f"{prefix}{index + 1:0{len(str(count))}d}" for index in range(count)], dtype=object)


def gaussian_study(rng: Generator, is_case: np.ndarray, n_genes: int, dims: int) -> dict[str, Any]:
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


def count_study(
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
        "donor": np.asarray(numbered_names("D", len(is_case))),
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
