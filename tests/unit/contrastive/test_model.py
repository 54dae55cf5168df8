"""The estimator against the paper's dense formulas."""

import numpy as np
import pytest
from helpers import arrays, refused
from scipy import optimize, sparse, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import clrseq
from clrseq.estimator import ContrastiveRegression


def study(n=60, m=50, p=12, d=2, seed=0):
    return arrays(clrseq.simulate(cases=n, controls=m, n_genes=p, dims=d, seed=seed))


def centred(*values):
    return [value - value.mean(axis=0) for value in values]


def theorem_3(S, W, beta, sigma2, tau2):
    P = S @ S.T + sigma2 * np.eye(len(S))
    A = np.linalg.inv(W.T @ np.linalg.solve(P, W) + np.eye(W.shape[1]))
    return np.linalg.solve(P, W) @ A @ beta, tau2 + beta @ A @ beta


def theorem_1(X, Y, r, S, W, beta, sigma2, tau2, alpha=1):
    def gaussian(rows, covariance):
        return (
            -len(rows) / 2 * np.linalg.slogdet(covariance)[1] - (rows.T * np.linalg.solve(covariance, rows.T)).sum() / 2
        )

    P = S @ S.T + sigma2 * np.eye(len(S))
    weights, variance = theorem_3(S, W, beta, sigma2, tau2)
    response = -len(r) / 2 * np.log(variance) - ((r - X @ weights) ** 2).sum() / (2 * variance)
    return response + gaussian(X, P + W @ W.T) + alpha * gaussian(Y, P)


def parameters(model):
    return model.S_, model.W_, model.beta_, model.sigma2_, model.tau2_


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    ("sizes", "shared", "alpha"),
    [
        ((60, 50, 12), 2, 1),
        ((60, 50, 12), 3, 0.3),
        ((60, 50, 12), 1, 0),
        ((60, 50, 12), 0, 1),
        ((10, 10, 150), 2, 1),
        ((120, 90, 100), 2, 2),
    ],
)
def test_likelihood_and_predictions_equal_the_papers(sizes, shared, alpha, center):
    X, Y, r = study(*sizes)
    X, r = X + 0.5, r + 0.5
    model = ContrastiveRegression(2, shared_dims=shared, alpha=alpha, center=center).fit(X, r, Y)
    data = centred(X, Y, r) if center else (X, Y, r)
    assert model.log_likelihood_ == pytest.approx(theorem_1(*data, *parameters(model), alpha), abs=1e-8, rel=0)
    weights, variance = theorem_3(*parameters(model))
    mean, spread = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, data[0] @ weights + center * r.mean(), atol=1e-8, rtol=0)
    np.testing.assert_allclose(spread**2, variance, atol=1e-8, rtol=0)


@pytest.mark.parametrize("sizes", [(60, 50, 12, 2), (10, 10, 300, 3), (10, 10, 300, 8), (150, 20, 120, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_likelihood_never_falls(sizes, seed):
    X, Y, r = study(*sizes, seed)
    model = ContrastiveRegression(sizes[3]).fit(X, r, Y)
    assert model.converged_
    assert np.diff(model.log_likelihood_path_).min() > -1e-7  # rounding


@pytest.mark.parametrize(
    ("sizes", "alpha"), [((60, 50, 10), 1), ((60, 50, 10), 0.2), ((10, 10, 25), 1), ((40, 30, 8), 0)]
)
def test_a_general_optimiser_finds_nothing_better(sizes, alpha):
    X, Y, r = centred(*study(*sizes))
    model = ContrastiveRegression(2, alpha=alpha).fit(X, r, Y)

    def loss(vector):
        S, W = vector[:-4].reshape(2, -1, 2)
        return -theorem_1(X, Y, r, S, W, vector[-4:-2], *np.exp(vector[-2:]), alpha)

    start = np.r_[model.S_.ravel(), model.W_.ravel(), model.beta_, np.log([model.sigma2_, model.tau2_])]
    assert -optimize.minimize(loss, start, method="L-BFGS-B").fun < model.log_likelihood_ + 0.05


def test_the_full_gradient_vanishes_when_solved_in_a_subspace():
    X, Y, r = centred(*study(150, 100, 120))
    model = ContrastiveRegression(2).fit(X, r, Y)
    for step in np.random.default_rng(0).normal(size=(5, 2, 120, 2)) * 1e-5:
        up, down = (theorem_1(X, Y, r, model.S_ + s[0], model.W_ + s[1], *parameters(model)[2:]) for s in (step, -step))
        assert abs(up - down) / 2e-5 < 0.05


def test_canonical_form_recovers_the_truth():
    adata = clrseq.simulate(cases=3000, controls=3000, n_genes=20, dims=3)
    X, Y, r = arrays(adata)
    model = ContrastiveRegression(3).fit(X, r, Y)
    assert model.beta_[0] > 0 and not model.beta_[1:].any()
    for columns in (model.S_, model.W_[:, 1:]):
        products = columns.T @ columns
        np.testing.assert_allclose(products, np.diag(np.sort(np.diag(products))[::-1]), atol=1e-8)
        assert (columns.max(axis=0) > -columns.min(axis=0)).all()
    np.testing.assert_allclose(model.loading_, adata.var["true_loading"], atol=0.15)
    assert (model.sigma2_, model.tau2_) == pytest.approx((1, 0.09), abs=0.02)
    assert np.corrcoef(model.transform(X)[:, 0], adata.obsm["true_t"][:3000, 0])[0, 1] > 0.9


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("p", [12, 150])
def test_sparse_input_agrees_with_dense(layout, p):
    X, Y, r = study(p=p)
    X, Y = np.maximum(X, 0), np.maximum(Y, 0)
    dense, other = ContrastiveRegression(2).fit(X, r, Y), ContrastiveRegression(2).fit(layout(X), r, layout(Y))
    np.testing.assert_allclose(other.W_, dense.W_, atol=1e-4)
    np.testing.assert_allclose(other.predict(layout(X)), dense.predict(X), atol=1e-4)


def test_alpha_zero_ignores_the_background():
    X, Y, r = study()
    with_it, without = (ContrastiveRegression(2, alpha=0).fit(X, r, controls) for controls in (Y, None))
    np.testing.assert_array_equal(with_it.coef_, without.coef_)
    with refused("no background"):
        ContrastiveRegression(2).fit(X, r)


def test_several_responses_with_gaps_maximise_the_joint_density():
    X, Y, r = study(p=6)
    R = np.column_stack([r, 3 * X[:, 0] + np.random.default_rng(0).normal(size=60)])
    R[:10, 0], R[10:25, 1] = np.nan, np.nan
    model = ContrastiveRegression(2).fit(X, R, Y)
    rows = np.column_stack([X, R]) - np.nanmean(np.column_stack([X, R]), axis=0)

    def density(vector):
        (S, W), beta, noise = vector[:24].reshape(2, 6, 2), vector[24:28].reshape(2, 2), np.exp(vector[28:])
        loadings = np.block([[S, W], [np.zeros((2, 2)), beta.T]])
        joint = loadings @ loadings.T + np.diag(np.r_[[noise[0]] * 6, noise[1:]])
        total = stats.multivariate_normal(cov=S @ S.T + noise[0] * np.eye(6)).logpdf(*centred(Y)).sum()
        for block in (rows[:10], rows[10:25], rows[25:]):
            known = ~np.isnan(block[0])
            total += stats.multivariate_normal(cov=joint[known][:, known]).logpdf(block[:, known]).sum()
        return total + (np.isfinite(rows).sum() + Y.size) / 2 * np.log(2 * np.pi)

    found = np.r_[model.S_.ravel(), model.W_.ravel(), model.beta_.ravel(), np.log([model.sigma2_, *model.tau2_])]
    assert model.log_likelihood_ == pytest.approx(density(found), abs=1e-8, rel=0)
    assert -optimize.minimize(lambda v: -density(v), found, method="L-BFGS-B").fun < model.log_likelihood_ + 0.05
    np.testing.assert_allclose(model.loading_, model.W_ @ model.beta_ / np.linalg.norm(model.beta_, axis=0))


@pytest.mark.parametrize(
    ("sizes", "dims", "shared", "cause"),
    [
        ((10, 10, 50), 9, 2, "cases span only 9"),
        ((30, 4, 50), 4, 4, "controls span only 3"),
        ((30, 30, 5), 3, 3, "only 5 genes"),
    ],
)
def test_unsupported_dimensions_are_refused(sizes, dims, shared, cause):
    X, Y, r = study(*sizes)
    with refused(cause):
        ContrastiveRegression(dims, shared_dims=shared).fit(X, r, Y)


@pytest.mark.parametrize(("n", "m", "expected"), [(60, 50, (5, 5)), (10, 10, (3, 3)), (60, 8, (2, 5))])
def test_default_dimensions_shrink(n, m, expected):
    X, Y, r = study(n, m, 40)
    model = ContrastiveRegression().fit(X, r, Y)
    assert (model.S_.shape[1], model.W_.shape[1]) == expected


def test_a_fit_on_a_floor_is_flagged():
    adata = clrseq.simulate(cases=40, controls=40, n_genes=10)
    adata.X = adata.obsm["true_z"] @ adata.varm["true_S"].T + adata.obsm["true_t"] @ adata.varm["true_W"].T
    X, Y, r = arrays(adata)
    assert "sigma2" in ContrastiveRegression(2).fit(X, r, Y).at_floor_


def test_it_behaves_as_an_estimator():
    X, Y, r = study()
    model = clone(ContrastiveRegression(2, max_iter=3))
    with pytest.warns(ConvergenceWarning):
        assert not model.fit(X, r, Y).converged_
    assert model.set_params(max_iter=1000).fit(X, r, Y).score(X, r) > 0.6
    np.testing.assert_allclose(model.predict(X), X @ model.coef_ + model.intercept_)
