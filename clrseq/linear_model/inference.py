"""Tests of a fit's coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, stdtr

from ..core.arrays import Array
from .fdr import benjamini_hochberg
from .fitting import LinearFit
from .sums import times


@dataclass(frozen=True)
class Estimate:
    """One number for each gene, with its standard error and its t test."""

    effect: Array
    se: Array
    df: Array
    widening: Array | float = 1.0  # how much further than t's the tail of its null distribution reaches

    @staticmethod
    def unknown(n_genes: int) -> Estimate:
        return Estimate(*np.full((3, n_genes), np.nan))

    def of_genes(self, genes: Array) -> Estimate:
        parts = np.broadcast_arrays(self.effect, self.se, self.df, self.widening)
        return Estimate(*(part[genes] for part in parts))

    def widened(self, widening: Array) -> Estimate:
        """Few tails change, and only theirs are worked out again."""
        wider = replace(self, widening=widening)
        changed = np.flatnonzero(widening != self.widening)
        vars(wider)["pval"] = self.pval.copy()
        wider.pval[changed] = wider.of_genes(changed).pval
        return wider

    @cached_property
    def t(self) -> Array:
        return self.effect / np.maximum(self.se, 1e-12 * np.abs(self.effect) + 1e-300)

    @cached_property
    def pval(self) -> Array:
        return 2 * stdtr(self.df, -np.abs(self.t) / self.widening)

    @cached_property
    def padj(self) -> Array:
        return benjamini_hochberg(self.pval)


def t_test(fit: LinearFit, contrast: Array | int = 0) -> Estimate:
    """Of one term, by its place, or of a weighted sum of terms."""
    weights = np.eye(len(fit.coefficients))[contrast] if isinstance(contrast, int) else np.asarray(contrast, float)
    used = np.flatnonzero(weights)
    weights = weights[used]
    unscaled = fit.unscaled[:, used][:, :, used] @ weights @ weights
    effect = np.where(np.isnan(fit.variance), np.nan, weights @ fit.coefficients[used])
    return Estimate(effect, np.sqrt(unscaled[fit.pattern] * fit.variance), fit.df_total)


def f_test(fit: LinearFit, terms: Array | slice = slice(None)) -> tuple[Array, Array]:
    """The F statistic and p-value for some terms being zero together."""
    coefficients, unscaled = fit.coefficients[terms], fit.unscaled[:, terms][:, :, terms]
    count = len(coefficients)
    is_known = ~np.isnan(unscaled).any(axis=(1, 2), keepdims=True)
    precision = np.linalg.inv(np.where(is_known, unscaled, np.eye(count)))
    explained = (coefficients * times(precision, fit.pattern, coefficients)).sum(axis=0) / count
    statistic = explained / np.maximum(fit.variance, 1e-24 * explained + 1e-300)
    return statistic, fdtrc(count, fit.df_total, statistic)
