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

from ...core.arrays import Array, dense
from ..fitted import Predictor
from ..moments import StudyMoments
from ..problem import Group, isolate, own_offsets
from ..scatter import Scatter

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
    vectors: list[Array]  # as the factors of a product, which costs less to apply than to form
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
    return _Spectrum(values[kept], [basis, vectors[:, kept]], others, max(trace - values.sum(), 0) / others)


def _among_rows(scatter: Scatter, shared: Array, least: float) -> _Spectrum:
    """From the rows' products with one another, which needs weights that are not negative."""
    rows = np.concatenate([dense(rows) * np.sqrt(weights)[:, None] for rows, weights in scatter.terms])
    rows -= (rows @ shared) @ shared.T
    values, vectors = np.linalg.eigh(rows @ rows.T)
    first = np.searchsorted(values, least, side="right")
    return _Spectrum(values[first:], [rows.T, vectors[:, first:] / np.sqrt(values[first:])])


def _spectrum(cases: Group, shared: Array, image: Array, cross: Array, df: int) -> _Spectrum:
    scatter, size = cases.scatter, cases.scatter.size
    if min(df, size) > _MOST_COMPONENTS or (scatter.gram is None and df * size > _MOST_VALUES):

        def rest(vectors: Array) -> Array:
            product = scatter.dot(vectors - shared @ (shared.T @ vectors))
            return product - shared @ (shared.T @ product)

        return _approximate(rest, cross, min(df, size), cases.trace - float(np.vdot(shared, image)))
    weights = np.concatenate([[], *(weights for _, weights in scatter.terms)])
    if scatter.gram is None and len(weights) < size and (weights >= 0).all():
        return _among_rows(scatter, shared, 1e-10 * cases.trace)
    values, vectors = scatter.eigen(without=shared)
    kept = values > 1e-10 * cases.trace
    return _Spectrum(values[kept], [vectors[:, kept]])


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
    along = np.linalg.multi_dot([cross.T, *rest.vectors]).T
    # A handful of cases may by chance hardly vary along the shared axes, which new ones will.
    shared_size = max(np.trace(squares[:-1, :-1]) / df, in_controls) or 1
    rest_size = (rest.values.sum() + rest.others * rest.other_value) / df or 1

    # Arrays run over the penalties on the rest, and then over those on the shared part. The first shuts the rest out.
    ratios = np.r_[0, _RATIOS][:, None]
    shrunk = along * (ratios / (ratios * rest.values + rest_size))[:, :, None]
    left = squares - along.T @ shrunk
    values, vectors = np.linalg.eigh(left[:, :-1, :-1])
    values = np.maximum(values, 0)[:, None, :]
    link = left[:, None, :-1, -1] @ vectors
    penalties = shared_size / _RATIOS[:, None]
    slopes = link / (values + penalties)
    deviance = df * np.log(np.maximum(left[:, -1, -1:] - (slopes * link).sum(axis=2), 1e-12 * squares[-1, -1]))
    deviance += np.log1p(values / penalties).sum(axis=2)
    deviance += np.log1p(rest.values * ratios / rest_size).sum(axis=1, keepdims=True)
    deviance += rest.others * np.log1p(rest.other_value * ratios / rest_size)
    prior = np.log(_RATIOS * np.where(ratios, ratios, 1)) - np.where(ratios, 3, 2) * np.log1p(_RATIOS + ratios)
    posterior = prior - deviance / 2
    on_shared = np.einsum("rij,rj->ri", vectors, np.einsum("rs,rsj->rj", softmax(posterior, axis=1), slopes))
    on_rest = shrunk[:, :, -1] - np.einsum("rij,rj->ri", shrunk[:, :, :-1], on_shared)

    shares = softmax(np.logaddexp.reduce(posterior[1:], axis=1))
    weights = shared @ (shares @ on_shared[1:]) + np.linalg.multi_dot([*rest.vectors, shares @ on_rest[1:]])
    noise = np.sqrt(max(squares[-1, -1] - weights @ with_response, 0) / df)
    return weights, shared @ on_shared[0], float(noise)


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
