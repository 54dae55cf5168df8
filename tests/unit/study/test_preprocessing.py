"""Scales, gene choice and pseudobulks, against scanpy and scranpy."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import (
    DESIGN,
    FLAGS,
    MODEL_SCORES,
    assert_same_genes,
    bulk_counts,
    fitted,
    read,
    refused,
    run,
    study,
    table_of,
)

import clrseq


@pytest.fixture
def wide():
    adata = clrseq.simulate("counts", cases=6, controls=6, n_genes=900, cells=25)
    adata.X = adata.X.astype(np.float64)
    return adata


def logged(adata):
    adata = adata.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


def chosen(fit):
    return set(fit.var_names[fit.var["clr_fitted"]])


def test_counts_are_normalised_as_scanpy_does(wide):
    assert_same_genes(fitted(wide, n_top_genes=100), fitted(logged(wide), n_top_genes=100), columns=MODEL_SCORES)


@pytest.mark.parametrize("flavor", ["seurat", "seurat_v3", "scran", "variance"])
def test_variable_genes_equal_the_reference(wide, flavor, small_chunks):
    seen = wide.X.getnnz(axis=0) >= wide.n_obs / 10
    counts, values = wide[:, seen].copy(), logged(wide)[:, seen].copy()
    if flavor == "scran":
        import scranpy

        residual = scranpy.model_gene_variances(values.X.toarray().T)["statistics"]["residual"]
        expected = values.var_names[scranpy.choose_highly_variable_genes(residual, top=100, bound=0)]
    elif flavor == "variance":
        expected = values.to_df().var().nlargest(100).index
    else:
        given = counts if flavor == "seurat_v3" else values
        sc.pp.highly_variable_genes(given, flavor=flavor, n_top_genes=100)
        expected = given.var_names[given.var["highly_variable"]]
    assert not seen.all()
    assert chosen(fitted(wide, n_top_genes=100, hvg_flavor=flavor, min_detected=0.1)) == set(expected)


@pytest.mark.parametrize(
    ("change", "scale"),
    [
        (lambda x: x.astype(np.float32), "counts"),
        (lambda x: x * 1.37, "linear"),
        (lambda x: x / x.sum(axis=1, keepdims=True), "linear"),
        (np.log1p, "log"),
        (lambda x: x - x.mean(axis=0), "asis"),
    ],
)
def test_the_scale_is_told_from_the_values(cells, change, scale):
    cells.X = change(cells.X.toarray().astype(float))
    assert fitted(cells).uns["clr"]["preprocessing"]["scale"] == scale


def test_the_scale_is_told_from_every_cell(cells, small_chunks):
    cells.X = cells.X.toarray().astype(float)
    cells.X[-20:] -= cells.X[-20:].mean(axis=0)
    assert_same_genes(fitted(cells, n_top_genes=30), fitted(cells, n_top_genes=30, input_scale="asis"))


def test_a_scale_that_the_values_contradict_is_refused(gaussian, cells):
    with refused("negative values.*asis"):
        fitted(gaussian, input_scale="counts")
    cells.X *= 100
    with refused("too large for logged"):
        fitted(cells, input_scale="log")


def test_genes_can_be_listed_masked_forced_and_excluded(cells, tmp_path):
    names = list(cells.var_names)
    cells.var["mask"] = cells.var_names.isin(names[:20])
    (tmp_path / "genes.txt").write_text("\n".join([*names[:20], "ABSENT"]))
    assert chosen(fitted(cells, gene_mask="mask")) == set(names[:20])
    fit = fitted(cells, genes=tmp_path / "genes.txt", exclude_genes="^gene0", include_genes=["gene01", "gene80"])
    assert chosen(fit) == {"gene01", *names[9:20], "gene80"}
    assert "ABSENT" in fit.uns["clr"]["warnings"][0]
    assert len(chosen(fitted(cells, n_top_genes=10, exclude_genes="^gene[0-4]"))) == 10
    assert chosen(fitted(cells, exclude_genes=["^gene[0-6]", "80"])) == set(names[69:79])
    with refused("None of the genes.*--gene-symbols"):
        fitted(cells, genes=["TP53"])


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("how", ["sum", "mean"])
def test_pseudobulks_equal_scanpys(cells, how, dense, small_chunks):
    cells = cells[np.random.default_rng(0).permutation(cells.n_obs)].copy()
    expected = sc.get.aggregate(cells, by=["donor", "cell_type"], func=how)
    cells.X = cells.X.toarray() if dense else cells.X
    found = clrseq.pseudobulk(cells, sample="donor", split_by="cell_type", aggregate=how, min_cells=1)
    order = [f"{row.donor}_{row.cell_type}" for row in found.obs.itertuples()]
    np.testing.assert_allclose(found.X, expected[order].layers[how], rtol=1e-12)
    assert found.obs["n_cells"].sum() == cells.n_obs


def test_pseudobulks_of_very_sparse_cells(cells):
    cells.X = cells.X.multiply(cells.X > 70).tocsr()
    found = clrseq.pseudobulk(cells, sample="donor", min_cells=1)
    np.testing.assert_array_equal(found.X, cells.to_df().groupby(cells.obs["donor"], observed=True).sum())


def test_fit_accepts_what_pseudobulk_writes(cells, cells_file, tmp_path, out):
    run("pseudobulk", cells_file, "--sample donor -o", tmp_path / "bulk.h5ad")
    assert "cell_type" not in read(tmp_path / "bulk.h5ad").obs
    run("fit", tmp_path / "bulk.h5ad", FLAGS, "--sample donor --dims 2 -o", out)
    direct = fitted(cells, sample="donor", pseudobulk=True)
    assert_same_genes(out, direct)
    stored = direct.uns["clr"]["samples"]
    np.testing.assert_allclose(stored["contrastive"], read(out).layers["clr_contrastive"].toarray(), atol=1e-4)
    np.testing.assert_allclose(stored["scores"], read(out).obsm["X_clr"], atol=1e-4)


def test_summing_values_that_are_not_counts_needs_asking_for_means(cells):
    values = logged(cells)
    values.layers["counts"] = cells.X
    with refused("need counts.*--layer counts.*--aggregate mean"):
        fitted(values, sample="donor", pseudobulk=True)
    fit = fitted(values, sample="donor", pseudobulk=True, aggregate="mean")
    means = values.to_df().groupby(values.obs["donor"], observed=True).mean()
    np.testing.assert_allclose(fit.uns["clr"]["samples"]["expression"], means, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"sample": "donor", "pseudobulk": True}])
def test_split_fits_equal_fits_of_the_subsets(cells, options, small_chunks):
    split = fitted(cells, split_by="cell_type", n_top_genes=40, **options)
    alone = fitted(cells[cells.obs["cell_type"] == "L2/3"], n_top_genes=40, **options)
    np.testing.assert_allclose(table_of(split, group="L2/3")["loading"], table_of(alone)["loading"], atol=1e-4)
    if not options:
        layer = split[alone.obs_names].layers["clr_L2-3_contrastive"]
        np.testing.assert_allclose(layer.toarray(), alone.layers["clr_contrastive"].toarray(), atol=1e-3)


def test_the_layer_keeps_the_top_genes_that_fit(cells, monkeypatch):
    monkeypatch.setattr("clrseq.analyses.model.layer.LAYER_BYTES", 8 * 7 * cells.n_obs)
    for asked, count in (("auto", 7), (3, 3), ("all", 80)):
        fit = fitted(cells, contrastive_genes=asked)
        np.testing.assert_array_equal(fit.layers["clr_contrastive"].getnnz(axis=0) > 0, fit.var["clr_rank"] <= count)
    assert "clr_contrastive" not in fitted(cells, contrastive_genes=0).layers


def test_copy_leaves_the_original(cells):
    assert "clr" in clrseq.fit(cells, **DESIGN, copy=True).uns
    assert "clr" not in cells.uns


def quantile_normalised(values):
    return np.sort(values, axis=1).mean(axis=0)[values.argsort(axis=1).argsort(axis=1)]


@pytest.mark.parametrize(
    ("make", "scale"),
    [
        (lambda x: quantile_normalised(8 + x), "log"),
        (lambda x: quantile_normalised(np.log2(1 + np.exp(x))), "log"),
        (lambda x: 10 + x - x.mean(axis=1, keepdims=True), "log"),
        (lambda x: 22 + 1.5 * x, "log"),
        (lambda x: quantile_normalised(np.exp(1 + x)), "linear"),
        (lambda x: 2 ** (22 + x), "linear"),
        (lambda x: 100 * np.exp(x) / np.exp(x).sum(axis=1, keepdims=True), "linear"),
        (lambda x: 4 * np.exp(x / 3), None),
        (lambda x: np.where(x == x.max(), 9999, 12 + x), None),
    ],
)
def test_the_scale_is_judged_from_the_shape(make, scale):
    rng = np.random.default_rng(0)
    adata = study(make(rng.normal(0, 2, 500) + rng.normal(0, 0.4, (40, 500))), 20, rng.normal(size=20))
    if scale is None:
        with refused("unclear whether X is logged.*--input-scale linear"):
            fitted(adata)
    assert fitted(adata, n_top_genes=30, input_scale="auto" if scale else "linear").uns["clr"]["preprocessing"][
        "scale"
    ] == (scale or "linear")


@pytest.mark.parametrize("how", ["sum", "mean", "mean of logs"])
def test_pseudobulk_then_fit_equals_fit_pseudobulk(cells, how, tmp_path):
    """With shallow cells, a covariate for each cell, rare genes, two case labels and donors in both groups."""
    rng = np.random.default_rng(0)
    cells.X = rng.binomial(cells.X.toarray(), rng.uniform(0.005, 0.03, 20).repeat(36)[:, None])
    cells.obs["mito"], cells.obs["donor"] = (
        rng.uniform(0, 10, 720),
        cells.obs["donor"].astype(str).replace({"D13": "D01"}),
    )
    cells.obs["site"] = np.where(
        cells.obs["condition"] == "control", "control", np.resize(["core", "core", "edge"], 720)
    )
    cells = logged(cells[cells.X.sum(axis=1) > 0]) if how == "mean of logs" else cells
    pooling = {"sample": "donor", "split_by": "cell_type", "aggregate": how[:4].strip(), "min_cells": 1}
    for design in ({"groupby": "condition"}, {"groupby": "site", "foreground": ["core", "edge"]}):
        if "foreground" in design:  # a documented limit: empty cells count in a row's means, but not in its weight
            cells = cells[np.ravel(cells.X.sum(axis=1)) > 0].copy()
        options = design | {"covariate": "mito", "min_detected": 0.05, "n_top_genes": 40, "split_by": "cell_type"}
        clrseq.pseudobulk(cells, groupby=design["groupby"], **pooling, output=tmp_path / "pooled.h5ad")
        fits = fitted(read(tmp_path / "pooled.h5ad"), **options), fitted(cells, **options | pooling, pseudobulk=True)
        for table in (partial(clrseq.rank_genes, by="score"), clrseq.summary):
            pd.testing.assert_frame_equal(*map(table, fits), atol=1e-4, rtol=1e-3)
        from_cells = [clrseq.predict(fit, cells)["predicted"] for fit in fits]
        np.testing.assert_allclose(*from_cells, rtol=1e-4)


@pytest.mark.parametrize("response", ["severity", "state"])
def test_cells_that_lack_a_value_stay_in_their_pseudobulk(cells, response, tmp_path):
    rng = np.random.default_rng(0)
    cells.obs["mito"], cells.obs["state"] = rng.uniform(0, 10, (2, 720))
    for name in ("mito", "sex", response):
        cells.obs.loc[rng.random(720) < 0.2, name] = np.nan
    cells.obs.loc[cells.obs["donor"] == "D02", "mito"] = np.nan
    is_mean, options = response == "state", {"response": response, "covariate": ["mito", "sex"]}
    pooled = clrseq.pseudobulk(cells, sample="donor", groupby="condition", mean_response=[response] * is_mean)
    fits = fitted(pooled, **options), fitted(cells, **options, sample="donor", pseudobulk=True, mean_response=is_mean)
    pd.testing.assert_frame_equal(*(clrseq.rank_genes(fit, by="score") for fit in fits), atol=1e-4, rtol=1e-3)
    assert clrseq.summary(fits[1])["cases"].item() == 11
    np.testing.assert_allclose(*(clrseq.predict(fits[1], each)["predicted"] for each in (cells, pooled)), rtol=1e-6)


def test_pseudobulk_keeps_or_names_every_column(cells, tmp_path, caplog):
    cells.obs["state"] = np.random.default_rng(0).normal(size=720)
    cells.obs["grade"] = np.where(cells.obs["state"] > 0, "high", "low")
    cells.obs.groupby("donor", observed=True)["severity"].first().rename("FEV1/FVC").to_csv(tmp_path / "s.csv")
    with caplog.at_level("INFO", "clrseq"):
        bulk = clrseq.pseudobulk(
            cells, sample="donor", metadata=tmp_path / "s.csv", mean_response="grade", response_order=["low,high"]
        )
    assert "FEV1/FVC as FEV1_FVC" in caplog.text and "not numbers: 'cell_type'" in caplog.text
    np.testing.assert_allclose(
        bulk.obs["grade"], (cells.obs["state"] > 0).groupby(cells.obs["donor"], observed=True).mean()
    )
    with refused("'state' varied within.*--mean-response"):
        fitted(bulk, response="state")


def test_features_that_are_not_genes_stay_out_unless_they_are_named(cells):
    expected = fitted(cells[:, :78])
    cells.var["feature_types"] = ["Gene Expression"] * 78 + ["Antibody Capture"] * 2
    assert_same_genes(fit := fitted(cells), expected, 1e-9)
    assert dict(fit.uns["clr"]["design"]["genes_dropped"].to_numpy()) == {"not genes": 2}
    fit = fitted(cells, include_genes=["gene80"])
    assert chosen(fit) == {*cells.var_names[:78], "gene80"}
    np.testing.assert_allclose(clrseq.predict(fit, cells)["predicted"][:432], fit.obs["clr_predicted"][:432])


@pytest.mark.parametrize("code", [-1, -999])
def test_one_negative_count_does_not_turn_normalising_off(code):
    adata = bulk_counts()
    fit = fitted(adata)
    adata.X[3, 5] = code
    for use in (lambda: fitted(adata), lambda: clrseq.predict(fit, adata)):
        with refused(f"1 negative value, down to {code}.*--input-scale asis"):
            use()
    assert len(clrseq.predict(fitted(adata, input_scale="asis"), adata)) == adata.n_obs
