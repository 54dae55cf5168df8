"""An interval for the ratio of two means, by inverting a test as Fieller did."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..core.arrays import Array

# Of each bound alone.
CONFIDENCE = 0.9
# Ratios and their bounds are cut off here. A denominator that may be zero leaves them unbounded.
LIMIT = 5.0
# The numerator's units are taken to be at least this variable, for their size, against the denominator's.
_LEAST_RELATIVE_VARIANCE = 1.5
_HALVINGS = 24


@dataclass(frozen=True, kw_only=True)
class Mean:
    """Each array has an entry for each ratio."""

    value: Array
    variance: Array  # of the mean
    third: Array  # its third central moment
    units: int


def ratio_with_bounds(top: Mean, bottom: Mean, df: float | None = None) -> tuple[Array, Array, Array]:
    """The ratio, and its lower and upper bound. The two means come from different units."""
    quantile = stdtrit(df or min(top.units, bottom.units) - 1, CONFIDENCE)
    sign = np.where(bottom.value < 0, -1, 1)
    numerator, denominator = sign * top.value, sign * bottom.value

    def too_low(ratio: Array) -> Array:
        """Covariances are skewed upwards, which Hall's (1992) transformation of t allows for."""
        variance = top.variance + ratio**2 * bottom.variance + 1e-100
        t = (numerator - ratio * denominator) / np.sqrt(variance)
        skewness = sign * (top.third - ratio * ratio**2 * bottom.third) / (variance * np.sqrt(variance))
        return t * (1 + skewness * t / 3 + (skewness * t) ** 2 / 27) + skewness / 6 > quantile

    def too_high(ratio: Array) -> Array:
        """If a few extreme units carry the denominator, the numerator's units may lack such ones only by chance."""
        floor = _LEAST_RELATIVE_VARIANCE * ratio**2 * bottom.variance * bottom.units / top.units
        variance = np.maximum(top.variance, floor) + ratio**2 * bottom.variance
        return ratio * denominator - numerator > quantile * np.sqrt(variance)

    estimate = np.clip(numerator / np.maximum(denominator, 1e-300), -LIMIT, LIMIT)
    is_bounded = denominator > quantile * np.sqrt(bottom.variance)
    bounds = []
    for limit, is_rejected in ((-LIMIT, too_low), (LIMIT, too_high)):
        inside, outside = estimate, np.full(len(estimate), limit)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            rejected = is_rejected(middle)
            inside, outside = np.where(rejected, inside, middle), np.where(rejected, middle, outside)
        bounds.append(np.where(np.isnan(estimate), np.nan, np.where(is_bounded, outside, limit)))
    return estimate, bounds[0], bounds[1]
