"""Cross-validation, permutations, the bootstrap and influence."""

import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, arrays, fitted, folds_of, null_donors, read, refused, run, study, write
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline

import clrseq
from clrseq.contrastive.blocks import RowBlocks
from clrseq.contrastive.dimensions import Dims, Setting
from clrseq.contrastive.resampling.folds import Folds
from clrseq.contrastive.resampling.permutation import Units, shuffled_responses
from clrseq.contrastive.resampling.selection import select
from clrseq.io.matrix import StoredMatrix

ONLY_PERMUTE = {"bootstraps": 0, "influence": False}


def test_auto_finds_the_true_dimensions():
    adata = clrseq.simulate(cases=24, controls=60, n_genes=60, dims=3, seed=1)
    stored = fitted(adata, **AS_GIVEN, dims="auto").uns["clr"]
    assert (stored["S"].shape[1], stored["W"].shape[1]) == (3, 3)
    assert stored["heldout_folds"] == 10 and stored["heldout_r2"] == stored["cv"]["nested_r2"]


def test_baselines_equal_scikit_learns_on_the_same_folds(gaussian):
    fit = fitted(gaussian, **AS_GIVEN)
    table = clrseq.cv(fit, dims=[1, 3], folds=4, alpha=[0, 1]).set_index(["method", "dims"]).sort_index()
    fold = folds_of(fit, 4)[:80]
    X, _, r = arrays(gaussian)

    def heldout(model):
        return r2_score(r, cross_val_predict(model, X, r, cv=PredefinedSplit(fold)))

    assert table.loc["pca"]["heldout_r2"][3] == pytest.approx(heldout(make_pipeline(PCA(3), LinearRegression())))
    assert table.loc["ridge"]["heldout_r2"].item() == pytest.approx(heldout(RidgeCV(np.logspace(0, 4, 30))), abs=0.02)
    assert len(table.loc["clr"]) == 4 and table["chosen"].sum() == 1
    trained = [(X[fold != k], r[fold != k]) for k in range(4)]
    errors = [((make_pipeline(PCA(3), LinearRegression()).fit(x, y).predict(x) - y) ** 2).sum() for x, y in trained]
    assert table.loc["pca"]["train_r2"][3] == pytest.approx(1 - sum(errors) / (3 * 80 * r.var()))


def test_a_held_out_response_reaches_neither_the_fit_nor_the_choice(gaussian):
    fold, settings = np.arange(140) % 4, [Setting(Dims(2, d), 1.0) for d in (1, 2, 4)]

    def model_without_first_fold(response):
        study = RowBlocks(gaussian.X.astype(float), response[:, None], np.empty((140, 0)), fold)
        return select(Folds(study, study, 4, True, 0), settings).nested.models[0].predictor()[0]

    response = gaussian.obs["severity"].to_numpy()
    spoiled = np.where(fold == 0, -50 * response, response)
    np.testing.assert_array_equal(model_without_first_fold(spoiled), model_without_first_fold(response))


def test_a_real_response_is_significant_and_a_seed_repeats(gaussian):
    fit = fitted(gaussian, **AS_GIVEN)
    first, second, other = (
        clrseq.test(fit, permutations=49, bootstraps=10, influence=False, seed=s) for s in (1, 1, 2)
    )
    assert first.model["pval"][0] == 1 / 50
    pd.testing.assert_frame_equal(first.genes, second.genes)
    pd.testing.assert_frame_equal(first.model, second.model)
    assert not first.genes.equals(other.genes)


def test_a_response_that_varies_within_samples_is_permuted_within_them(cells):
    cells.obs["severity"] += np.random.default_rng(0).normal(size=cells.n_obs) * 1e-2
    model = clrseq.test(fitted(cells, sample="donor"), permutations=99, **ONLY_PERMUTE).model
    assert model["permuted"][0] == "cells within samples" and model["pval"][0] > 0.05


def test_the_bootstrap_resamples_donors_not_cells(cells):
    def width(**options):
        genes = clrseq.test(fitted(cells, **options), permutations=0, bootstraps=40, influence=False).genes
        return (genes["association_upper"] - genes["association_lower"]).median()

    assert width(sample="donor") > 1.5 * width()


def test_bootstrap_intervals_hold_the_truth(gaussian):
    genes = clrseq.test(fitted(gaussian, **AS_GIVEN), permutations=0, bootstraps=100, influence=False, top=5).genes
    truth = gaussian.var["true_loading"][genes["gene"]].to_numpy()
    assert ((genes["loading_lower"] < truth) & (truth < genes["loading_upper"])).mean() > 0.8
    assert genes["loading_top_frequency"].sum() == pytest.approx(5) and genes["loading_top_frequency"][0] > 0.9


def test_influence_finds_outliers_for_exclude_sample():
    """As in the paper's sensitivity analysis: one control and two cases out of ten each."""
    adata = clrseq.simulate(cases=10, controls=10, n_genes=300)
    adata.X[[2, 5, 14]] += 5 * np.random.default_rng(0).normal(size=(3, 300))
    samples = clrseq.test(fitted(adata, **AS_GIVEN), permutations=0, bootstraps=0).samples
    outliers = sorted(samples.loc[samples["outlier"], "sample"])
    assert outliers == ["cell03", "cell06", "cell15"]
    fits = [fitted(adata, **AS_GIVEN, exclude_sample=names) for names in ([], outliers)]
    before, after = (np.corrcoef(fit.var["clr_loading"], adata.var["true_loading"])[0, 1] for fit in fits)
    assert after > before


def test_resampling_reads_the_matrix_once(cells, out, monkeypatch):
    write(fitted(cells, sample="donor"), out)
    reads, original = [], StoredMatrix.read
    monkeypatch.setattr(StoredMatrix, "read", lambda *arguments: reads.append(1) or original(*arguments))
    run("test", out, "--permutations 19 --bootstraps 5 --inplace")
    run("cv", out, "--dims 1 --dims 2 --folds 3 --inplace")
    # Once for each command, and once more for the genes outside the model, which the score needs.
    assert len(reads) == 3 and {"test", "cv"} < set(read(out).uns["clr"])


def test_a_part_that_is_skipped_keeps_its_earlier_result(gaussian):
    fit = fitted(gaussian)
    clrseq.test(fit, permutations=19, **ONLY_PERMUTE)
    results = clrseq.test(fit, permutations=0, bootstraps=2, influence=False)
    assert results.model["pval"][0] == 0.05 and len(results.genes) == 30
    with refused("cannot reach p = 0.05"):
        clrseq.test(fit, permutations=10)


def test_data_that_changed_after_the_fit_is_noticed(cells):
    fit = fitted(cells)
    with refused("set of cells .* changed"):
        clrseq.cv(fit[1:].copy())
    fit.X = fit.X.sqrt()
    with refused("expression .* changed"):
        clrseq.test(fit)


def test_every_analysis_takes_several_responses_with_gaps(gaussian):
    gaussian.obs["other"] = np.where(np.arange(140) % 4, np.random.default_rng(0).normal(size=140), np.nan)
    fit = fitted(gaussian, **AS_GIVEN, response=["severity", "other"])
    p_values = clrseq.test(fit, permutations=39, bootstraps=3, influence=False).model.set_index("response")["pval"]
    assert p_values["severity"] < 0.05 < p_values["other"]
    chosen = clrseq.cv(fit, dims=[1, 2], folds=3).query("chosen").set_index("response")["heldout_r2"]
    assert chosen["severity"] > 0.5 > chosen["other"]
    genes = clrseq.posterior(fit, chains=2, draws=100, warmup=100).query("response == 'severity'")
    assert np.corrcoef(genes["loading"], genes["posterior_mean"])[0, 1] > 0.99
    assert clrseq.predict(fit, gaussian, posterior=True)["response"].value_counts().tolist() == [140, 140]


def assert_uniform(p_values):
    """For p-values from 19 permutations. Each bound is three standard errors."""
    count = len(p_values)
    assert np.mean(np.array(p_values) <= 0.05) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)
    assert np.mean(p_values) == pytest.approx(0.525, abs=3 * 0.288 / np.sqrt(count))


@pytest.mark.slow
@pytest.mark.parametrize("covariate", [(), "age"])
def test_null_p_values_are_uniform_with_a_random_score_for_each_donor(covariate):
    genes, models = [], []
    for seed in range(150):
        adata = clrseq.simulate("counts", cases=12, controls=4, n_genes=60, dims=1, cells=6, cell_type="A", seed=seed)
        age, noise = np.random.default_rng(1000 + seed).normal(size=(2, 16)).repeat(6, axis=1)
        adata.obs["age"], adata.obs["severity"] = age, noise + age * bool(covariate)
        fit = fitted(adata, sample="donor", dims=1, covariate=covariate, contrastive_genes=0)
        genes.append((fit.var["clr_pval"] < 0.05).mean())
        models.append(clrseq.test(fit, permutations=19, seed=seed, **ONLY_PERMUTE).model.iloc[0])
    assert 0.03 <= np.mean(genes) <= 0.07
    assert models[0]["permuted"] == "samples"
    assert_uniform([model["pval"] for model in models])


def test_only_the_residual_is_permuted_when_there_are_covariates():
    """Freedman and Lane: the covariate's own part of the response stays where it is."""
    age, noise = np.random.default_rng(0).normal(size=(2, 30))
    response = 10 * age + noise
    shuffled = shuffled_responses(Units(None, response, np.zeros(30), np.arange(30), age[:, None]), 0)
    fitted_part = np.polyval(np.polyfit(age, response, 1), age)
    for number in range(3):
        assert not np.allclose(shuffled(number), response)
        np.testing.assert_allclose(np.sort(shuffled(number) - fitted_part), np.sort(response - fitted_part), atol=1e-9)


def test_a_covariates_effect_on_the_response_changes_no_p_value():
    rng = np.random.default_rng(0)
    X, (age, noise), found = (
        rng.normal(size=(40, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(40, 30)),
        rng.normal(size=(2, 40)),
        [],
    )
    for slope in (0, 5):
        fit = fitted(study(X, 20, (noise + slope * age)[:20], age=age), covariate="age", dims=1)
        found.append(clrseq.test(fit, permutations=199, **ONLY_PERMUTE).model["pval"][0])
    assert found[0] == found[1] and 0.02 < found[0] < 0.98


def test_the_permutation_test_ignores_dimensions_that_were_chosen_with_the_response():
    adata = clrseq.simulate(cases=24, controls=24, n_genes=30, dims=1, seed=1)
    chosen = fitted(adata, dims="auto")
    blind = fitted(adata, dims=5, shared_dims=chosen.varm["clr_S"].shape[1])
    assert chosen.varm["clr_W"].shape[1] != 5
    pd.testing.assert_frame_equal(*(clrseq.test(fit, permutations=19, **ONLY_PERMUTE).model for fit in (chosen, blind)))


def test_auto_survives_folds_in_which_the_response_is_constant():
    adata = clrseq.simulate(cases=30, controls=30, n_genes=12)
    adata.obs["severity"] = np.isin(np.arange(60), [3, 7]).astype(float)
    assert np.isfinite(fitted(adata, dims="auto").uns["clr"]["heldout_r2"])


def test_gram_matrices_and_rows_give_the_same_resamples(monkeypatch):
    adata = null_donors(0, genes=20)
    adata.obs["depth"] = np.random.default_rng(0).normal(size=adata.n_obs)
    fit, options = fitted(adata, sample="donor", covariate="depth"), {"permutations": 39, "bootstraps": 5}
    by_grams = clrseq.test(fit, **options)
    monkeypatch.setattr("clrseq.analyses.model.resample._suits_grams", lambda _: False)
    for found, expected in zip(by_grams, clrseq.test(fit, **options), strict=True):
        pd.testing.assert_frame_equal(found, expected, atol=1e-3)


def test_refits_in_the_samples_span_and_on_two_cores_change_nothing(monkeypatch):
    fit = fitted(clrseq.simulate(cases=15, controls=12, n_genes=200))

    def results(threads):
        cv = clrseq.cv(fit, dims=[1, 2], folds=4, threads=threads)
        return cv, *clrseq.test(fit, permutations=19, bootstraps=6, threads=threads)

    monkeypatch.setattr("clrseq.core.processes._SECONDS_WORTH_FORKING", 0)
    alone, forked = results(1), results(2)
    for module in ("folds", "stability"):
        monkeypatch.setattr(f"clrseq.contrastive.resampling.{module}.in_own_span", lambda study: (study, None))
    for expected, side_by_side, in_gene_space in zip(alone, forked, results(1), strict=True):
        pd.testing.assert_frame_equal(side_by_side, expected, check_exact=True)
        pd.testing.assert_frame_equal(in_gene_space, expected, atol=5e-3, rtol=5e-3)
