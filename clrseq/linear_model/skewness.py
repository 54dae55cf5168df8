"""The far tail of a t statistic when neither the gene nor the variable is normal.

A skewed response and a gene with a few extreme values meet by chance far more often than the t distribution says.
The skewness and kurtosis that a correlation has under shuffles follow exactly from those of its two sides (Pitman
1937), and the Cornish-Fisher expansion turns them into the reach of its tail.
"""

import numpy as np
from scipy.special import ndtri

from ..core.arrays import Array

# About where one gene among all becomes a finding. The expansion is not followed further out.
_FURTHEST_Z = 4.5
# Less than this changes a p-value at most twofold, and is what normal data gives by chance.
_IGNORED = 1.03
# About the 99th percentile of the statistic for normal values.
_CLEARLY_NOT_NORMAL = 12


def _shape(values: Array, count: Array) -> tuple[Array, Array]:
    """Each column's skewness, and its kurtosis beyond that of a normal sample."""
    squares = values * values
    total = np.maximum(squares.sum(axis=0), 1e-100)
    skewness = np.sqrt(count) * np.einsum("ij,ij->j", squares, values) / total**1.5
    return skewness, count * np.einsum("ij,ij->j", squares, squares) / total**2 - 3 * (count - 1) / (count + 1)


def tail_widening(variable: Array, values: Array, pval: Array, rows_for_each: float = 1.0) -> Array:
    """The factor, at least 1, by which each gene's t overstates its evidence.

    Both arrays are rows × genes, free of the nuisance, and zero where a value is missing. `variable` is signed so that
    the effect is positive. Where the rows are a selection, each stands for `rows_for_each`.
    """
    held = np.maximum(np.count_nonzero(values, axis=0), 4).astype(float)
    variable_skewness, variable_kurtosis = _shape(variable, held)
    value_skewness, value_kurtosis = _shape(values, held)
    n = held * rows_for_each
    skewness = variable_skewness * value_skewness * np.sqrt(n - 1) / (n - 2)
    kurtosis = variable_kurtosis * value_kurtosis * (n + 1) * (n - 1) / (n * (n - 2) * (n - 3))
    z = np.clip(-ndtri(pval / 2), np.sqrt(3), _FURTHEST_Z)
    reach = 1 + skewness * (z**2 - 1) / (6 * z) + np.maximum(kurtosis, 0) * (z**2 - 3) / 24
    return np.fmax(reach / _IGNORED, 1)


def is_far_from_normal(values: Array) -> Array:
    """For each column, by Jarque and Bera's test. Gaps are zeros."""
    count = np.maximum(np.count_nonzero(values, axis=0), 4)
    skewness, kurtosis = _shape(values, count)
    return count * (skewness**2 / 6 + kurtosis**2 / 24) > _CLEARLY_NOT_NORMAL
