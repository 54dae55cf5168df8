"""Parameter-expanded EM, accelerated by SQUAREM."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from ..core.arrays import Array
from .parameters import Parameters
from .problem import Group, Problem

# As shares of the mean gene variance and of each response's variance.
VARIANCE_FLOOR = 1e-6
TOLERANCE = 1e-7
MAX_STEPS = 10_000
# So many fits repay the half second that compiled code takes to load.
_FITS_WORTH_COMPILING = 100

_is_compiled = ContextVar("compiled", default=False)


@dataclass(frozen=True)
class Solution:
    parameters: Parameters
    history: list[float]  # the log-likelihood of each accepted iterate
    steps: int
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.history[-1]


def _cholesky(matrix: Array) -> Array:
    # Steps are so small that NumPy's checks around LAPACK would cost more than the arithmetic.
    factor, failed = dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def _solved(matrix: Array, right: Array) -> Array:
    _, solution, failed = dposv(matrix, right)
    return np.linalg.solve(matrix, right) if failed else solution


def _expect(group: Group, joint: Array, precision: Array, log_noise: float) -> tuple[Array, Array, float]:
    """`Σ [x; r] uᵀ`, `Σ u uᵀ` and the log-likelihood, for the loadings `joint` of `[x; r]` on `u`."""
    weighted = joint * precision[:, None]
    inner = joint.T.dot(weighted)
    inner.flat[:: len(inner) + 1] += 1
    # Whitening by the Cholesky factor keeps the likelihood accurate when τ² is tiny.
    factor = _cholesky(inner) if len(inner) else inner
    root = dtrtri(factor, lower=1)[0] if len(inner) else inner
    weighted = weighted.dot(root.T)
    image = group.joint_dot(weighted)
    explained = weighted.T.dot(image)
    # The trace counts what lies outside a subspace too.
    size = group.scatter.size
    misfit = group.trace * precision[0] + group.squares.diagonal().dot(precision[size:]) - explained.trace()
    explained.flat[:: len(inner) + 1] += group.count
    likelihood = -0.5 * float(group.count * (log_noise + 2 * np.log(factor.diagonal()).sum()) + misfit)
    return image.dot(root), root.T.dot(explained).dot(root), likelihood


def step(problem: Problem, now: Parameters) -> tuple[Parameters, float]:
    """One EM step. Also gives the log-likelihood of `now`, without the terms in 2π."""
    (size, ds), (dw, k) = now.S.shape, now.beta.shape
    # The factors are ordered u = [t; z], so that one Cholesky factor serves the expansion below.
    joint = np.zeros((size + k, dw + ds))
    joint[:size, :dw], joint[:size, dw:], joint[size:, :dw] = now.W, now.S, now.beta.T
    precision, log_tau2 = np.full(size + k, 1 / now.sigma2), np.log(now.tau2)
    log_noise = problem.n_genes * math.log(now.sigma2)

    totals: Any = None
    tt_by_response: Any = 0
    for group in problem.foreground:
        precision[size:] = group.observed / now.tau2
        sums = _expect(group, joint, precision, log_noise + group.observed.dot(log_tau2))
        totals = sums if totals is None else tuple(map(operator.add, totals, sums))
        tt_by_response = tt_by_response + group.observed[:, None, None] * sums[1][:dw, :dw]
    both, uu, likelihood = totals
    xu, rt = both[:size], both[size:, :dw]
    if problem.background:
        precision[size:] = 0
        sums = _expect(problem.background, joint[:, dw:], precision, log_noise)
        xu[:, dw:] += problem.alpha * sums[0][:size]
        uu[dw:, dw:] += problem.alpha * sums[1]
        likelihood += problem.alpha * sums[2]

    # Expansion: fit the latent covariance too, and fold it back into the loadings.
    factor = _cholesky(uu)
    expanded = xu.dot(dtrtri(factor, lower=1)[0].T)
    beta = np.array([_solved(tt, row) for tt, row in zip(tt_by_response, rt, strict=True)])
    sigma2 = problem.gene_variance - np.vdot(expanded, expanded) / (problem.n_rows * problem.n_genes)
    tau2 = problem.response_variance - (beta * rt).sum(axis=1) / problem.response_counts
    following = Parameters(
        S=expanded[:, dw:] / math.sqrt(problem.n_rows),
        W=expanded[:, :dw] / math.sqrt(problem.n_cases),
        beta=beta.dot(factor[:dw, :dw]).T / math.sqrt(problem.n_cases),
        sigma2=max(float(sigma2), VARIANCE_FLOOR * problem.gene_variance),
        tau2=np.maximum(tau2, VARIANCE_FLOOR * problem.response_variance),
    )
    return following, likelihood


def _best_tau2(problem: Problem, now: Parameters) -> Parameters:
    """The exact maximum over τ² for a lone response. EM alone creeps when τ² heads for zero."""
    if len(now.tau2) > 1:
        return now
    (cases,), loadings, ds = problem.foreground, np.concatenate([now.S, now.W], axis=1), now.S.shape[1]
    inner, link = loadings.T.dot(loadings) / now.sigma2, np.zeros((loadings.shape[1], 1))
    inner.flat[:: len(inner) + 1] += 1
    link[ds:] = now.beta
    solved = _solved(inner, link)
    weights = loadings.dot(solved) / now.sigma2
    misfit = cases.squares[0] + np.vdot(weights, cases.scatter.dot(weights) - 2 * cases.cross)
    tau2 = np.maximum(misfit / cases.count - np.vdot(link, solved), VARIANCE_FLOOR * problem.response_variance)
    return Parameters(now.S, now.W, now.beta, now.sigma2, tau2)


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
        shares = np.exp(np.minimum(np.maximum(vector[c:], math.log(VARIANCE_FLOOR)), 5))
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


@contextmanager
def expecting_fits(count: int) -> Iterator[None]:
    """Within this, climbs run as compiled code if there will be enough of them."""
    token = _is_compiled.set(count >= _FITS_WORTH_COMPILING)
    try:
        yield
    finally:
        _is_compiled.reset(token)


def _suits_compiled_code(problem: Problem, start: Parameters) -> bool:
    return len(start.tau2) == 1 and all(group.joint is not None for group in problem.groups)


def climb(problem: Problem, start: Parameters, *, tolerance: float = TOLERANCE, max_steps: int = MAX_STEPS) -> Solution:
    """Run to a local maximum. Gains in log-likelihood have no units, so neither has the stopping rule."""
    tolerance += rounding_error(problem)
    if _is_compiled.get() and _suits_compiled_code(problem, start):
        from . import compiled_em

        solution = Solution(*compiled_em.climb(problem, start, tolerance, max_steps, VARIANCE_FLOOR))
        if math.isfinite(solution.log_likelihood):
            return solution
    coordinates = _Coordinates(problem, start)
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
