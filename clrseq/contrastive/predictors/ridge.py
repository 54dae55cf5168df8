"""The total and the shared predictor: ridge regression with one penalty for shared variation and one for the rest.

Each pair of penalties is weighed by the marginal likelihood of the training cases, under a prior that is flat on
how the response's variance divides between noise and the two parts. With many cases that picks the likeliest pair.
With a handful, it keeps a pair that happens to fit them exactly from being trusted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...core.arrays import Array
from ..fitted import Predictor
from ..moments import StudyMoments
from ..problem import Group, isolate, own_offsets

# The variance of the response that a part explains, as a multiple of the noise's.
_RATIOS = np.logspace(-6, 5, 56)
# Past these sizes, the leading components and the directions that the response points to stand in for all.
_MOST_COMPONENTS = 2500
_MOST_VALUES = 30_000_000
_LEADING = 120
_KRYLOV_STEPS = 12


@dataclass(frozen=True)
class _Spectrum:
    """The principal components of what the shared basis leaves of the cases."""

    values: Array
    vectors: Array
    # Components that were not found, taken to be equal.
    others: int = 0
    other_value: float = 0.0


def _approximate(rest: Callable[[Array], Array], start: Array, rank: int, trace: float) -> _Spectrum:
    probe = np.random.default_rng(0).standard_normal((len(start), _LEADING))
    blocks = [np.linalg.qr(rest(np.linalg.qr(rest(probe))[0]))[0]]
    for _ in range(_KRYLOV_STEPS):
        known = np.hstack(blocks)
        for _ in range(2):
            start = np.linalg.qr(start - known @ (known.T @ start))[0]
        blocks.append(start)
        start = rest(start)
    basis = np.hstack(blocks)
    values, vectors = np.linalg.eigh(basis.T @ rest(basis))
    kept = values > 1e-10 * values[-1]
    others = max(rank - int(kept.sum()), 1)
    return _Spectrum(values[kept], basis @ vectors[:, kept], others, max(trace - values.sum(), 0) / others)


def _spectrum(cases: Group, shared: Array, image: Array, cross: Array, df: int) -> _Spectrum:
    scatter, size = cases.scatter, cases.scatter.size
    if min(df, size) > _MOST_COMPONENTS or (scatter.gram is None and df * size > _MOST_VALUES):

        def rest(vectors: Array) -> Array:
            product = scatter.dot(vectors - shared @ (shared.T @ vectors))
            return product - shared @ (shared.T @ product)

        return _approximate(rest, cross, min(df, size), cases.trace - float(np.vdot(shared, image)))
    values, vectors = scatter.eigen(without=shared)
    kept = values > 1e-10 * cases.trace
    return _Spectrum(values[kept], vectors[:, kept])


def _weights(cases: Group, response: int, df: int, shared: Array, in_controls: float) -> tuple[Array, Array, float]:
    """The genes' weights in the total model and in the shared one, and the total model's noise."""
    image, with_response = cases.scatter.dot(shared), cases.cross[:, response]
    # Columns: the shared scores, then the response.
    cross = np.column_stack([image, with_response])
    squares = np.vstack([shared.T @ cross, np.r_[shared.T @ with_response, cases.squares[response, response]]])
    if df < 1 or not squares[-1, -1] > 0:
        return np.zeros(len(shared)), np.zeros(len(shared)), 0.0
    cross -= shared @ (shared.T @ cross)
    rest = _spectrum(cases, shared, image, cross, df)
    along = rest.vectors.T @ cross
    count = shared.shape[1]
    # A handful of cases may by chance hardly vary along the shared axes, which new ones will.
    shared_size = max(np.trace(squares[:-1, :-1]) / df, in_controls) or 1
    rest_size = (rest.values.sum() + rest.others * rest.other_value) / df or 1

    def given(ratio: float) -> tuple[float, Array]:
        """For one penalty on the rest: the log posterior, and the mean weights over the shared penalties."""
        inverse = ratio / (ratio * rest.values + rest_size)
        shrunk = along * inverse[:, None]
        left = squares - along.T @ shrunk
        values, vectors = np.linalg.eigh(left[:-1, :-1])
        values, link, penalties = np.maximum(values, 0), vectors.T @ left[:-1, -1], shared_size / _RATIOS[:, None]
        slopes = link / (values + penalties)
        deviance = df * np.log(np.maximum(left[-1, -1] - slopes @ link, 1e-12 * squares[-1, -1]))
        deviance += np.log1p(values / penalties).sum(axis=1) + np.log1p(rest.values * ratio / rest_size).sum()
        deviance += rest.others * np.log1p(rest.other_value * ratio / rest_size)
        parts = 3 if ratio else 2
        posterior = np.log(_RATIOS * (ratio or 1)) - parts * np.log1p(_RATIOS + ratio) - deviance / 2
        on_shared = vectors @ (softmax(posterior) @ slopes)
        return float(np.logaddexp.reduce(posterior)), np.r_[on_shared, shrunk[:, -1] - shrunk[:, :-1] @ on_shared]

    posteriors, candidates = zip(*map(given, _RATIOS), strict=True)
    total = softmax(posteriors) @ np.array(candidates)
    on_shared, on_rest = np.split(total, [count])
    weights = shared @ on_shared + rest.vectors @ on_rest
    noise = np.sqrt(max(squares[-1, -1] - weights @ with_response, 0) / df)
    return weights, shared @ given(0)[1][:count], float(noise)


class Ridges(NamedTuple):
    total: Predictor
    shared: Predictor
    noise: Array  # the total model's estimate of each response's standard deviation, given the genes


def total_and_shared(training: StudyMoments, shared: Array) -> Ridges:
    """`shared` is an orthonormal basis of the shared variation."""
    k, weights, intercepts, noise = training.n_responses, [], [], np.zeros(training.n_responses)
    controls = training.background
    in_controls = float(np.vdot(shared, controls.scatter.dot(shared))) / controls.count if controls else 0.0
    for response in range(k):
        moments = training.with_response(response)
        cases, df = isolate(moments, k, response)
        expression, own = own_offsets(moments, k)
        *both, noise[response] = _weights(cases, response, df, shared, in_controls)
        weights.append(np.column_stack(both))
        intercepts.append(own[:, [response]] - expression @ weights[-1])
    total, shared_only = map(Predictor, np.transpose(weights), np.transpose(intercepts))
    return Ridges(total, shared_only, noise)
