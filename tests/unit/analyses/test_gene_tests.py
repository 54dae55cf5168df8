"""The tests of each gene, against limma, edgeR, direct regressions and planted truths."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import (
    AS_GIVEN,
    DESIGN,
    ROOT,
    TESTS,
    assert_same_genes,
    bulk_counts,
    fitted,
    null_donors,
    printed_table,
    refused,
    run,
    study,
    table_of,
    write,
)
from scipy import stats

import clrseq

# tests/data/limma.R wrote these, with limma 3.54 and edgeR 3.40.
COUNTS, SAMPLES, LIMMA = (
    pd.read_csv(ROOT / f"tests/data/limma_{name}.tsv", sep="\t", index_col=0) for name in ("counts", "samples", "genes")
)


def limmas_study():
    return sc.AnnData(COUNTS.T.astype(float), SAMPLES.copy())


def every_gene(fit, **options):
    return table_of(fit, by="score", **options)


def test_size_factors_equal_edgers():
    adata = limmas_study().copy()
    adata.obs["id"] = adata.obs_names
    found = fitted(adata, sample="id", pseudobulk=True, min_cells=1, n_top_genes=0).uns["clr"]["samples"]["expression"]
    totals = COUNTS.sum()
    np.testing.assert_allclose(np.expm1(found), (COUNTS / totals / SAMPLES["tmm"] * totals.median()).T, rtol=1e-10)


def test_counts_give_about_limma_trends_values():
    """Not exactly: here they are weighted, and brought to one depth."""
    table = every_gene(fitted(limmas_study(), covariate="age", n_top_genes=50))
    assert list(table.index) == list(LIMMA.index) and table["loading"].notna().sum() == 50
    table["trend_t"] = table["effect"] / table["effect_se"]
    for name in ("trend_t", "effect", "case_control"):
        assert np.corrcoef(table[name], LIMMA[name])[0, 1] > 0.98, name
        assert np.polyfit(LIMMA[name], table[name], 1)[0] == pytest.approx(1, abs=0.05), name


def test_logged_values_give_limmas_values():
    adata, totals = limmas_study(), COUNTS.sum()
    adata.X = np.log2(1 + COUNTS / totals / SAMPLES["tmm"] * totals.median()).T.to_numpy()
    table = every_gene(fitted(adata, covariate="age"))
    np.testing.assert_allclose(table["effect"], LIMMA["effect"], rtol=1e-6)
    np.testing.assert_allclose(table["effect"] / table["effect_se"], LIMMA["t"], rtol=1e-6)
    # A few skewed genes get a larger p-value than limma's, and none gets a smaller one.
    ratio = table["effect_pval"] / LIMMA["pval"]
    assert ratio.min() > 1 - 1e-6 and (ratio < 1 + 1e-6).mean() > 0.95
    adata.X, adata.uns["log1p"] = adata.X * np.log(2), {}
    np.testing.assert_allclose(every_gene(fitted(adata, covariate="age"))["effect"], LIMMA["effect"], rtol=1e-6)


def test_the_score_follows_its_formula(gaussian):
    X = gaussian.X.astype(float)
    table = every_gene(fitted(gaussian, **AS_GIVEN))
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(table["pval"]))

    t, d, s = table["effect"] / table["effect_se"], stats.ttest_ind(X[:80], X[80:]).statistic, X[:80].std(axis=0)
    prior = d * (t @ d) / (d @ d)
    v = max(np.var(t - prior) - 1, 0.3)
    # Moderation changes d but little with 140 rows.
    np.testing.assert_allclose(table["score"], (prior + v / (v + 1) * (t - prior)) * s / (s + np.median(s)), atol=0.01)


@pytest.mark.parametrize("mode", ["bulk", "pseudobulk", "cells"])
def test_a_few_abundant_genes_do_not_move_the_rest(mode):
    rng, rows = np.random.default_rng(0), 1 if mode == "bulk" else 20
    stage, level = rng.normal(size=40).repeat(rows), rng.normal(size=500) + 3.5 * (np.arange(500) < 15)
    level = level + np.outer(0.6 * stage, np.arange(500) < 15) + rng.normal(0, 0.1, (40, 500)).repeat(rows, axis=0)
    adata = study(
        rng.poisson(60 / rows * np.exp(level)), 30 * rows, stage[: 30 * rows], donor=np.arange(40).repeat(rows)
    )
    options = {"bulk": {}, "pseudobulk": {"sample": "donor", "pseudobulk": True}, "cells": {"sample": "donor"}}[mode]
    robust, plain = (
        every_gene(fitted(adata, **options, size_factors=kind))["effect_padj"] < 0.05 for kind in ("auto", "total")
    )
    assert robust[:15].all() and robust[15:].sum() <= 5 and plain[15:].sum() > 400


def test_cells_are_tested_as_their_pseudobulks_are(cells):
    options = {"sample": "donor", "covariate": "sex", "split_by": "cell_type", "min_cells": 1}
    by_cell, pooled = (every_gene(fitted(cells, **options, pseudobulk=each), group="A") for each in (False, True))
    pd.testing.assert_frame_equal(by_cell[[*TESTS, "pval", "origin"]], pooled[[*TESTS, "pval", "origin"]], rtol=1e-8)


def test_sums_from_a_pass_of_their_own_are_the_same(cells, monkeypatch):
    expected = fitted(cells, sample="donor")
    monkeypatch.setattr("clrseq.study.build._SUMS_BYTES", 0)
    assert_same_genes(fitted(cells, sample="donor"), expected, 1e-9)


def with_slopes(seed, common=0.0, in_controls=0.0):
    """Each of 10 + 10 donors has slopes of its own. The first ten genes also have one in common."""
    rng = np.random.default_rng(seed)
    donor = np.arange(20).repeat(rng.integers(15, 90, 20))
    slopes = rng.normal(0, 0.5, (20, 100)) + np.outer(np.repeat([common, in_controls], 10), np.arange(100) < 10)
    time = rng.normal(size=len(donor)) + 0.3 * rng.normal(size=20)[donor]
    X = time[:, None] * slopes[donor] + rng.normal(size=(20, 100))[donor] + rng.normal(size=(len(donor), 100))
    return study(X, (donor < 10).sum(), time, donor=donor.astype(str))


def test_donors_stay_the_unit_when_the_response_varies_within_them():
    tables = [
        every_gene(fitted(with_slopes(seed), sample="donor", dims=1, control_response=True)) for seed in range(20)
    ]
    shares = (pd.concat(tables)[["effect_pval", "pval", "interaction_pval"]] < 0.05).mean()
    assert shares.between(0.035, 0.065).all()  # three standard errors
    assert (every_gene(fitted(with_slopes(0), dims=1))["effect_pval"] < 0.05).mean() > 0.3
    fit = fitted(with_slopes(0, common=1), sample="donor", dims=1)
    assert clrseq.summary(fit)["unit"][0] == "within_samples"
    assert (
        every_gene(fit)["effect"][:10].mean() == pytest.approx(1, abs=0.15)
        and (every_gene(fit)["effect_padj"][:10] < 0.05).all()
    )


@pytest.mark.parametrize(
    "options", [{}, {"sample": "donor", "control_response": True, "curve": True}], ids=["rows", "slopes"]
)
def test_streamed_tests_equal_those_in_memory(options, monkeypatch, small_chunks, tmp_path, out):
    adata = with_slopes(0, common=1)
    adata.obs["age"], adata.obs["second"] = np.random.default_rng(0).normal(size=(2, adata.n_obs))
    adata.obs.loc[adata.obs_names[::3], "second"] = np.nan
    options = options | AS_GIVEN | {"covariate": "age", "response": ["severity", "second"], "dims": 2}
    expected = clrseq.rank_genes(fitted(adata, **options), by="score")
    monkeypatch.setattr("clrseq.study.tested_values.TestedValues.is_whole", False)
    clrseq.fit(write(adata, tmp_path / "in.h5ad"), **DESIGN | options, output=out)
    pd.testing.assert_frame_equal(clrseq.rank_genes(out, by="score"), expected, rtol=1e-4, atol=1e-6)


def test_one_odd_cell_changes_nothing_and_is_named(caplog):
    adata = null_donors(0)
    expected = fitted(adata, sample="donor")
    adata.obs.loc["r0", "severity"] += 1
    for options in ({}, {"pseudobulk": True, "aggregate": "mean"}):
        assert "'r0' has" in " ".join(fitted(adata, sample="donor", **options).uns["clr"]["warnings"])
    assert_same_genes(fitted(adata, sample="donor"), expected, 1e-9)


def test_a_second_visit_does_not_make_cells_the_unit():
    adata = null_donors(0)
    adata.obs.loc[adata.obs_names[:20], "severity"] += 1
    fit = fitted(adata, sample="donor")
    assert clrseq.summary(fit)["unit"][0] == "between_samples" and (fit.var["clr_effect_padj"] < 0.05).sum() <= 1


def test_thousands_of_independent_cells_are_said_by_every_command(caplog):
    fit = fitted(clrseq.simulate(cases=1500, controls=300, n_genes=12))
    only_once = {"bootstraps": 0, "permutations": 0}
    for command in (
        clrseq.rank_genes,
        lambda data: clrseq.test(data, **only_once),
        lambda data: clrseq.posterior(data, draws=10, warmup=0),
    ):
        caplog.clear()
        command(fit)
        assert "1,500 cells count as independent" in caplog.text


def test_p_values_hold_without_controls():
    shares = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        adata = study(
            rng.normal(size=(20, 30)) @ rng.normal(size=(30, 60)) + rng.normal(size=(20, 60)), 20, rng.normal(size=20)
        )
        table = every_gene(fitted(adata, background=(), alpha=0, dims=None))
        shares.append((table["pval"] < 0.05).mean())
    assert 0.035 < np.mean(shares) < 0.065 and table["case_control"].isna().all() and table["score"].notna().all()


def test_few_controls_do_not_make_a_shared_response_pass_the_adjusted_test():
    shares = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(90, 5))
        X = z @ rng.normal(0, 0.5, (5, 300)) + rng.normal(size=(90, 300))
        fit = fitted(study(X, 80, z[:80, 0] + 0.5 * rng.normal(size=80)), dims=None)
        shares.append((fit.var["clr_pval"] < 0.05).mean())
    assert np.mean(shares) < 0.08


@pytest.mark.parametrize("paired", [False, True])
def test_the_controls_own_slopes(paired):
    rng = np.random.default_rng(0)
    donor = np.arange(60) % (30 if paired else 60)
    dose = rng.normal(size=60)[donor]
    slopes = np.where(np.arange(60)[:, None] < 30, np.arange(1000) < 40, np.arange(1000) < 20)
    X = dose[:, None] * slopes + rng.normal(size=(60, 1000))[donor] * 0.6 + 0.4 * rng.normal(size=(60, 1000))
    adata = study(X, 30, dose, donor=donor)
    fit = fitted(adata, sample="donor", control_response=True, n_top_genes=100)
    table = every_gene(fit)
    np.testing.assert_allclose(table["control_effect"], np.polyfit(dose[30:], X[30:], 1)[0], atol=1e-9)
    assert (table["interaction_padj"][20:40] < 0.05).mean() > 0.9 and (table["interaction_padj"][:20] < 0.05).sum() <= 1
    assert 0.03 < (table["interaction_pval"][40:] < 0.05).mean() < 0.07
    np.testing.assert_array_equal(fit.var["clr_interaction_pval"], table["interaction_pval"])
    adata.obs.loc[adata.obs["condition"] == "control", "severity"] = np.nan
    with refused("varies among the controls"):
        fitted(adata, control_response=True)


def test_orders_and_filters(out, tmp_path):
    fit = fitted(bulk_counts(), n_top_genes=50, exclude_genes="g199")
    write(fit, out)
    for by, size in (("score", "score"), ("effect", "effect"), ("pval", "pval")):
        table = printed_table("rank-genes", out, "--by", by)
        assert len(table) == 199 and (table[size].abs() * (-1 if by == "pval" else 1)).is_monotonic_decreasing
        assert set(table["gene"][:20]) == set(fit.var_names[:20])
        run("rank-genes", out, "--by", by, "-o", tmp_path / "genes.rnk")
        assert set(pd.read_csv(tmp_path / "genes.rnk", sep="\t", header=None)[0][:20]) == set(fit.var_names[:20])
        assert (
            clrseq.enrich(fit, gene_sets={"no": fit.var_names[50:70], "yes": fit.var_names[:20]}, by=by, top=25)[
                "term"
            ][0]
            == "yes"
        )
    assert len(clrseq.rank_genes(fit)) == 50
    assert list(printed_table("rank-genes", out, "--by pval --fdr 0.01")["gene"]) == list(
        table.query("padj < 0.01")["gene"]
    )
    assert set(clrseq.rank_genes(fit, by="score", fdr=0.05)["gene"]) == set(table.query("effect_padj < 0.05")["gene"])
    assert set(clrseq.rank_genes(fit, by="score", origin="specific")["gene"]) == set(
        fit.var.query("clr_origin == 'specific'").index
    )
    assert (clrseq.rank_genes(fit, by="pval", direction="down", top=5)["specific_effect"] < 0).all()
    assert "Did you mean 'shared'" in run("rank-genes", out, "--origin share", status=2).stderr


def test_loadings_without_evidence_are_called_out(caplog):
    adata = bulk_counts()
    clrseq.rank_genes(fitted(adata))
    assert "no evidence" not in caplog.text
    adata.obs["severity"] = np.random.default_rng(0).normal(size=45)
    clrseq.rank_genes(fitted(adata))
    assert (
        "by loading have no evidence" in caplog.text and "--by score" in caplog.text and "may be noise" in caplog.text
    )


def test_a_very_variable_gene_is_not_made_significant_by_a_chance_fit():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(15, 2000)) + rng.normal(size=(15, 2)) @ rng.normal(0, 0.5, (2, 2000))
        values[:, :60] *= 8
        table = clrseq.rank_genes(fitted(study(values, 6, rng.normal(size=6)), **AS_GIVEN), by="pval")
        assert table["pval"].is_monotonic_increasing
        found.append((table["padj"] < 0.05).sum())
    assert sum(found) <= 2
