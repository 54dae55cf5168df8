"""The false discovery rate."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array


def benjamini_hochberg(p_values: Array) -> Array:
    # SciPy has this too, but importing `scipy.stats` takes longer than a small fit.
    order = np.argsort(p_values)[::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted
