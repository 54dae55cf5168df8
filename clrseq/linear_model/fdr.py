"""The false discovery rate."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array

# The rate at which a gene or a set counts as a finding.
FDR = 0.05


def benjamini_hochberg(p_values: Array) -> Array:
    """Adjusted p-values. NaN stays NaN, and does not count as a test."""
    # SciPy has this too, but importing `scipy.stats` takes longer than a small fit.
    tested = np.flatnonzero(~np.isnan(p_values))
    order = tested[np.argsort(p_values[tested])[::-1]]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted
