"""Genes planted in real expression data, where the truth is known."""

from functools import cache

import anndata
import numpy as np
import scanpy as sc
from common import DATA

N_PLANTED = 30
STUDIES = {"800 cells": ("cells", 800), "90 livers": ("livers", 90), "20 livers": ("livers", 20)}


@cache
def expression(kind):
    """The 1,000 most variable genes of the NAFLD livers, or of the autism study's astrocytes."""
    if kind == "livers":
        adata = anndata.read_h5ad(DATA / "govaere_nafld.h5ad")
        values = adata[adata.obs["condition"] == "NAFLD"].X
    else:
        adata = anndata.read_h5ad(DATA / "velmeshev_autism_pfc.h5ad")
        adata = adata[adata.obs["cell_type"] == "AST-FB"].copy()
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
        values = adata.X.toarray()
    return np.asarray(values[:, np.argsort(-values.var(axis=0))[:1000]], dtype=float)


@cache
def astrocytes():
    """Counts of the genes seen in a tenth of the autism study's astrocytes."""
    adata = anndata.read_h5ad(DATA / "velmeshev_autism_pfc.h5ad")
    adata = adata[adata.obs["cell_type"] == "AST-FB"]
    return adata[:, np.asarray((adata.X > 0).mean(axis=0)).ravel() > 0.1].copy()


def plant(kind, size, confounding, effect, seed, n_planted=N_PLANTED, n_controls=None):
    """Split rows at random into cases and controls, and add a programme to some genes of the cases.

    Each planted gene gains `effect` of its own standard deviation for each unit of the programme.
    The response is the programme plus noise. It also follows the leading principal component, which
    cases and controls share, `confounding` times as strongly.
    """
    rng = np.random.default_rng(seed)
    values = expression(kind)
    rows = values[rng.permutation(len(values))[: size + (n_controls or size)]]
    leading = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[0][:size, 0]
    cases, controls, programme = rows[:size].copy(), rows[size:], rng.normal(size=size)
    planted = rng.permutation(values.shape[1]) < n_planted
    signs = rng.choice([-1, 1], n_planted)
    cases[:, planted] += effect * np.outer(programme, signs * values[:, planted].std(axis=0))
    response = programme + 0.3 * rng.normal(size=size) + confounding * leading / leading.std()
    return cases, controls, response, planted
