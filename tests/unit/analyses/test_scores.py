"""The gene table, the layer and held-out R², against direct computations on the rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, arrays, fitted, folds_of, residual, study, table_of
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import clrseq


def correlations(values, response):
    return stats.pearsonr(values, response[:, None]).statistic


@pytest.mark.parametrize("covariate", [(), ("age", "batch")])
@pytest.mark.parametrize("n_genes", [30, 200])  # Gram matrices, and rows
def test_gene_table_and_layer(covariate, n_genes):
    adata, rng = clrseq.simulate(cases=80, controls=60, n_genes=n_genes), np.random.default_rng(0)
    adata.obs["age"], adata.obs["batch"] = rng.uniform(20, 80, 140), rng.choice(list("abc"), 140)
    adata.X = adata.X + 3 + np.outer(adata.obs["age"], rng.normal(size=n_genes)) / 30
    fit = fitted(adata, **AS_GIVEN, covariate=covariate)
    (X, _, r), S, table = arrays(adata), fit.varm["clr_S"], table_of(fit)
    nuisance = pd.get_dummies(adata.obs[["age", "batch"]], drop_first=True).to_numpy(float)[:80, : 3 * bool(covariate)]

    adjusted = residual(X, nuisance)
    contrastive = X.mean(axis=0) + adjusted - adjusted @ S @ np.linalg.pinv(S)
    np.testing.assert_allclose(fit.layers["clr_contrastive"][:80].toarray(), contrastive, atol=1e-5)
    np.testing.assert_allclose(table["association"], correlations(contrastive, residual(r, nuisance)), atol=1e-9)
    np.testing.assert_allclose(table["marginal"], correlations(X, r), atol=1e-9)
    predicted = adjusted @ table["weight"].to_numpy() + r - residual(r, nuisance)
    np.testing.assert_allclose(fit.obs["clr_predicted"][:80], predicted, atol=1e-9)
    np.testing.assert_array_equal(table["loading"], fit.varm["clr_W"][:, 0])


def test_covariates_equal_fitting_the_residuals(gaussian):
    gaussian.obs["age"] = np.random.default_rng(0).normal(size=140)
    (X, Y, r), age = arrays(gaussian), gaussian.obs["age"].to_numpy()
    model = clrseq.ContrastiveRegression(2).fit(residual(X, age[:80]), residual(r, age[:80]), residual(Y, age[80:]))
    fit = fitted(gaussian, **AS_GIVEN, covariate="age")
    assert fit.uns["clr"]["log_likelihood"] == pytest.approx(model.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("sample", [None, "donor"])
def test_heldout_r2_equals_refitting_by_hand(cells, sample):
    cells.X = np.log1p(cells.X.toarray().astype(float))
    fit = fitted(cells, **AS_GIVEN, sample=sample)
    fold = folds_of(fit)
    if sample:
        assert (pd.Series(fold).groupby(fit.obs["donor"].to_numpy()).nunique() == 1).all()
    table = fit.obs.assign(predicted=np.nan)
    for held in range(5):
        X, Y, r = arrays(cells[fold != held])
        table.loc[fold == held, "predicted"] = (
            clrseq.ContrastiveRegression(2).fit(X, r, Y).predict(cells.X[fold == held])
        )
    table = table.dropna(subset="severity")
    table = table.groupby(sample or table.index, observed=True)[["severity", "predicted"]].mean()
    expected = 1 - ((table["severity"] - table["predicted"]) ** 2).mean() / table["severity"].var(ddof=0)
    assert fit.uns["clr"]["heldout_r2"] == pytest.approx(expected, abs=2e-3)
    np.testing.assert_allclose(fit.uns["clr"]["heldout"]["predicted"], table["predicted"], rtol=2e-3)


def test_latent_scores_are_posterior_means(gaussian):
    fit = fitted(gaussian, **AS_GIVEN)
    (X, Y, _), S, W = arrays(gaussian), fit.varm["clr_S"], fit.varm["clr_W"]
    P = S @ S.T + fit.uns["clr"]["sigma2"] * np.eye(30)
    cases, controls = np.linalg.solve(P + W @ W.T, (X - X.mean(0)).T).T, np.linalg.solve(P, (Y - Y.mean(0)).T).T
    np.testing.assert_allclose(fit.obsm["X_clr"], np.vstack([cases @ W, np.zeros((60, 2))]), atol=1e-5)
    np.testing.assert_allclose(fit.obsm["X_clr_shared"], np.vstack([cases @ S, controls @ S]), atol=1e-5)


def test_each_response_has_its_own_ranking_and_prediction(gaussian):
    gaussian.obs["other/score"] = 50 + 10 * gaussian.obsm["true_t"][:, 1] + np.random.default_rng(0).normal(size=140)
    gaussian.obs.loc[gaussian.obs_names[:20], "other/score"] = np.nan
    fit = fitted(gaussian, **AS_GIVEN, response=["severity", "other/score"])
    for column, name in enumerate(["severity", "other/score"]):
        assert np.corrcoef(table_of(fit, response=name)["loading"], gaussian.varm["true_W"][:, column])[0, 1] > 0.95
    X, other = arrays(gaussian)[0][20:], gaussian.obs["other/score"].to_numpy()[20:80]
    np.testing.assert_allclose(table_of(fit, response="other/score")["effect"], np.polyfit(other, X, 1)[0], atol=1e-9)
    assert (fit.uns["clr"]["heldout_r2"] > 0.7).all()
    assert fit.obs["clr_predicted_other-score"][:80].mean() == pytest.approx(other.mean(), abs=1e-6)


def test_planted_genes_are_found_in_the_right_cell_type():
    cells = clrseq.simulate("counts", cases=30, controls=20, n_genes=200, cells=100, cell_type=["A", "B"])
    fit = fitted(cells, sample="donor", pseudobulk=True, split_by="cell_type")
    planted = set(cells.var_names[cells.var["planted"]])
    assert set(clrseq.rank_genes(fit, group="A", by="association", top=len(planted))["gene"]) == planted
    assert list(clrseq.summary(fit)["verdict"]) == ["predicts", "none"]


def test_r2_with_covariates_has_a_heldout_baseline():
    adata, rng = clrseq.simulate(cases=24, controls=24, n_genes=40, dims=1), np.random.default_rng(0)
    adata.obs[["age", "rin", "pmi"]] = rng.normal(size=(48, 3))
    adata.obs["severity"] += 2 * adata.obs["age"]
    fit = fitted(adata, dims=1, covariate=["age", "rin", "pmi"])
    held, folds = fit.uns["clr"]["heldout"], PredefinedSplit(folds_of(fit)[:24])
    alone = cross_val_predict(LinearRegression(), adata.obs[["age", "rin", "pmi"]][:24], held["observed"], cv=folds)
    for column, name in (("predicted", "heldout_r2"), ("total", "heldout_r2_total")):
        expected = 1 - ((held["observed"] - held[column]) ** 2).sum() / ((held["observed"] - alone) ** 2).sum()
        assert clrseq.summary(fit)[name][0] == pytest.approx(expected, abs=1e-8)


def test_r2_is_measured_within_donors_when_the_donor_is_a_covariate():
    rng, donor = np.random.default_rng(0), np.arange(12).repeat(30)
    state = rng.normal(size=360) * (donor < 8)
    X = np.outer(state, rng.normal(size=40)) + rng.normal(size=(360, 40)) + 5 * rng.normal(size=(12, 40))[donor]
    response = state + 0.5 * rng.normal(size=360) + 3 * rng.normal(size=12)[donor]
    fit = fitted(
        study(X, 240, response[:240], donor=donor.astype(str)), sample="donor", covariate="donor:categorical", dims=1
    )
    held = fit.uns["clr"]["heldout"]
    within = held["observed"] - held["observed"].groupby(donor[:240]).transform("mean")
    expected = 1 - ((held["observed"] - held["predicted"]) ** 2).sum() / (within**2).sum()
    assert fit.uns["clr"]["heldout_r2"] == pytest.approx(expected) and expected > 0.7
