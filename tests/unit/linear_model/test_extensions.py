"""Cox models, random effects, skewed tails and ratios, each against R or a dense formula."""

import json

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy import stats

from clrseq.linear_model import ModelMatrix, Sums, Weights, random_effects
from clrseq.linear_model.cox import CoxModel, concordance
from clrseq.linear_model.ratios import Mean, ratio_with_bounds
from clrseq.linear_model.sketch import directions, mixing, sketched
from clrseq.linear_model.skewness import tail_widening

# tests/data/survival.R wrote this, with survival 3.5.
COXPH = {name: np.array(values) for name, values in json.loads((ROOT / "tests/data/survival.json").read_text()).items()}


@pytest.mark.parametrize("kind", ["alone", "adjusted"])
@pytest.mark.parametrize("times", ["time", "tied"])
def test_cox_models_equal_coxphs(kind, times):
    covariates = COXPH["covariates"][:, : 2 * (kind == "adjusted")]
    model = CoxModel(COXPH[times], COXPH["event"] == 1, covariates)
    found = model.add_each(COXPH["values"])
    assert_allclose([found.effect, found.se, found.pval], COXPH[f"{times}_{kind}"].T, rtol=1e-5)
    assert_allclose(model.martingale_residuals(), COXPH[f"{times}_{kind}_martingale"], atol=1e-6)


def test_a_constant_gene_has_no_hazard_ratio():
    model = CoxModel(COXPH["time"], COXPH["event"] == 1, COXPH["covariates"])
    assert np.isnan(model.add_each(np.ones((len(COXPH["time"]), 1))).pval).all()


def test_concordance_equals_rs():
    found = concordance(COXPH["values"][:, 0].round(), COXPH["tied"], COXPH["event"] == 1)
    assert_allclose(found, COXPH["concordance"], rtol=1e-6)


def test_random_effects_give_generalised_least_squares(monkeypatch):
    rng = np.random.default_rng(0)
    scores, variable = rng.normal(size=(30, 3)), rng.normal(size=30)
    scores -= scores.mean(axis=0)
    values = scores @ rng.normal(size=(3, 8)) + rng.normal(size=(30, 8))
    monkeypatch.setattr(random_effects, "_RATIOS", np.array([2.0]))
    matrix = ModelMatrix.of(variable, np.empty((30, 0)))
    sums = Sums.of(values, np.hstack([matrix.nuisance, scores, matrix.terms]), Weights.of(values, None))
    found = random_effects.fit_beside_random_effects(sums.without(1), matrix.lengths[0])

    precision = np.linalg.inv(np.eye(30) + 2 * 29 * scores @ scores.T / (scores**2).sum())
    design = np.column_stack([variable, np.ones(30)])
    unscaled = np.linalg.inv(design.T @ precision @ design)
    slopes = unscaled @ design.T @ precision @ values
    left = values - design @ slopes
    assert_allclose(found.coefficients[0], slopes[0])
    assert_allclose(found.unscaled[:, 0, 0], unscaled[0, 0])
    assert (found.variance > np.einsum("ig,ij,jg->g", left, precision, left) / 28 * (1 - 1e-9)).all()


def test_the_widened_tail_is_about_that_of_shuffles():
    rng = np.random.default_rng(0)
    variable, gene = (stats.zscore(rng.exponential(size=60)) for _ in range(2))
    r = rng.permuted(np.tile(variable, (100_000, 1)), axis=1) @ gene / 60
    t = np.quantile(r * np.sqrt(58 / (1 - r**2)), 0.999)
    widening = tail_widening(variable[:, None], gene[:, None], np.array([2 * stats.t.sf(t, 58)]))[0]
    assert stats.t.sf(t, 58) < 0.0003 and 0.0005 < stats.t.sf(t / widening, 58) < 0.004


def test_each_bound_of_a_ratio_holds_nine_times_in_ten():
    rng = np.random.default_rng(0)

    def mean_of_products(shared_variance):
        shared = np.sqrt(shared_variance) * rng.normal(size=(60, 4000))
        products = (shared + rng.normal(size=shared.shape)) * (shared + rng.normal(size=shared.shape))
        errors = (products - products.mean(axis=0)) / 60
        return Mean(
            value=products.mean(axis=0), variance=(errors**2).sum(axis=0), third=(errors**3).sum(axis=0), units=60
        )

    _, lower, upper = ratio_with_bounds(mean_of_products(0.7), mean_of_products(2))
    assert 0.06 < (lower > 0.35).mean() < 0.13 and 0.06 < (upper < 0.35).mean() < 0.13


def test_a_sketch_keeps_correlations_whatever_the_order_of_rows():
    rng = np.random.default_rng(0)
    values, order = rng.normal(size=(300, 1)) + rng.normal(size=(300, 50)), rng.permutation(300)
    sketch = sketched(values, mixing(np.arange(300), 48))
    np.testing.assert_array_equal(sketch, sketched(values[order], mixing(order, 48)))
    products = directions(sketch).T @ directions(sketch)
    assert products[np.triu_indices(50, 1)].mean() == pytest.approx(0.5, abs=0.1)
