"""Running chains, and the rotation-invariant quantities that are kept of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain as concatenated
from itertools import islice

import numpy as np
from scipy.special import ndtr, ndtri

from ...core.arrays import Array
from ...core.notices import track
from ..parameters import Parameters
from ..problem import Problem
from .gibbs import chain, pseudodata

KEPT_DRAWS = 200
LOADING_DRAWS = 2000
_WATCHED_GENES = 50


@dataclass(frozen=True)
class Draws:
    parameters: list[Parameters]  # evenly spaced, for prediction
    loadings: Array  # draws × genes × responses
    watched_genes: Array  # genes × responses: those with the largest loadings
    # Chains × draws × quantities: σ², ‖S‖, ‖W‖, then for each response τ², ‖β‖ and the watched loadings.
    traces: Array


def sample(
    problem: Problem,
    near: Parameters,
    *,
    chains: int,
    draws: int,
    warmup: int,
    seed: int,
) -> Draws:
    groups, total = pseudodata(problem), chains * draws
    watched = np.argsort(-np.abs(near.loadings()), axis=0)[:_WATCHED_GENES]
    runs = (
        islice(chain(problem, groups, near, rng), warmup + draws) for rng in np.random.default_rng(seed).spawn(chains)
    )
    kept, loadings = [], []
    traces: list[Array] = []
    for step, point in zip(
        track(range(chains * (warmup + draws)), "Sampling"), concatenated.from_iterable(runs), strict=True
    ):
        if step % (warmup + draws) < warmup:
            continue
        axes = point.loadings()
        if len(traces) % -(-total // KEPT_DRAWS) == 0:
            kept.append(point)
        if len(traces) % -(-total // LOADING_DRAWS) == 0:
            loadings.append(axes.astype(np.float32))
        by_response = np.vstack([point.tau2, np.linalg.norm(point.beta, axis=0), np.take_along_axis(axes, watched, 0)])
        traces.append(np.r_[point.sigma2, np.linalg.norm(point.S), np.linalg.norm(point.W), by_response.T.ravel()])
    return Draws(kept, np.array(loadings), watched, np.reshape(traces, (chains, draws, -1)))


def predictive_parts(draws: Sequence[Parameters], n_cases: float) -> tuple[Array, Array]:
    """Gene weights, genes × responses × draws, and standard deviations, responses × draws.

    The factor on the variance stands for the uncertainty in the means, which the sampler integrates out.
    """
    weights, variances = zip(*(draw.predictive() for draw in draws), strict=True)
    return np.stack(weights, axis=-1), np.sqrt(np.stack(variances, axis=-1) * (1 + 1 / n_cases))


def mixture_quantile(means: Array, deviations: Array, probability: float) -> Array:
    """Of equal mixtures of normals along the last axis, by bisection."""
    quantiles = means + ndtri(probability) * deviations
    low, high = quantiles.min(axis=-1), quantiles.max(axis=-1)
    for _ in range(20 if means.shape[-1] > 1 else 0):
        middle = (low + high) / 2
        below = ndtr((middle[..., None] - means) / deviations).mean(axis=-1) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
