"""Parameter-expanded EM, accelerated by SQUAREM."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .parameters import Parameters
from .problem import Group, Problem

# As shares of the mean gene variance and of each response's variance.
VARIANCE_FLOOR = 1e-6
TOLERANCE = 1e-7
MAX_STEPS = 10_000


@dataclass(frozen=True)
class Solution:
    parameters: Parameters
    history: list[float]  # the log-likelihood of each accepted iterate
    steps: int
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.history[-1]


def _expect(
    group: Group, loadings: Array, links: Array, sigma2: float, tau2: Array, n_genes: int
) -> tuple[Array, Array, Array, float]:
    """`Σ x uᵀ`, `Σ r uᵀ`, `Σ u uᵀ` and the log-likelihood. `links` is `[0; β]`, responses in rows."""
    precision = group.observed / tau2
    by_gene, by_response = loadings / sigma2, links * precision[:, None]
    inner = loadings.T @ by_gene + links.T @ by_response
    inner.flat[:: len(inner) + 1] += 1
    # Whitening by the Cholesky factor keeps the likelihood accurate when τ² is tiny.
    root = np.linalg.inv(np.linalg.cholesky(inner))
    by_gene, by_response = by_gene @ root.T, by_response @ root.T
    genes = group.scatter.dot(by_gene) + group.cross @ by_response
    responses = group.cross.T @ by_gene + group.squares @ by_response
    explained = by_gene.T @ genes + by_response.T @ responses
    log_determinant = n_genes * np.log(sigma2) + group.observed @ np.log(tau2) - 2 * np.log(root.diagonal()).sum()
    misfit = group.trace / sigma2 + group.squares.diagonal() @ precision - explained.trace()
    explained.flat[:: len(inner) + 1] += group.count
    likelihood = -0.5 * float(group.count * log_determinant + misfit)
    return genes @ root, responses @ root, root.T @ explained @ root, likelihood


def step(problem: Problem, now: Parameters) -> tuple[Parameters, float]:
    """One EM step. Also gives the log-likelihood of `now`, without the terms in 2π."""
    ds, (dw, k) = now.S.shape[1], now.beta.shape
    loadings = np.concatenate([now.S, now.W], axis=1)
    links = np.zeros((k, ds + dw))
    links[:, ds:] = now.beta.T

    xu, uu = np.zeros(loadings.shape), np.zeros((ds + dw, ds + dw))
    rt, tt_by_response, likelihood = np.zeros((k, dw)), np.zeros((k, dw, dw)), 0.0
    for group in problem.foreground:
        sums = _expect(group, loadings, links, now.sigma2, now.tau2, problem.n_genes)
        xu += sums[0]
        rt += sums[1][:, ds:]
        uu += sums[2]
        tt_by_response += group.observed[:, None, None] * sums[2][ds:, ds:]
        likelihood += sums[3]
    if problem.background:
        sums = _expect(problem.background, now.S, links[:, :ds], now.sigma2, now.tau2, problem.n_genes)
        xu[:, :ds] += problem.alpha * sums[0]
        uu[:ds, :ds] += problem.alpha * sums[2]
        likelihood += problem.alpha * sums[3]

    loadings = xu @ np.linalg.inv(uu)
    beta = np.linalg.solve(tt_by_response, rt[:, :, None])[:, :, 0]
    sigma2 = problem.gene_variance - np.vdot(loadings, xu) / (problem.n_rows * problem.n_genes)
    tau2 = problem.response_variance - (beta * rt).sum(axis=1) / problem.response_counts

    # Expansion: fit the latent covariance too, and fold it back into the loadings.
    # With t ordered first, one Cholesky factor holds T, C·T and Z.
    order = np.arange(-dw, ds)
    factor = np.linalg.cholesky(uu[order][:, order])
    specific = factor[:, :dw] / np.sqrt(problem.n_cases)
    following = Parameters(
        S=loadings[:, :ds] @ factor[dw:, dw:] / np.sqrt(problem.n_rows),
        W=loadings[:, order] @ specific,
        beta=specific[:dw].T @ beta.T,
        sigma2=max(float(sigma2), VARIANCE_FLOOR * problem.gene_variance),
        tau2=np.maximum(tau2, VARIANCE_FLOOR * problem.response_variance),
    )
    return following, likelihood


def _best_tau2(problem: Problem, now: Parameters) -> Parameters:
    """The exact maximum over τ² for a lone response. EM alone creeps when τ² heads for zero."""
    if len(now.tau2) > 1:
        return now
    (cases,), (weights, variance) = problem.foreground, now.predictive()
    misfit = cases.squares[0] + np.vdot(weights, cases.scatter.dot(weights) - 2 * cases.cross)
    tau2 = misfit / cases.count - (variance - now.tau2)
    return replace(now, tau2=np.maximum(tau2, VARIANCE_FLOOR * problem.response_variance))


class _Coordinates:
    """Parameters as one unit-free vector, with log variances, in which to extrapolate."""

    def __init__(self, problem: Problem, like: Parameters) -> None:
        self.problem, self.like = problem, like
        self.gene_scale = np.sqrt(problem.gene_variance)
        self.response_scale = np.sqrt(problem.response_variance)

    def pack(self, point: Parameters) -> Array:
        return np.concatenate(
            [
                point.S.ravel() / self.gene_scale,
                point.W.ravel() / self.gene_scale,
                (point.beta / self.response_scale).ravel(),
                [np.log(point.sigma2 / self.problem.gene_variance)],
                np.log(point.tau2 / self.problem.response_variance),
            ]
        )

    def unpack(self, vector: Array) -> Parameters:
        like = self.like
        a, b, c = like.S.size, like.S.size + like.W.size, like.S.size + like.W.size + like.beta.size
        shares = np.exp(np.clip(vector[c:], np.log(VARIANCE_FLOOR), 5))
        return Parameters(
            vector[:a].reshape(like.S.shape) * self.gene_scale,
            vector[a:b].reshape(like.W.shape) * self.gene_scale,
            vector[b:c].reshape(like.beta.shape) * self.response_scale,
            float(shares[0] * self.problem.gene_variance),
            shares[1:] * self.problem.response_variance,
        )


def rounding_error(problem: Problem) -> float:
    """Of the log-likelihood, which sums over every value in the data."""
    return 1e-14 * problem.n_rows * problem.n_genes


def climb(problem: Problem, start: Parameters, *, tolerance: float = TOLERANCE, max_steps: int = MAX_STEPS) -> Solution:
    """Run to a local maximum. Gains in log-likelihood have no units, so neither has the stopping rule."""
    coordinates = _Coordinates(problem, start)
    tolerance += rounding_error(problem)
    now, (first, likelihood) = start, step(problem, start)
    history, steps, longest, quiet = [likelihood], 1, 4.0, 0
    while steps < max_steps and quiet < 2:
        second, first_likelihood = step(problem, first)
        origin, ahead = coordinates.pack(now), coordinates.pack(first)
        velocity = ahead - origin
        curvature = coordinates.pack(second) - ahead - velocity
        length = min(longest, max(1.0, np.sqrt(velocity @ velocity / (curvature @ curvature + 1e-300))))
        try:
            leap = coordinates.unpack(origin + 2 * length * velocity + length**2 * curvature)
            now = _best_tau2(problem, step(problem, leap)[0])
            first, likelihood = step(problem, now)
        except np.linalg.LinAlgError:
            likelihood = -np.inf
        steps += 3
        if likelihood >= first_likelihood:
            longest *= 4 if length == longest else 1
        else:
            now, (first, likelihood) = second, step(problem, second)
            steps, longest = steps + 1, max(2.0, length / 4)
        quiet = quiet + 1 if likelihood - history[-1] < tolerance else 0
        history.append(likelihood)
    return Solution(now, history, steps, quiet == 2)


def floors_reached(problem: Problem, parameters: Parameters) -> list[str]:
    """The variances that have run down to their floor, or near enough that EM only creeps on."""
    shares = {
        "sigma2": parameters.sigma2 / problem.gene_variance,
        "tau2": (parameters.tau2 / problem.response_variance).min(),
    }
    return [name for name, share in shares.items() if share <= 100 * VARIANCE_FLOOR]
