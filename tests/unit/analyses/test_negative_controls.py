"""Studies in which a claim is false by construction: uneven depth, skewed values, and one extreme sample."""

import numpy as np
import pytest
from helpers import AS_GIVEN, DATA, fitted, needs_data, read, study, table_of
from scipy import sparse, stats

import clrseq
from clrseq.study.preprocess.equal_depth import thinned


def genes_of(fit):
    return table_of(fit, by="score")


def null_counts(rng, depth, genes=1500):
    means = np.exp(rng.normal(0.5, 1.8, genes))
    return rng.poisson(np.outer(depth, means) * rng.gamma(8, 1 / 8, (len(depth), genes)))


@pytest.mark.parametrize("share", [0.003, 0.2, 1.0])
def test_thinned_values_are_means_over_all_thinnings(share):
    counts = np.array([0, 1, 5, 64, 65, 900])
    kept = np.arange(901)
    expected = stats.binom.pmf(kept, counts[:, None], share) @ np.r_[0, np.cumsum(1 / kept[1:])]
    for layout in (np.asarray, sparse.csr_matrix):
        found = thinned(layout(1.0 * counts[None]), np.array([share]))
        np.testing.assert_allclose(sparse.csr_matrix(found).toarray()[0], expected, atol=1e-4)


def test_the_expected_value_is_the_same_at_any_depth():
    counts = np.arange(400.0)
    means = [
        stats.poisson.pmf(counts, 3 * size) @ thinned(counts[None], np.array([1 / size]))[0] for size in (0.5, 1, 40)
    ]
    np.testing.assert_allclose(means, means[1], rtol=1e-4)


@pytest.mark.parametrize("mode", ["bulk", "pseudobulk", "cells", "streamed"])
def test_depth_along_the_response_gives_no_genes_and_no_verdict(mode, caplog, monkeypatch):
    rng = np.random.default_rng(0)
    rows = {"bulk": 1, "pseudobulk": 10}.get(mode, 12)
    score = rng.uniform(size=60).repeat(rows) if mode in ("bulk", "pseudobulk") else rng.uniform(size=60 * rows)
    depth = 15.0**score * rng.lognormal(0, 0.2, len(score)) / (1 if mode == "bulk" else 15)
    adata = study(null_counts(rng, depth), 45 * rows, score[: 45 * rows], donor=np.arange(60).repeat(rows))
    if mode == "streamed":
        adata.X = sparse.csr_matrix(adata.X)
        monkeypatch.setattr("clrseq.study.tested_values._MOST_ROWS_HELD", 300)
    options = (
        {"sample": "donor", "pseudobulk": True}
        if mode == "pseudobulk"
        else {"size_factors": "tmm" if mode == "bulk" else "auto"}
    )
    fit = fitted(adata, **options, n_top_genes=300)
    assert (genes_of(fit)[["effect_padj", "padj"]] < 0.05).sum().max() <= 1
    summary = clrseq.summary(fit).iloc[0]
    assert (
        summary["heldout_r2_total"] > 0.3 > 0.1 > summary["heldout_r2_beyond_depth"]
        and summary["verdict"] != "predicts"
    )
    assert "follows severity" in caplog.text and "No signal is claimed" in caplog.text


def test_shallow_controls_differ_from_the_cases_in_no_gene(caplog):
    rng = np.random.default_rng(1)
    adata = study(null_counts(rng, np.repeat([10, 0.7], 40)), 40, rng.normal(size=40))
    genes = genes_of(fitted(adata, size_factors="tmm", n_top_genes=200))
    assert (genes["case_control_padj"] < 0.05).sum() <= 1 and abs(
        (genes["case_control"] / genes["case_control_se"]).mean()
    ) < 0.15
    assert "higher in cases than in controls" in caplog.text


def test_shallow_samples_get_less_weight():
    rng = np.random.default_rng(0)
    counts, response = null_counts(rng, np.resize([30, 30, 0.3], 60)), rng.normal(size=45)
    deep = np.arange(60) % 3 < 2
    errors = [
        genes_of(fitted(adata, size_factors="tmm", n_top_genes=100))["effect"].std()
        for adata in (study(counts, 45, response), study(counts[deep], 30, response[deep[:45]]))
    ]
    assert errors[0] < 1.1 * errors[1]


def test_a_skewed_response_and_skewed_genes_do_not_meet_by_chance():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        adata = study(rng.lognormal(0, 1, (60, 1000)), 40, rng.lognormal(0, 1, 40))
        genes = genes_of(fitted(adata, input_scale="asis", n_top_genes=50, dims=1))
        by_t = stats.false_discovery_control(2 * stats.t.sf((genes["effect"] / genes["effect_se"]).abs(), 38))
        found.append([by_t.min(), genes["effect_padj"].min(), genes["padj"].min()])
    by_t, total, adjusted = (np.array(found) < 0.05).sum(axis=0)
    assert by_t >= 8 and total <= 1 and adjusted <= 1


def test_a_gene_that_rests_on_one_sample_names_it():
    rng = np.random.default_rng(0)
    response = np.r_[rng.normal(size=29), 6]
    values = rng.normal(size=(45, 400))
    values[:30, :20] += 1.5 * response[:, None]
    values[29, 20:25] += 15
    driven_by = genes_of(fitted(study(values, 30, response), **AS_GIVEN))["driven_by"]
    assert (driven_by[20:25] == "r29").all() and (driven_by[:20] == "").all()


def test_a_null_result_says_what_would_have_been_found(caplog):
    rng = np.random.default_rng(0)
    values, response = rng.normal(size=(50, 1000)), rng.normal(size=30)
    effect = clrseq.summary(fitted(study(values, 30, response), **AS_GIVEN))["detectable_effect"][0]
    assert f"80% power for an effect of {effect:.2g}" in caplog.text
    values[:30] += effect * response[:, None]
    genes = genes_of(fitted(study(values, 30, response), **AS_GIVEN))
    assert 0.7 < (2 * stats.t.sf(genes["effect"] / genes["effect_se"], 74) < 0.05 / 1000).mean() < 0.9


@needs_data
@pytest.mark.slow
def test_shuffled_autism_scores_seldom_give_a_finding():
    cells = read(DATA / "velmeshev_autism_pfc.h5ad")
    pooled = clrseq.pseudobulk(cells, sample="donor", groupby="diagnosis", split_by="cell_type", min_cells=5)
    scores, found = pooled.obs.groupby("donor", observed=True)["adir_a"].first().dropna(), []
    for seed in range(20):
        shuffled = dict(zip(scores.index, np.random.default_rng(seed).permutation(scores), strict=True))
        pooled.obs["score"] = pooled.obs["donor"].astype(str).map(shuffled)
        design = {"groupby": "diagnosis", "foreground": "ASD", "background": "Control", "response": "score"}
        clrseq.fit(pooled, **design, split_by="cell_type", n_top_genes=50, dims=1, contrastive_genes=0)
        found.append(clrseq.summary(pooled)[["effect_genes", "significant_genes"]].to_numpy(int) > 0)
    assert (np.mean(found, axis=(0, 1)) <= 0.1).all()


def test_a_few_counts_in_the_one_deep_sample_are_no_evidence():
    rng = np.random.default_rng(0)
    depth = np.r_[60, np.full(9, 1), np.full(10, 30)]
    counts = rng.poisson(np.outer(depth, np.r_[np.full(1500, 0.03), np.full(500, 30)]))
    counts[1:10, :1500] *= rng.uniform(size=(9, 1500)) < 0.5
    genes = genes_of(fitted(study(counts, 10, np.r_[5, rng.normal(size=9)]), size_factors="tmm", n_top_genes=100))
    assert genes["effect_padj"].min() > 0.05
