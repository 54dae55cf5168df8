"""How much of some scores a column explains."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ...core.arrays import Array, orthonormal, with_intercept

DEPTH, DETECTED = "(depth)", "(detected genes)"
# A column drives a dimension or a gene if it explains this much of it.
DRIVING_R2 = 0.4
DRIVING_PVAL = 1e-4
_MOST_LEVELS = 30
_FEWEST_DF = 4


def as_columns(values: pd.Series) -> Array | None:
    """Standardised numbers, or an indicator for each level; NaN where missing. None if the column is of no use."""
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(float, na_value=np.nan, copy=True)
        numbers[~np.isfinite(numbers)] = np.nan
        known = numbers[~np.isnan(numbers)]
        return ((numbers - known.mean()) / known.std())[:, None] if len(known) and np.ptp(known) > 0 else None
    codes, levels = pd.factorize(values)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        return None
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(levels)))


def explained(scores: Array, columns: Array, nuisance: Array) -> tuple[Array, Array]:
    """For each score, the adjusted R² of the columns beyond the nuisance, and its p-value. NaN if it cannot be told."""
    known = ~np.isnan(columns).any(axis=1) & ~np.isnan(scores).any(axis=1)
    unknown = np.full(scores.shape[1], np.nan), np.full(scores.shape[1], np.nan)
    if known.sum() <= _FEWEST_DF:
        return unknown
    base = orthonormal(with_intercept(nuisance[known]))
    scores, columns = (each[known] - base @ (base.T @ each[known]) for each in (scores, columns))
    basis, before = orthonormal(columns), int(known.sum()) - base.shape[1]
    used, after = basis.shape[1], before - basis.shape[1]
    if not used or after < max(_FEWEST_DF, used):
        return unknown
    share = np.minimum(((basis.T @ scores) ** 2).sum(axis=0) / np.maximum((scores**2).sum(axis=0), 1e-300), 1 - 1e-12)
    return 1 - (1 - share) * before / after, fdtrc(used, after, share / used / ((1 - share) / after))
