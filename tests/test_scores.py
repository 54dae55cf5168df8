"""The gene table, the layer and held-out R², against direct computations on the rows."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import AS_GIVEN, arrays, fitted, residual, table_of
from scipy import stats

import clrseq
from clrseq.design.design import Design


def t_test(values, nuisance, response):
    """The p-value of the last coefficient, gene by gene, by ordinary least squares."""
    design = np.column_stack([np.ones(len(response)), nuisance, response])
    slopes, squares, _, _ = np.linalg.lstsq(design, values, rcond=None)
    freedom = len(design) - design.shape[1]
    error = np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[-1, -1])
    return 2 * stats.t.sf(np.abs(slopes[-1] / error), freedom)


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
    p_values = t_test(X, np.column_stack([nuisance, X @ S]), r)
    np.testing.assert_allclose(table["pval"], p_values, rtol=1e-6)
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(p_values), rtol=1e-6)
    predicted = adjusted @ table["weight"].to_numpy() + r - residual(r, nuisance)
    np.testing.assert_allclose(fit.obs["clr_predicted"][:80], predicted, atol=1e-9)
    np.testing.assert_array_equal(table["loading"], fit.varm["clr_W"][:, 0])


def test_covariates_equal_fitting_the_residuals(gaussian):
    gaussian.obs["age"] = np.random.default_rng(0).normal(size=140)
    (X, Y, r), age = arrays(gaussian), gaussian.obs["age"].to_numpy()
    model = clrseq.ContrastiveRegression(2).fit(residual(X, age[:80]), residual(r, age[:80]), residual(Y, age[80:]))
    fit = fitted(gaussian, **AS_GIVEN, covariate="age")
    assert fit.uns["clr"]["log_likelihood"] == pytest.approx(model.log_likelihood_, abs=1e-5)


def test_p_values_use_sample_means_when_the_response_belongs_to_samples(cells):
    sc.pp.log1p(cells)
    fit = fitted(cells, sample="donor")
    means = fit.to_df().astype(float).groupby(fit.obs["donor"], observed=True).mean().to_numpy()[:12]
    severity = fit.obs.groupby("donor", observed=True)["severity"].first().to_numpy()[:12]
    np.testing.assert_allclose(table_of(fit)["pval"], t_test(means, means @ fit.varm["clr_S"], severity), rtol=1e-6)


@pytest.mark.parametrize("sample", [None, "donor"])
def test_heldout_r2_equals_refitting_by_hand(cells, sample):
    cells.X = np.log1p(cells.X.toarray().astype(float))
    fit = fitted(cells, **AS_GIVEN, sample=sample)
    names = list(fit.uns["clr"]["design"]["sample_names"])
    fold = Design.unpack(fit.obsm["clr_design"], fit.obs_names.to_numpy(), names, 1).folds(5, 0)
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
    expected = t_test(X, X @ fit.varm["clr_S"], other)
    np.testing.assert_allclose(table_of(fit, response="other/score")["pval"], expected, rtol=1e-6)
    assert (fit.uns["clr"]["heldout_r2"] > 0.7).all()
    assert fit.obs["clr_predicted_other-score"][:80].mean() == pytest.approx(other.mean(), abs=1e-6)


def test_planted_genes_are_found_in_the_right_cell_type():
    cells = clrseq.simulate("counts", cases=30, controls=20, n_genes=200, cells=100, cell_type=["A", "B"])
    fit = fitted(cells, sample="donor", pseudobulk=True, split_by="cell_type")
    planted = set(cells.var_names[cells.var["planted"]])
    assert set(clrseq.rank_genes(fit, group="A", by="association", top=len(planted))["gene"]) == planted
    assert list(clrseq.summary(fit)["verdict"]) == ["predicts", "none"]
