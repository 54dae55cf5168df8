"""Maximum likelihood: try several starts in a small subspace, then grow it around the best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from . import em
from .dimensions import Dims, require_support
from .parameters import Parameters
from .problem import Problem
from .subspace import Subspace, covariances, leading_eigenvectors

# Starts need only be told apart; the winner is then run to the full tolerance.
_SCREENING_TOLERANCE = 1e-2
_SCREENING_SLACK = 100  # times the full tolerance, which is loose for refits of many rows
_SCREENING_STEPS = 100


def _start(problem: Problem, dims: Dims, shared: Array, cases: Array, nudge: float) -> Parameters:
    floor = 1e-3 * problem.gene_variance
    shared_variances, shared_axes = leading_eigenvectors(shared, dims.shared)
    outside = np.eye(len(cases)) - shared_axes @ shared_axes.T
    cross = np.sum([group.cross for group in problem.foreground], axis=0) / problem.response_counts
    leaning = outside @ cross / np.sqrt(problem.response_variance)
    rest = outside @ cases @ outside
    axes = leading_eigenvectors(rest + nudge * leaning @ leaning.T, dims.specific)[1]
    variances = np.maximum(np.einsum("ji,jk,ki->i", axes, rest, axes), floor)
    left = problem.gene_variance - (shared_variances.sum() + variances.sum()) / problem.n_genes
    return Parameters(
        S=shared_axes * np.sqrt(np.maximum(shared_variances, floor)),
        W=axes * np.sqrt(variances),
        beta=axes.T @ cross / np.sqrt(variances)[:, None],
        sigma2=max(float(left), 0.05 * problem.gene_variance),
        tau2=problem.response_variance / 2,
    )


def starts(small: Problem, dims: Dims) -> Iterator[Parameters]:
    """Starts made from the data alone, so that the order of cells and genes plays no part."""
    cases, controls = covariances(small)
    yield _start(small, dims, controls, cases, nudge=0)
    yield _start(small, dims, controls, cases, nudge=1e3)
    if small.background and dims.shared:
        yield _start(small, dims, (controls + cases) / 2, cases, nudge=0)
        yield _start(small, dims, cases, cases, nudge=0)


def best_start(
    small: Problem, dims: Dims, max_steps: int = _SCREENING_STEPS, tolerance: float = _SCREENING_TOLERANCE
) -> em.Solution:
    runs = [em.climb(small, start, tolerance=tolerance, max_steps=max_steps) for start in starts(small, dims)]
    return max(runs, key=lambda run: run.log_likelihood)


def _padded(matrix: Array, rows: int) -> Array:
    return np.concatenate([matrix, np.zeros((rows, matrix.shape[1]))])


def solve(
    problem: Problem,
    dims: Dims,
    *,
    seed: int = 0,
    tolerance: float = em.TOLERANCE,
    max_steps: int = em.MAX_STEPS,
) -> em.Solution:
    """The best local maximum found, in canonical form.

    Each round adds the directions in which a full EM step would move, and solves again. That takes
    several times fewer products with the data than stepping in gene space.
    """
    require_support(problem, dims)
    space = Subspace(problem, sum(dims), seed)
    crosses = np.hstack([group.cross for group in problem.foreground])
    precision = max(_SCREENING_TOLERANCE, _SCREENING_SLACK * tolerance)
    run = best_start(space.projected(), dims, min(max_steps, _SCREENING_STEPS), precision)
    history, steps, converged = list(run.history), run.steps, False
    while not converged and steps < max_steps:
        now = run.parameters
        added = space.extend(np.hstack([space.images_of(np.hstack([now.S, now.W]), now.S), crosses]))
        precision = precision if added else tolerance
        now = replace(now, S=_padded(now.S, added), W=_padded(now.W, added))
        run = em.climb(space.projected(), now, tolerance=precision, max_steps=max_steps - steps)
        gain = run.log_likelihood - history[-1]
        settled = not added or gain < 10 * (tolerance + em.rounding_error(problem))
        converged = run.converged and precision == tolerance and settled
        history, steps = history + run.history[1:], steps + run.steps
        precision = max(tolerance, min(precision, gain / 1000))
    return em.Solution(run.parameters.lifted(space.basis).canonical(), history, steps, converged)
