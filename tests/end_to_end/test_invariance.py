"""Seeded properties: what the result must not depend on."""

import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, DESIGN, WITHIN_GROUPS, assert_same_genes, fitted, read, table_of, write
from scipy import sparse

import clrseq
from clrseq.io import by_columns, matrix
from clrseq.study import gather

MODES = {
    "cells": {},
    "samples": {"sample": "donor", "covariate": "sex"},
    "slopes": {"sample": "donor", "response": "state"},
    "pseudobulk": {"sample": "donor", "pseudobulk": True},
}


@pytest.fixture(params=[(mode, seed) for mode in MODES for seed in range(2)], ids=str)
def case(request):
    mode, seed = request.param
    adata = clrseq.simulate("counts", cases=10, controls=8, n_genes=120, cells=20, cell_type="A", seed=seed)
    adata.obs["state"] = np.log1p(adata.X[:, 0].toarray().ravel()) + np.random.default_rng(seed).normal(size=360)
    options = MODES[mode] | {"n_top_genes": 70}
    return adata, options, fitted(adata, **options), np.random.default_rng(seed)


def assert_same_fit(found, expected, **options):
    assert_same_genes(found, expected, **options)
    assert found.uns["clr"]["heldout_r2"] == pytest.approx(expected.uns["clr"]["heldout_r2"], abs=2e-3)
    totals = [clrseq.summary(each)["heldout_r2_total"][0] for each in (found, expected)]
    assert totals[0] == pytest.approx(totals[1], abs=2e-3)


def test_cell_and_gene_order(case):
    adata, options, expected, rng = case
    assert_same_fit(fitted(adata[rng.permutation(adata.n_obs)], **options), expected)
    assert_same_fit(fitted(adata[:, rng.permutation(adata.n_vars)], **options), expected)


def test_chunk_size_threads_and_storage(case, monkeypatch, tmp_path, out):
    adata, options, expected, rng = case
    for layout in (sparse.csr_matrix, sparse.csc_matrix, lambda x: x.toarray()):
        monkeypatch.setattr(matrix, "CHUNK_VALUES", int(rng.integers(500, 9000)))
        monkeypatch.setattr(by_columns, "SLAB_VALUES", int(rng.integers(5000, 20000)))
        stored = adata.copy()
        stored.X = layout(adata.X)
        assert_same_fit(fitted(stored, **options, threads=1), expected)
        clrseq.fit(write(stored, tmp_path / "in.h5ad"), **DESIGN | options, dims=2, threads=3, output=out)
        assert_same_fit(read(out), expected)
        if "pseudobulk" not in options:
            assert abs(read(out).layers["clr_contrastive"] - expected.layers["clr_contrastive"]).max() < 1e-3


def test_the_responses_units(case):
    adata, options, expected, rng = case
    factor = 10.0 ** rng.choice([-6, 6])
    adata.obs[["severity", "state"]] = (adata.obs[["severity", "state"]] + 1000) * factor
    found = fitted(adata, **options)
    assert_same_fit(found, expected, columns=["loading", "association", "pval", "effect_pval", "score"])
    assert found.uns["clr"]["tau2"] == pytest.approx(expected.uns["clr"]["tau2"] * factor**2, rel=1e-3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_units_of_expression(gaussian, factor):
    expected = table_of(fitted(gaussian, **AS_GIVEN))
    gaussian.X = gaussian.X.astype(float) * factor
    np.testing.assert_allclose(
        table_of(fitted(gaussian, **AS_GIVEN))["loading"] / factor, expected["loading"], atol=1e-5
    )


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_single_precision_products_stay_accurate_when_means_are_large(layout, monkeypatch):
    adata = clrseq.simulate(cases=4000, controls=4000, n_genes=20)
    expected = fitted(adata, **AS_GIVEN)
    offsets = np.where(adata.obs["condition"] == "case", 3e4, -1e4)[:, None]
    adata.X = layout(adata.X.astype(float) + offsets)
    monkeypatch.setattr(gather, "SINGLE_PRECISION_WORK", 0)
    monkeypatch.setattr(gather, "_BATCH_BYTES", 1)
    monkeypatch.setattr(matrix, "CHUNK_VALUES", 4000)
    assert_same_fit(found := fitted(adata, **AS_GIVEN), expected, tolerance=1e-5, columns=WITHIN_GROUPS)
    np.testing.assert_allclose(found.var["clr_case_control"] - 4e4, expected.var["clr_case_control"], atol=1e-6)


def test_the_compiled_sparse_product_agrees_with_the_dense_one(monkeypatch):
    adata = clrseq.simulate("counts", cases=6, controls=4, n_genes=100, cells=1200, cell_type="A")
    adata.X = adata.X.multiply(adata.X > 45).tocsr()
    expected = fitted(adata)
    monkeypatch.setattr(gather, "SINGLE_PRECISION_WORK", 0)
    assert adata.X.nnz < 0.1 * 12_000 * 100
    assert_same_fit(fitted(adata), expected, tolerance=1e-5)


def test_resamples_in_single_precision_agree_with_those_in_double(monkeypatch):
    adata = clrseq.simulate("counts", cases=8, controls=6, n_genes=90, cells=120, cell_type="A")
    fit, options = fitted(adata, sample="donor", covariate="sex"), {"permutations": 0, "bootstraps": 20}
    expected = clrseq.test(fit, **options)
    monkeypatch.setattr(gather, "SINGLE_PRECISION_WORK", 0)
    found = clrseq.test(fit, **options)
    assert not found.genes.equals(expected.genes)
    pd.testing.assert_frame_equal(found.genes, expected.genes, atol=1e-4)
    pd.testing.assert_frame_equal(found.samples, expected.samples, atol=1e-3)


def test_sparse_rows_agree_with_gram_matrices(cells, monkeypatch):
    cells.X = cells.X.multiply(cells.X > 25).tocsr()
    expected = fitted(cells, sample="donor")
    monkeypatch.setattr(gather.Request, "as_gram", False)
    monkeypatch.setattr(gather.Request, "dense_rows", False)
    assert_same_fit(fitted(cells, sample="donor"), expected, tolerance=1e-3)
