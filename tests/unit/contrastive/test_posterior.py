import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import AS_GIVEN, fitted, null_donors, refused
from scipy import stats

import clrseq
from clrseq.contrastive.parameters import Parameters
from clrseq.contrastive.sampler.chains import mixture_quantile
from clrseq.contrastive.sampler.gibbs import Priors, Pseudodata, Sampler, State

PRIORS = Priors(variance_shape=4, variance_scale=3, loading_scale=3, loading_extra_freedom=4)
GENES, ROWS = 3, 7


def prior_draw(rng):
    """With two dimensions of each kind and two responses, from SciPy's own distributions."""
    precisions = stats.wishart(2 + PRIORS.loading_extra_freedom, np.eye(2) / PRIORS.loading_scale).rvs(2, rng)
    S, W = (rng.multivariate_normal([0, 0], np.linalg.inv(precision), GENES) for precision in precisions)
    sigma2, *tau2 = PRIORS.variance_scale / rng.gamma(PRIORS.variance_shape, size=3)
    return State(Parameters(S, W, rng.normal(size=(2, 2)), sigma2, np.array(tau2)), *precisions)


def data_draw(point, rng):
    """Full cases, cases without the second response, and controls; each cut down to a square root."""
    groups = []
    for observed in np.array([[True, True], [True, False], [False, False]]):
        z, t = rng.normal(size=(2, ROWS, 2))
        genes = z @ point.S.T + observed.any() * t @ point.W.T + np.sqrt(point.sigma2) * rng.normal(size=(ROWS, GENES))
        responses = (t @ point.beta + np.sqrt(point.tau2) * rng.normal(size=(ROWS, 2))) * observed
        root = np.linalg.qr(np.hstack([genes, responses]), mode="r")
        groups.append(Pseudodata(root[:, :GENES], root[:, GENES:], observed, ROWS))
    return groups


def invariants(state):
    point = state.parameters
    positive = [point.sigma2, *point.tau2, *(point.beta**2).sum(axis=0), (point.S**2).sum(), (point.W**2).sum()]
    positive += [((point.S.T @ point.W) ** 2).sum(), state.shared_precision.trace(), state.specific_precision.trace()]
    values = np.r_[np.log(positive), np.tanh(point.loadings()[0])]
    return np.r_[values, values**2]


@pytest.mark.slow
def test_geweke():
    """Alternating a sweep with fresh data must leave the prior as it is."""
    rng = np.random.default_rng(0)
    direct = np.array([invariants(prior_draw(rng)) for _ in range(4000)])
    state, chained = prior_draw(rng), []
    for _ in range(12_000):
        state = Sampler(data_draw(state.parameters, rng), PRIORS, rng).sweep(state)
        chained.append(invariants(state))
    chained = np.array(chained)
    sizes = array_stats.ess(chained[None], chain_axis=0, draw_axis=1, method="mean")
    error = np.sqrt(direct.var(axis=0) / len(direct) + chained.var(axis=0) / sizes)
    assert sizes.min() > 200
    assert np.abs((chained.mean(axis=0) - direct.mean(axis=0)) / error).max() < 3.5


def test_the_posterior_is_near_the_truth_in_the_datas_units():
    adata = clrseq.simulate(cases=300, controls=300, n_genes=40)
    adata.X, adata.obs["severity"] = adata.X * 100 + 7, adata.obs["severity"] / 10
    fit = fitted(adata, **AS_GIVEN)
    genes, stored = clrseq.posterior(fit, chains=2, draws=500, warmup=100), fit.uns["clr"]["posterior"]
    truth = 100 * adata.var["true_loading"][genes["gene"]].to_numpy()
    assert stored["mixed"] and ((genes["lower"] < truth) & (truth < genes["upper"])).mean() > 0.85
    means = stored["diagnostics"].set_index("quantity")["mean"]
    assert (means["sigma2"], means["tau2 (severity)"]) == pytest.approx((1e4, 9e-4), rel=0.25)


def test_short_chains_draw_a_warning(gaussian, caplog):
    clrseq.posterior(fitted(gaussian, **AS_GIVEN, shared_dims=0), draws=10, warmup=0)
    assert "have not mixed" in caplog.text


def test_a_fractional_weight_is_refused(gaussian):
    with refused("whole --alpha"):
        clrseq.posterior(fitted(gaussian, alpha=0.5))


def test_mixture_quantiles():
    means, deviations = np.array([[0.0, 3.0, -1.0]]), np.array([1.0, 0.5, 2.0])
    found = mixture_quantile(means, deviations, 0.9)
    assert stats.norm.cdf(found, means, deviations).mean() == pytest.approx(0.9, abs=1e-5)


def test_predictions_mix_the_stored_draws():
    adata = clrseq.simulate(cases=10, controls=10, n_genes=25, dims=1)
    fit = fitted(adata, **AS_GIVEN, dims=1)
    clrseq.posterior(fit, chains=2, draws=50, warmup=50)
    draws, centred = fit.uns["clr"]["posterior"]["parameters"], adata.X - adata.X[:10].astype(float).mean(axis=0)
    means, variances = [], []
    for S, W, beta, sigma2, tau2 in zip(
        *(draws[name].astype(float) for name in ("S", "W", "beta", "sigma2", "tau2")), strict=True
    ):
        link = W @ beta[:, 0]
        weights = np.linalg.solve(S @ S.T + W @ W.T + sigma2 * np.eye(25), link)
        means.append(centred @ weights + adata.obs["severity"].mean())
        variances.append((tau2[0] + beta[:, 0] @ beta[:, 0] - link @ weights) * 1.1)
    table = clrseq.predict(fit, adata, posterior=True)
    np.testing.assert_allclose(table["predicted"], np.mean(means, axis=0), atol=1e-6)
    np.testing.assert_allclose(table["sd"] ** 2, np.var(means, axis=0) + np.mean(variances), rtol=1e-5)


def test_donors_are_the_unit_of_the_posterior():
    shares = []
    for seed in range(4):
        fit = fitted(null_donors(seed, genes=30, cells=100), sample="donor")
        table = clrseq.posterior(fit, chains=2, draws=200, warmup=100)
        shares.append((table["lower"] * table["upper"] > 0).mean())
    assert np.mean(shares) < 0.1
    table = clrseq.predict(fit, fit, posterior=True).dropna()
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.9
