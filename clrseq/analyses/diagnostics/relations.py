"""How much of some scores a column explains."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from ...core.arrays import Array, orthonormal, with_intercept

DEPTH, DETECTED = "(depth)", "(detected genes)"
# A column drives a dimension or a gene if it explains this much of it.
DRIVING_R2 = 0.4
DRIVING_PVAL = 1e-4
_FEWEST_DF = 4
_COLUMNS_OF_USUAL_SHEET = 10


def for_sheet(pval: float, n_columns: int) -> float:
    """A threshold that gives a wide sheet no more false alarms than a usual one."""
    return pval / max(1, n_columns / _COLUMNS_OF_USUAL_SHEET)


def without(basis: Array, values: Array) -> Array:
    """What an orthonormal basis leaves of the values."""
    return values - basis @ (basis.T @ values)


def _basis(columns: Array) -> Array:
    if columns.shape[1] > 1:
        return orthonormal(columns)
    squares = float(np.vdot(columns, columns))
    return columns / np.sqrt(squares) if squares > 1e-9 * len(columns) else columns[:, :0]


def explained(scores: Array, columns: Sequence[Array], nuisance: Array) -> tuple[Array, Array]:
    """Each encoded column's adjusted R² for each score beyond the nuisance, and its p-value. NaN if it cannot be told.

    Columns that lack the same rows share most of the work.
    """
    shares = np.full((len(columns), scores.shape[1]), np.nan)
    used, left = np.ones((2, len(columns), 1))
    has_scores = ~np.isnan(scores).any(axis=1)
    by_rows = defaultdict(list)
    for index, column in enumerate(columns):
        by_rows[(has_scores & ~np.isnan(column[:, 0])).tobytes()].append(index)
    for rows, members in by_rows.items():
        known = np.frombuffer(rows, bool)
        if known.sum() <= _FEWEST_DF:
            continue
        base = orthonormal(with_intercept(nuisance[known]))
        residuals = without(base, scores[known])
        squares = np.maximum((residuals**2).sum(axis=0), 1e-300)
        for index in members:
            basis = _basis(without(base, columns[index][known]))
            df = len(base) - base.shape[1] - basis.shape[1]
            if basis.size and df >= max(_FEWEST_DF, basis.shape[1]):
                shares[index] = ((basis.T @ residuals) ** 2).sum(axis=0) / squares
                used[index] = basis.shape[1]
                left[index] = df
    shares = np.minimum(shares, 1 - 1e-12)
    return 1 - (1 - shares) * (left + used) / left, fdtrc(used, left, shares / used / ((1 - shares) / left))
