"""The climb of `em`, compiled, for one response in a small subspace. There, NumPy's calls outweigh the arithmetic.

The genes and the response are scaled to a variance of 1. A point is one vector: the loadings of `[x; r]` on each
factor in turn, case-specific factors first, and then log σ² and log τ². Loops are written out because Numba takes far
longer to compile expressions of arrays. Where `em` would raise an error, the likelihood here is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compiling import compiled
from .parameters import Parameters
from .problem import Group, Problem


class _Rows(NamedTuple):
    products: Array  # of `[x; r]`
    n_rows: float
    trace: float  # of the genes, outside the subspace too


class _Problem(NamedTuple):
    cases: _Rows
    controls: _Rows
    alpha: float
    n_genes: float
    n_specific: int
    floor: float


@compiled
def _cholesky_and_inverse(matrix: Array, size: int) -> tuple[Array, Array]:
    """Of the leading `size` rows and columns."""
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            left = matrix[row, column]
            for k in range(column):
                left -= factor[row, k] * factor[column, k]
            factor[row, column] = math.sqrt(left) if row == column else left * inverse[column, column]
        inverse[row, row] = 1 / factor[row, row]
        for column in range(row):
            total = 0.0
            for k in range(column, row):
                total += factor[row, k] * inverse[k, column]
            inverse[row, column] = -total * inverse[row, row]
    return factor, inverse


@compiled
def _whitened(loadings: Array, of_genes: float, of_response: float) -> tuple[Array, Array]:
    """For these precisions: the inverse root of the factors' posterior precision, and the weights that it whitens."""
    count, width = loadings.shape
    weighted = np.zeros((count, width))
    for factor in range(count):
        for column in range(width - 1):
            weighted[factor, column] = loadings[factor, column] * of_genes
        weighted[factor, width - 1] = loadings[factor, width - 1] * of_response
    inner = np.dot(weighted, loadings.T)
    for factor in range(count):
        inner[factor, factor] += 1
    root = _cholesky_and_inverse(inner, count)[1]
    return root, np.dot(root, weighted)


@compiled
def _expect(rows: _Rows, loadings: Array, of_genes: float, of_response: float, log_noise: float) -> tuple:
    root, weighted = _whitened(loadings, of_genes, of_response)
    image = np.dot(weighted, rows.products)
    explained = np.dot(image, weighted.T)
    misfit = rows.trace * of_genes + rows.products[-1, -1] * of_response
    for factor in range(len(root)):
        misfit -= explained[factor, factor]
        log_noise -= 2 * math.log(root[factor, factor])
        explained[factor, factor] += rows.n_rows
    return np.dot(root.T, image), np.dot(root.T, np.dot(explained, root)), -0.5 * (rows.n_rows * log_noise + misfit)


@compiled
def _loadings(problem: _Problem, point: Array) -> Array:
    width = len(problem.cases.products)
    return point[:-2].reshape(((len(point) - 2) // width, width))


@compiled
def _step(problem: _Problem, point: Array) -> tuple[Array, float]:
    cases, alpha, specific = problem.cases, problem.alpha, problem.n_specific
    loadings = _loadings(problem, point)
    count, width = loadings.shape
    of_genes, log_noise = math.exp(-point[-2]), problem.n_genes * point[-2]
    xu, uu, likelihood = _expect(cases, loadings, of_genes, math.exp(-point[-1]), log_noise + point[-1])
    if alpha > 0:
        xz, zz, of_controls = _expect(problem.controls, loadings[specific:], of_genes, 0.0, log_noise)
        likelihood += alpha * of_controls
        for factor in range(count - specific):
            for column in range(width - 1):
                xu[specific + factor, column] += alpha * xz[factor, column]
            for other in range(count - specific):
                uu[specific + factor, specific + other] += alpha * zz[factor, other]

    # The case-specific factors come first, so this regresses the response on them alone.
    expanded = np.dot(_cholesky_and_inverse(uu, count)[1], xu)
    n_rows = cases.n_rows + alpha * problem.controls.n_rows
    following = np.zeros(len(point))
    in_genes, in_response = 0.0, 0.0
    for factor in range(count):
        scale = 1 / math.sqrt(cases.n_rows if factor < specific else n_rows)
        for column in range(width - 1):
            in_genes += expanded[factor, column] * expanded[factor, column]
            following[factor * width + column] = expanded[factor, column] * scale
        if factor < specific:
            in_response += expanded[factor, -1] * expanded[factor, -1]
            following[(factor + 1) * width - 1] = expanded[factor, -1] * scale
    following[-2] = math.log(max(1 - in_genes / (n_rows * problem.n_genes), problem.floor))
    following[-1] = math.log(max(1 - in_response / cases.n_rows, problem.floor))
    return following, likelihood


@compiled
def _set_best_tau2(problem: _Problem, point: Array) -> None:
    loadings = _loadings(problem, point)
    count, width = loadings.shape
    root, weighted = _whitened(loadings, math.exp(-point[-2]), 0.0)
    to_error, uncertainty = np.zeros((1, width)), 0.0
    for factor in range(count):
        link = 0.0
        for other in range(factor + 1):
            link += root[factor, other] * loadings[other, -1]
        uncertainty += link * link
        for column in range(width - 1):
            to_error[0, column] -= link * weighted[factor, column]
    to_error[0, -1] = 1
    misfit = np.dot(np.dot(to_error, problem.cases.products), to_error.T)[0, 0]
    point[-1] = math.log(max(misfit / problem.cases.n_rows - uncertainty, problem.floor))


@compiled
def _leap(now: Array, first: Array, second: Array, longest: float, floor: float) -> tuple[Array, float]:
    speed, bend = 0.0, 1e-300
    for place in range(len(now)):
        velocity = first[place] - now[place]
        curvature = second[place] - first[place] - velocity
        speed += velocity * velocity
        bend += curvature * curvature
    length = min(longest, max(1.0, math.sqrt(speed / bend)))
    leap = np.zeros(len(now))
    for place in range(len(now)):
        velocity = first[place] - now[place]
        curvature = second[place] - first[place] - velocity
        leap[place] = now[place] + 2 * length * velocity + length * length * curvature
    for place in range(len(now) - 2, len(now)):
        leap[place] = min(max(leap[place], math.log(floor)), 5.0)
    return leap, length


@compiled
def _climb(problem: _Problem, now: Array, tolerance: float, max_steps: int, history: Array) -> tuple:
    """Fills the start of `history`, and gives the point, the history's length, the steps and whether it converged."""
    first, history[0] = _step(problem, now)
    known, steps, longest, quiet = 1, 1, 4.0, 0
    while steps < max_steps and quiet < 2:
        second, first_likelihood = _step(problem, first)
        leap, length = _leap(now, first, second, longest, problem.floor)
        now = _step(problem, leap)[0]
        _set_best_tau2(problem, now)
        first, likelihood = _step(problem, now)
        steps += 3
        if likelihood >= first_likelihood:
            longest *= 4 if length == longest else 1
        else:
            now = second
            first, likelihood = _step(problem, now)
            steps += 1
            longest = max(2.0, length / 4)
        quiet = quiet + 1 if likelihood - history[known - 1] < tolerance else 0
        history[known] = likelihood
        known += 1
    return now, known, steps, quiet == 2


def _scaled(group: Group | None, scale: Array) -> _Rows:
    if group is None:
        return _Rows(np.zeros((0, 0)), 0.0, 0.0)
    assert group.joint is not None
    return _Rows(
        np.ascontiguousarray(group.joint / scale / scale[:, None]), float(group.count), group.trace / scale[0] ** 2
    )


def climb(
    problem: Problem, start: Parameters, tolerance: float, max_steps: int, floor: float
) -> tuple[Parameters, list[float], int, bool]:
    """The fields of an `em.Solution`."""
    size, specific = start.W.shape
    variances = np.r_[problem.gene_variance, problem.response_variance]
    scale = np.repeat(np.sqrt(variances), [size, 1])
    loadings = np.zeros((specific + start.S.shape[1], size + 1))
    loadings[:specific, :size] = start.W.T
    loadings[specific:, :size] = start.S.T
    loadings[:specific, size:] = start.beta
    point = np.append(loadings / scale, np.log(np.append(start.sigma2, start.tau2) / variances))
    scaled = _Problem(
        cases=_scaled(problem.foreground[0], scale),
        controls=_scaled(problem.background, scale),
        alpha=float(problem.alpha if problem.background else 0),
        n_genes=float(problem.n_genes),
        n_specific=specific,
        floor=floor,
    )
    history = np.empty(max(max_steps, 0) // 3 + 2)
    point, known, steps, converged = _climb(scaled, point, float(tolerance), int(max_steps), history)

    loadings = point[:-2].reshape(loadings.shape) * scale
    noise = np.exp(point[-2:]) * variances
    found = Parameters(
        S=loadings[specific:, :size].T,
        W=loadings[:specific, :size].T,
        beta=loadings[:specific, size:],
        sigma2=float(noise[0]),
        tau2=noise[1:],
    )
    of_units = np.log(variances) @ [problem.n_rows * problem.n_genes, problem.n_cases] / 2
    return found, (history[:known] - of_units).tolist(), steps, converged
