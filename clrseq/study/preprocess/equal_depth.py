"""Counts on a log scale whose expected value does not depend on a row's depth, and their precision.

The mean of log(1 + count / size) falls with depth wherever counts are low, so depth would pass for biology. Thinning
every row to one depth removes that exactly, whatever the genes' dispersion. In place of one random thinning, each count
gets the mean over all of them, of a harmonic number. That grows as the logarithm does, and is zero for a zero.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import exp1

from ...core.arrays import Array, Rows, stored_values, weighted_squares, with_values
from ...linear_model import Weights

_COUNTS_IN_TABLE = 64
# The formula stays unbiased for a row of half the common depth, but for none shallower.
_LARGEST_SHARE = 2.0
# One failed library must not set the depth for all. These are a quantile of the sizes, and a share of their median.
_SHALLOWEST_QUANTILE = 0.005
_LEAST_COMMON_SIZE = 1 / 30
_STEADY_SHARE = 0.6
_DISPERSION_RANGE = (0.01, 2.0)
# Genes whose variance is this many doublings from half Poisson and half biology all have the same weights.
_WEIGHT_DOUBLINGS = 6


def _thinned_small(counts: Array, row: Array, shares: Array) -> Array:
    """From a table, between whose whole counts it interpolates. A larger count gets the table's last value."""
    steps = np.arange(1, _COUNTS_IN_TABLE + 2)
    increments = (1 - np.cumprod(np.broadcast_to(1 - shares[:, None], (len(shares), len(steps))), axis=1)) / steps
    capped = np.minimum(counts, _COUNTS_IN_TABLE)
    whole = capped.astype(np.int32)
    places = row * len(steps) + whole
    values = (np.cumsum(increments, axis=1) - increments).take(places)
    if (capped != whole).any():
        values += (capped - whole) * increments.take(places)
    return values


def _thinned_large(counts: Array, shares: Array) -> Array:
    """Right only for counts beyond the table."""
    halves = np.add(counts, 0.5, dtype=float)
    with np.errstate(divide="ignore"):
        reach = halves * -np.log1p(-np.minimum(shares, 1))
    halves *= shares
    values = np.log(halves, out=halves)
    values += np.euler_gamma
    is_near_zero = (reach < 20) & (counts > _COUNTS_IN_TABLE)
    values[is_near_zero] += exp1(reach[is_near_zero])
    return values


def thinned(counts: Rows, shares: Array) -> Rows:
    """The mean of 1 + 1/2 + … + 1/k, where k is what is left of a count when each row keeps a share of its reads."""
    row = np.arange(len(shares), dtype=np.int32)
    row = np.repeat(row, np.diff(counts.indptr)) if sparse.issparse(counts) else row[:, None]
    values = stored_values(counts)
    if shares.max(initial=0) > _LARGEST_SHARE:
        values = values * np.maximum(shares / _LARGEST_SHARE, 1)[row]
        shares = np.minimum(shares, _LARGEST_SHARE)
    result, is_large = _thinned_small(values, row, shares), values > _COUNTS_IN_TABLE
    if sparse.issparse(counts):
        result[is_large] = _thinned_large(values[is_large], shares[row[is_large]])
        return with_values(counts, result)
    return np.where(is_large, _thinned_large(values, shares[row]), result) if is_large.any() else result


def _expected(mean: Array) -> Array:
    """The mean thinned value of Poisson counts that have this mean at the common depth."""
    return exp1(mean) + np.log(mean) + np.euler_gamma


def _mean_and_dispersion(counts: Array, sizes: Array) -> tuple[Array, Array]:
    """Each gene's mean at a size of 1, and its squared biological coefficient of variation."""
    mean = counts.sum(axis=0, dtype=float) / sizes.sum()
    squares = weighted_squares(counts, 1 / sizes) - mean**2 * sizes.sum()
    scale = mean**2 * (sizes.sum() - sizes @ sizes / sizes.sum())
    return mean, (squares - (len(sizes) - 1) * mean) / np.maximum(scale, 1e-300)


def _sums_of_steady_genes(counts: Array, sizes: Array) -> Array:
    """Sizes that are linear in the counts, so that thinning cannot bias them."""
    for _ in range(2):
        mean, dispersion = _mean_and_dispersion(counts, sizes)
        like = pd.Series(dispersion).groupby(np.floor(np.log2(mean + 1e-3)))
        is_steady = dispersion <= like.transform("quantile", _STEADY_SHARE).to_numpy()
        sums = np.einsum("ij,j->i", counts, is_steady / (1 + 0.1 * mean))
        if not (sums > 0).all():
            break
        sizes = sums * sizes.sum() / sums.sum()
    return sizes


def correction_of_tmm(counts: Array, sizes: Array, totals: Array) -> Callable[[Array], Array]:
    """TMM compares only the genes that were seen, so it overrates shallow rows. This gives the factor for any total."""
    logs = np.log(totals)

    def powers(totals: Array) -> Array:
        return np.vander(np.clip(np.log(totals), logs.min(), logs.max()) - logs.mean(), 3)

    apart = np.log(_sums_of_steady_genes(counts, sizes) / sizes)
    trend = np.linalg.lstsq(powers(totals), apart - apart.mean(), rcond=1e-6)[0]
    return lambda totals: np.exp(powers(totals) @ trend)


@dataclass(frozen=True)
class EqualDepth:
    common_size: float
    mean: Array  # of each gene, at a size of 1
    dispersion: float

    @staticmethod
    def of(counts: Array, sizes: Array) -> EqualDepth:
        mean, dispersion = _mean_and_dispersion(counts, sizes)
        shallowest = np.quantile(sizes, _SHALLOWEST_QUANTILE, method="lower")
        typical = np.median(sizes)
        of_abundant = np.median(dispersion[mean >= np.quantile(mean, 0.75)])
        return EqualDepth(
            common_size=float(np.clip(_LARGEST_SHARE * shallowest, _LEAST_COMMON_SIZE * typical, typical)),
            mean=mean,
            dispersion=float(np.clip(of_abundant, *_DISPERSION_RANGE)),
        )

    def thinned(self, counts: Rows, sizes: Array) -> Rows:
        return thinned(counts, self.common_size / sizes)

    @property
    def line(self) -> tuple[Array, Array]:
        """The intercepts and slopes that put thinned values on the scale of log(1 + count / size), at each mean."""
        mean = np.maximum(self.mean, 1e-6)
        left = mean * self.common_size
        slope = mean / (1 + mean) / -np.expm1(-left)
        return np.log1p(mean) - slope * _expected(left), slope

    def counting_variance(self, thinned_mean: Array) -> Array:
        """What counting alone makes a thinned value vary, at a size of 1."""
        logs = np.linspace(-12, 20, 321)
        mean = np.exp(np.interp(thinned_mean, _expected(np.exp(logs)), logs))
        return self.common_size * np.expm1(-mean) ** 2 / mean

    def weights(self, sizes: Array) -> Weights:
        """A value's variance is about 1 / (mean × size) + dispersion."""
        doublings = np.log2(np.maximum(self.mean * self.dispersion, 1e-9))
        levels, pattern = np.unique(
            np.clip(np.rint(doublings), -_WEIGHT_DOUBLINGS, _WEIGHT_DOUBLINGS), return_inverse=True
        )
        table = 1 / (1 + 1 / np.outer(sizes, 2**levels))
        return Weights(table / table.mean(axis=0), pattern)
