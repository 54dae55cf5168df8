"""The total and the shared predictor: ridge regression with one penalty for shared variation and one for the rest.

Both penalties maximise the marginal likelihood of the training cases.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.fitted import Predictor
from ..model.moments import StudyMoments
from ..model.problem import Group, isolate, own_offsets

# As multiples of the mean eigenvalue of each part.
_PENALTIES = np.r_[np.logspace(-3, 5, 49), 1e12]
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


def _spectrum(cases: Group, shared: Array, image: Array, cross: Array, freedom: int) -> _Spectrum:
    scatter, size = cases.scatter, cases.scatter.size
    if min(freedom, size) > _MOST_COMPONENTS or (scatter.gram is None and freedom * size > _MOST_VALUES):

        def rest(vectors: Array) -> Array:
            product = scatter.dot(vectors - shared @ (shared.T @ vectors))
            return product - shared @ (shared.T @ product)

        return _approximate(rest, cross, min(freedom, size), cases.trace - float(np.vdot(shared, image)))
    values, vectors = scatter.eigen(without=shared)
    kept = values > 1e-10 * cases.trace
    return _Spectrum(values[kept], vectors[:, kept])


def _weights(cases: Group, response: int, freedom: int, shared: Array) -> tuple[Array, Array, float]:
    """The genes' weights in the total model and in the shared one, and the total model's noise."""
    image, with_response = cases.scatter.dot(shared), cases.cross[:, response]
    # Columns: the shared scores, then the response.
    cross = np.column_stack([image, with_response])
    squares = np.vstack([shared.T @ cross, np.r_[shared.T @ with_response, cases.squares[response, response]]])
    if freedom < 1 or not squares[-1, -1] > 0:
        return np.zeros(len(shared)), np.zeros(len(shared)), 0.0
    cross -= shared @ (shared.T @ cross)
    rest = _spectrum(cases, shared, image, cross, freedom)
    along = rest.vectors.T @ cross
    shared_penalties = _PENALTIES * (np.trace(squares[:-1, :-1]) / max(shared.shape[1], 1) or 1)

    def best_given(penalty: float) -> tuple[float, Array]:
        """The least deviance over the shared penalties, and the weights there."""
        shrunk = along / (rest.values + penalty)[:, None]
        left = squares - along.T @ shrunk
        values, vectors = np.linalg.eigh(left[:-1, :-1])
        values, link = np.maximum(values, 0), vectors.T @ left[:-1, -1]
        slopes = link / (values + shared_penalties[:, None])
        deviance = freedom * np.log(np.maximum(left[-1, -1] - slopes @ link, 1e-12 * squares[-1, -1]))
        deviance += np.log1p(values / shared_penalties[:, None]).sum(axis=1)
        deviance += np.log1p(rest.values / penalty).sum() + rest.others * np.log1p(rest.other_value / penalty)
        on_shared = vectors @ slopes[np.argmin(deviance)]
        return float(deviance.min()), np.r_[on_shared, shrunk[:, -1] - shrunk[:, :-1] @ on_shared]

    typical = (rest.values.sum() + rest.others * rest.other_value) / max(len(rest.values) + rest.others, 1)
    total = min((best_given(penalty) for penalty in _PENALTIES * (typical or 1)), key=lambda found: found[0])[1]
    on_shared, on_rest = np.split(total, [shared.shape[1]])
    weights = shared @ on_shared + rest.vectors @ on_rest
    noise = np.sqrt(max(squares[-1, -1] - weights @ with_response, 0) / freedom)
    return weights, shared @ best_given(np.inf)[1][: shared.shape[1]], float(noise)


class Ridges(NamedTuple):
    total: Predictor
    shared: Predictor
    noise: Array  # the total model's estimate of each response's standard deviation, given the genes


def total_and_shared(training: StudyMoments, shared: Array) -> Ridges:
    """`shared` is an orthonormal basis of the shared variation."""
    k, weights, intercepts, noise = training.n_responses, [], [], np.zeros(training.n_responses)
    for response in range(k):
        moments = training.with_response(response)
        cases, freedom = isolate(moments, k, response)
        expression, own = own_offsets(moments, k)
        *both, noise[response] = _weights(cases, response, freedom, shared)
        weights.append(np.column_stack(both))
        intercepts.append(own[:, [response]] - expression @ weights[-1])
    total, shared_only = map(Predictor, np.transpose(weights), np.transpose(intercepts))
    return Ridges(total, shared_only, noise)
