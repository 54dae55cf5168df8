"""The engine against limma 3.54, whose answers tests/data/limma_engine.R stored."""

import json

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy import stats

from clrseq.linear_model import LinearFit, ModelMatrix, Sums, Weights, benjamini_hochberg, f_test, fit, moderate, t_test
from clrseq.linear_model.fitting import residuals
from clrseq.linear_model.splines import natural_spline

LIMMA = json.loads((ROOT / "tests/data/limma_engine.json").read_text())
DESIGN, VALUES, GAPPED, WEIGHTS = (np.array(LIMMA[name]) for name in ("design", "values", "gapped", "weights"))
INPUTS = {
    "plain": (VALUES, None),
    "weighted": (VALUES, WEIGHTS),
    "with_gaps": (GAPPED, None),
    "both": (GAPPED, WEIGHTS),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_fits_equal_lmfits(kind):
    values, weights = INPUTS[kind]
    found, expected = fit(values, DESIGN, weights), LIMMA[kind]
    assert_allclose(found.coefficients, expected["coefficients"], rtol=1e-6)
    assert_allclose(np.sqrt(found.variance), expected["sigma"], rtol=1e-6)
    assert_allclose(found.df_residual, expected["df_residual"])
    errors = np.sqrt(np.diagonal(found.covariance(), axis1=1, axis2=2)).T
    assert_allclose(errors, np.multiply(expected["stdev_unscaled"], expected["sigma"]), rtol=1e-6)


@pytest.mark.parametrize("kind", INPUTS)
def test_moderated_tests_equal_toptables(kind):
    values, weights = INPUTS[kind]
    fitted, expected = fit(values, DESIGN, weights), LIMMA[kind]
    moderated = moderate(fitted)
    assert_allclose(moderated.df_prior, expected["df_prior"], rtol=1e-6)
    for name in ("t", "pval", "padj"):
        assert_allclose(getattr(t_test(moderated, 1), name), expected[name], rtol=1e-6)
    assert_allclose(t_test(moderated, np.array([0, 1, 0, -1])).t[1:], expected["dose_less_group_t"][1:], rtol=1e-6)
    means = np.nanmean(values, axis=0)
    trended = moderate(fitted, natural_spline(means, np.quantile(means, [0, 1 / 3, 2 / 3, 1])))
    assert_allclose(t_test(trended, 1).t, expected["trend_t"], rtol=1e-6)


@pytest.mark.parametrize("kind", INPUTS)
def test_f_tests_equal_those_of_limmas_nested_fits(kind):
    values, weights = INPUTS[kind]
    sigma, without, df, prior = (
        np.array(LIMMA[kind][name]) for name in ("sigma", "sigma_without", "df_residual", "s2_post")
    )
    found = f_test(moderate(fit(values, DESIGN[:, [1, 3]], weights, covariates=DESIGN[:, [2]])))[0]
    assert_allclose(found[1:], ((without**2 * (df + 2) - sigma**2 * df) / 2 / prior)[1:], rtol=1e-5)
    assert np.isnan(found[0]) == (values is GAPPED)


def test_a_spline_gives_limmas_f_test_with_ns():
    dose = DESIGN[:, 1]
    spline = natural_spline(dose, np.quantile(dose, [0, 1 / 3, 2 / 3, 1]))
    found = f_test(moderate(fit(VALUES, spline, covariates=DESIGN[:, [2]])))
    assert_allclose(found, [LIMMA["curve_f"], LIMMA["curve_pval"]], rtol=1e-6)


def test_sums_added_up_over_chunks_give_the_same_fit():
    matrix, weights = ModelMatrix.of(DESIGN[:, 1], DESIGN[:, 2:]), WEIGHTS[:, 0]
    chunks = np.array_split(np.arange(len(VALUES)), 3)
    products = sum((matrix.columns[rows].T * weights[rows]) @ VALUES[rows] for rows in chunks)
    squares = sum(weights[rows] @ VALUES[rows] ** 2 for rows in chunks)
    sums = Sums.streamed(matrix.columns, Weights.by_row(weights, len(squares)), products, squares)
    found, expected = LinearFit.of(sums.without(matrix.n_nuisance), matrix.lengths), fit(VALUES, DESIGN, weights)
    assert_allclose(t_test(found).t, t_test(expected, 1).t)


def test_residuals_are_those_of_each_genes_own_regression():
    found = residuals(GAPPED, DESIGN, WEIGHTS)
    for gene in range(5):
        known = ~np.isnan(GAPPED[:, gene])
        root, values = np.sqrt(WEIGHTS[known, gene]), GAPPED[known, gene]
        slopes = np.linalg.lstsq(DESIGN[known] * root[:, None], values * root, rcond=None)[0]
        assert_allclose(found[known, gene], values - DESIGN[known] @ slopes, atol=1e-9)
        assert np.isnan(found[~known, gene]).all()


def test_genes_that_cannot_be_tested_spoil_no_others():
    values = VALUES.copy()
    values[:, 0], values[:, 1], values[2:, 2] = 3.0, np.nan, np.nan
    found = t_test(moderate(fit(values, DESIGN[:, 1], covariates=DESIGN[:, :0])))
    assert found.pval[0] == 1 and np.isnan(found.padj[1:3]).all() and not np.isnan(found.padj[3:]).any()
    assert np.isnan(t_test(fit(VALUES, DESIGN[:, 1], covariates=2 * DESIGN[:, 1:])).effect).all()


def test_the_fdr_passes_over_nan():
    p_values = np.random.default_rng(0).uniform(size=50) ** 3
    found = benjamini_hochberg(np.r_[np.nan, p_values])
    assert np.isnan(found[0])
    assert_allclose(found[1:], stats.false_discovery_control(p_values))
