"""From a linear prediction to a probability or a count, by a curve that is fitted to held-out predictions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from ...core.arrays import Array

_NEWTON_STEPS = 100
# A count's curve is exponential, so it is not followed further than this share of its range beyond the data.
_REACH = 0.5


def working_response(values: Array, family: str) -> Array:
    """What the linear model is fitted to."""
    return np.log1p(values) if family == "poisson" else values


@dataclass(frozen=True)
class Link:
    family: str
    intercept: float = 0.0
    slope: float = 1.0
    # For two values: what they are. For a count: how far the curve is followed.
    low: float = 0.0
    high: float = 0.0

    def __call__(self, linear: Array) -> Array:
        """The probability of the higher value, or the expected count."""
        if self.family == "binomial":
            return expit(self.intercept + self.slope * linear)
        if self.family == "poisson":
            return np.exp(self.intercept + self.slope * np.clip(linear, self.low, self.high))
        return linear


def _line(x: Array, y: Array, family: str) -> tuple[float, float]:
    """Logistic or Poisson regression on one variable. The slope is never negative: that could only be chance."""

    def loss(eta: Array) -> float:
        with np.errstate(over="ignore"):
            return float(((np.logaddexp(0, eta) if family == "binomial" else np.exp(eta)) - y * eta).sum())

    mean, spread = max(float(y.mean()), 1e-9), float(x.std())
    flat = float(np.log(mean / (1 - mean) if family == "binomial" else mean))
    if not spread > 0:
        return flat, 0.0
    design, line = np.column_stack([np.ones(len(x)), (x - x.mean()) / spread]), np.array([flat, 0.0])
    for _ in range(_NEWTON_STEPS):
        fitted = expit(design @ line) if family == "binomial" else np.exp(design @ line)
        weights = fitted * (1 - fitted) if family == "binomial" else fitted
        step = np.linalg.solve((design.T * weights) @ design + 1e-9 * np.eye(2), design.T @ (y - fitted))
        while loss(design @ (line + step)) > loss(design @ line) and np.abs(step).max() > 1e-10:
            step /= 2
        line += step
        if np.abs(step).max() <= 1e-10:
            break
    return (float(line[0] - line[1] * x.mean() / spread), float(line[1] / spread)) if line[1] > 0 else (flat, 0.0)


def fit_link(linear: Array, observed: Array, family: str, values: tuple[float, float]) -> Link:
    """`values` are the response's least and greatest."""
    if family == "binomial":
        # Platt's targets stop short of 0 and 1, so that a small, separable study does not claim certainty.
        is_high = observed == values[1]
        targets = np.where(is_high, (is_high.sum() + 1) / (is_high.sum() + 2), 1 / ((~is_high).sum() + 2))
        return Link(family, *_line(linear, targets, family), *values)
    if family == "poisson":
        reach = _REACH * float(np.ptp(linear))
        return Link(family, *_line(linear, observed, family), float(linear.min() - reach), float(linear.max() + reach))
    return Link(family)


def area_under_curve(score: Array, is_high: Array) -> float:
    high, low = int(is_high.sum()), int((~is_high).sum())
    ranks = pd.Series(score).rank().to_numpy()
    return float((ranks[is_high].sum() - high * (high + 1) / 2) / (high * low)) if high and low else np.nan


def deviance_explained(expected: Array, counts: Array, baseline: Array | float) -> float:
    def deviance(mean: Array | float) -> float:
        return float((xlogy(counts, counts) - xlogy(counts, mean) - counts + mean).sum())

    return 1 - deviance(expected) / deviance(baseline)
