"""A Gibbs sampler for the Bayesian variant, on moments. docs/method.md states the priors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import cholesky, inv
from numpy.random import Generator

from ...core.arrays import Array
from ..parameters import Parameters
from ..problem import Group, Problem


@dataclass(frozen=True)
class Priors:
    """On the scale where the mean gene variance and each response's variance are 1."""

    variance_shape: float = 1.0
    variance_scale: float = 0.02
    loading_scale: float = 0.05
    loading_extra_freedom: int = 2


@dataclass(frozen=True)
class Pseudodata:
    """Rows with a group's sums of squares. With `count` rows in all, the rest are zero.

    The model is Gaussian, so these give the same posterior as the cells themselves.
    """

    genes: Array
    responses: Array
    observed: Array
    count: int


@dataclass(frozen=True)
class State:
    parameters: Parameters
    shared_precision: Array  # of the prior on the rows of S
    specific_precision: Array


def _wishart(rng: Generator, df: int, size: int) -> Array:
    if df < size + 16:
        root = rng.standard_normal((df, size))
    else:
        root = np.triu(rng.standard_normal((size, size)), 1)
        root[np.diag_indices(size)] = np.sqrt(rng.chisquare(df - np.arange(size)))
    return root.T @ root


def _scaled_wishart(rng: Generator, df: int, inverse_scale: Array) -> Array:
    root = inv(cholesky(inverse_scale))
    return root.T @ _wishart(rng, df, len(root)) @ root


def _normal_rows(rng: Generator, linear: Array, precision: Array) -> Array:
    root = inv(cholesky(precision))
    return (linear @ root.T + rng.standard_normal(linear.shape)) @ root


class Sampler:
    def __init__(self, groups: list[Pseudodata], priors: Priors, rng: Generator) -> None:
        self.groups, self.priors, self.rng = groups, priors, rng
        self.n_cases = sum(group.count for group in groups if group.observed.any())
        self.n_rows = sum(group.count for group in groups)
        self.trace = sum(float(np.vdot(group.genes, group.genes)) for group in groups)
        self.response_squares = np.sum([(group.responses**2).sum(axis=0) for group in groups], axis=0)
        self.response_counts = np.sum([group.count * group.observed for group in groups], axis=0)

    def _variance(self, count: Array | int, squares: Array) -> Array:
        shape = self.priors.variance_shape + count / 2
        return (self.priors.variance_scale + squares / 2) / self.rng.gamma(shape)

    def _freedom(self, size: int) -> int:
        return size + self.priors.loading_extra_freedom

    def prior_precision(self, loadings: Array) -> Array:
        count, size = loadings.shape
        scale = self.priors.loading_scale * np.eye(size) + loadings.T @ loadings
        return _scaled_wishart(self.rng, self._freedom(size) + count, scale)

    def _latent_sums(self, now: Parameters) -> tuple[Array, Array, Array, Array]:
        """Draw `u = [z; t]`. Gives `Σ x uᵀ`, `Σ u uᵀ`, and each response's `Σ r t` and `Σ t tᵀ`."""
        ds, (dw, k) = now.S.shape[1], now.beta.shape
        loadings, links = np.hstack([now.S, now.W]), np.hstack([np.zeros((k, ds)), now.beta.T])
        xu, uu = np.zeros(loadings.shape), np.zeros((ds + dw, ds + dw))
        rt, tt = np.zeros((k, dw)), np.zeros((k, dw, dw))
        for group in self.groups:
            size = ds + dw * group.observed.any()
            by_gene = loadings[:, :size] / now.sigma2
            by_response = links[:, :size] * (group.observed / now.tau2)[:, None]
            precision = np.eye(size) + loadings[:, :size].T @ by_gene + links[:, :size].T @ by_response
            latent = _normal_rows(self.rng, group.genes @ by_gene + group.responses @ by_response, precision)
            squares = latent.T @ latent + _scaled_wishart(self.rng, group.count - len(latent), precision)
            xu[:, :size] += (latent.T @ group.genes).T
            uu[:size, :size] += squares
            if size > ds:
                rt += group.responses.T @ latent[:, ds:]
                tt += group.observed[:, None, None] * squares[ds:, ds:]
        return xu, uu, rt, tt

    def sweep(self, state: State) -> State:
        now = state.parameters
        ds, dw = now.S.shape[1], now.W.shape[1]
        xu, uu, rt, tt = self._latent_sums(now)

        precision = uu / now.sigma2
        precision[:ds, :ds] += state.shared_precision
        precision[ds:, ds:] += state.specific_precision
        loadings = _normal_rows(self.rng, xu / now.sigma2, precision)
        misfit = self.trace - 2 * np.vdot(loadings, xu) + np.vdot(loadings.T @ loadings, uu)
        sigma2 = float(self._variance(self.n_rows * len(loadings), misfit))

        rows = zip(rt, tt, now.tau2, strict=True)
        beta = np.array([_normal_rows(self.rng, a / tau2, np.eye(dw) + b / tau2) for a, b, tau2 in rows])
        misfit = self.response_squares - 2 * (beta * rt).sum(axis=1) + np.einsum("ki,kij,kj->k", beta, tt, beta)
        tau2 = self._variance(self.response_counts, misfit)

        drawn = Parameters(loadings[:, :ds], loadings[:, ds:], beta.T, sigma2, tau2)
        return self._slide(State(drawn, self.prior_precision(drawn.S), self.prior_precision(drawn.W)), uu)

    def _slide(self, state: State, uu: Array) -> State:
        """Move along the directions that leave `S z + W t` and `βᵀt` as they are.

        With many genes, plain Gibbs steps crawl along these (Liu and Sabatti's generalised Gibbs).
        """
        now, shared_precision, specific_precision = vars(state).values()
        ds, (dw, k) = now.S.shape[1], now.beta.shape
        zz, zt, tt = uu[:ds, :ds], uu[:ds, ds:], uu[ds:, ds:]

        precision = np.kron(np.eye(ds), tt) + np.kron(now.S.T @ now.S, specific_precision)
        linear = zt - now.S.T @ now.W @ specific_precision
        shear = _normal_rows(self.rng, linear.ravel(), precision).reshape(ds, dw)
        zz = zz - shear @ zt.T - zt @ shear.T + shear @ tt @ shear.T
        now = replace(now, W=now.W + now.S @ shear)

        scale = self.priors.loading_scale
        mix = cholesky(_scaled_wishart(self.rng, self.n_rows + self._freedom(ds), zz + scale * shared_precision))
        now, shared_precision = replace(now, S=now.S @ inv(mix.T)), mix.T @ shared_precision @ mix

        df = self.n_cases + self._freedom(dw) - k
        if df >= dw:
            mix = cholesky(_scaled_wishart(self.rng, df, tt + scale * specific_precision))
            beta = inv(mix) @ now.beta
            # The proposal is the exact conditional but for the prior on β.
            if np.log(self.rng.random()) < (np.vdot(now.beta, now.beta) - np.vdot(beta, beta)) / 2:
                now = replace(now, W=now.W @ inv(mix.T), beta=beta)
                specific_precision = mix.T @ specific_precision @ mix
        return State(now, shared_precision, specific_precision)


def _pseudodata(group: Group, problem: Problem, df: int, weight: float) -> Pseudodata:
    values, vectors = group.scatter.eigen()
    scale = np.sqrt(problem.response_variance)
    cross = group.cross / scale
    responses = vectors.T @ cross / np.sqrt(values)[:, None]
    left, directions = np.linalg.eigh(group.squares / np.outer(scale, scale) - responses.T @ responses)
    kept = left > 1e-8 * group.count
    responses = np.vstack([responses, (directions[:, kept] * np.sqrt(left[kept])).T])
    genes = np.pad((vectors * np.sqrt(weight * values / problem.gene_variance)).T, ((0, kept.sum()), (0, 0)))
    return Pseudodata(np.ascontiguousarray(genes), responses, group.observed, max(df, len(genes)))


def pseudodata(problem: Problem) -> list[Pseudodata]:
    """Means and covariate effects are integrated out under flat priors, at the cost of their rows."""
    share = problem.foreground_rank / problem.n_cases
    groups = [_pseudodata(group, problem, round(group.count * share), 1) for group in problem.foreground]
    if problem.background:
        df = round(problem.alpha * problem.background_rank)
        groups.append(_pseudodata(problem.background, problem, df, problem.alpha))
    return groups


def _rescaled(point: Parameters, genes: float, responses: Array) -> Parameters:
    return Parameters(
        point.S * genes,
        point.W * genes,
        point.beta * responses,
        point.sigma2 * genes**2,
        point.tau2 * responses**2,
    )


def chain(problem: Problem, groups: list[Pseudodata], near: Parameters, rng: Generator) -> Iterator[Parameters]:
    """Draws in the data's units, without end, from a start scattered around `near`."""
    genes, responses = np.sqrt(problem.gene_variance), np.sqrt(problem.response_variance)
    near = _rescaled(near, 1 / genes, 1 / responses)
    shared, specific = (m + 0.5 * m.std(axis=0) * rng.standard_normal(m.shape) for m in (near.S, near.W))
    beta = 0.5 * rng.standard_normal(near.beta.shape)
    start = Parameters(shared, specific, beta, near.sigma2, rng.uniform(0.2, 1, len(responses)))
    sampler = Sampler(groups, Priors(), rng)
    state = State(start, sampler.prior_precision(start.S), sampler.prior_precision(start.W))
    while True:
        state = sampler.sweep(state)
        yield _rescaled(state.parameters, genes, responses)
