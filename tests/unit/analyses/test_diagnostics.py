"""What a fit says of unmodelled columns and of odd samples."""

import numpy as np
from helpers import bulk_counts, fitted


def with_sex():
    adata, rng = bulk_counts(cases=60, controls=4), np.random.default_rng(0)
    is_male = np.r_[rng.random(60) < 0.5, np.zeros(4, bool)]
    adata.X[:, 100:106] *= np.where(is_male, 40, 1)[:, None].astype("f4")
    adata.obs["sex"], adata.obs["ward"] = np.where(is_male, "M", "F"), rng.choice(list("abc"), 64)
    adata.obs["grade"] = adata.obs["severity"] + rng.normal(0, 0.3, 64)
    return adata


def test_a_column_that_drives_the_model_is_named_until_it_is_a_covariate(caplog):
    stored = fitted(with_sex()).uns["clr"]["diagnostics"]
    assert list(stored["drivers"]["column"]) == ["sex"] and "refit with --covariate sex" in caplog.text
    assert stored["dimensions"].query("column == 'grade'")["r2"].max() > 0.5
    assert fitted(with_sex(), covariate="sex").uns["clr"]["diagnostics"]["drivers"].empty


def test_depth_is_named_when_a_dimension_follows_it(caplog):
    adata, rng = bulk_counts(cases=60), np.random.default_rng(0)
    fitted(adata, dims=2)
    assert "follows sequencing depth" not in caplog.text
    depth = np.exp(rng.normal(0, 0.7, (60, 1)))
    adata.X[:60] = rng.poisson(adata.X[:60] * depth ** np.resize([1, 1, 1, 2], adata.n_vars))
    fitted(adata, dims=2)
    assert "follows sequencing depth" in caplog.text


def test_a_dimensions_r2_is_that_of_a_regression():
    fit = fitted(with_sex())
    table = fit.uns["clr"]["diagnostics"]["dimensions"].set_index(["dimension", "column"])
    plain = np.corrcoef(fit.obsm["X_clr"][:60, 0], fit.obs["grade"][:60])[0, 1] ** 2
    np.testing.assert_allclose(table.loc[("Case-specific 1", "grade"), "r2"], 1 - (1 - plain) * 59 / 58, rtol=1e-5)


def test_odd_samples_are_named(caplog):
    adata, rng = bulk_counts(), np.random.default_rng(0)
    assert (fitted(adata).uns["clr"]["diagnostics"]["samples"]["outlier"] == "").all()
    adata.X[3], adata.X[40] = rng.binomial(adata.X[3].astype(int), 0.01), rng.permutation(adata.X[40])
    table = fitted(adata).uns["clr"]["diagnostics"]["samples"].set_index("sample")
    assert list(table.index[table["outlier"] != ""]) == ["r3", "r40"] and "r3 (low depth, few genes" in caplog.text
    np.testing.assert_array_equal(table["depth"], adata.X.sum(axis=1))
