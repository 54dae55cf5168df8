"""A natural spline of the response in place of a line: any dependence, a bend, and the curve's shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ...core.arrays import Array
from ...linear_model import Estimate, ModelMatrix, benjamini_hochberg, f_test
from ...linear_model.fdr import FDR
from ...linear_model.splines import natural_spline
from .regression import Regression
from .slopes import are_independent, moderated, slope_of
from .values import Values

_MOST_COLUMNS = 3
_ROWS_FOR_EACH_COLUMN = 3
# The few rows at an end: three, or this share of many, but never over an eighth.
_SHARE_AT_END = 0.02
# Without them, a statistic that falls to under this share of itself was their doing.
_LOST = 0.5
_POINTS = 101
# A peak or a dip comes back by at least this share of the curve's whole range.
_RETURN = 1 / 3


def knots_for(response: Array) -> Array:
    """As R's `ns` places them, with as many as the distinct values support. Ties fall back on the distinct values."""
    distinct = np.unique(response)
    count = max(min(_MOST_COLUMNS, len(distinct) - 1, len(response) // _ROWS_FOR_EACH_COLUMN), 1)
    shares = np.linspace(0, 1, count + 1)
    knots = np.quantile(response, shares)
    return knots if (np.diff(knots) > 0).all() else np.quantile(distinct, shares)


@dataclass(frozen=True)
class CurveFit:
    knots: Array
    coefficients: Array  # of `natural_spline`'s columns
    pval: Array
    bend_pval: Array


def _orthogonal(spline: Array) -> tuple[Array, Array]:
    """The line and then bends that are uncorrelated with it, and the matrix that takes their coefficients back."""
    columns, triangle = np.linalg.qr(spline - spline.mean(axis=0))
    return columns, np.linalg.inv(triangle)


def _f_tests(regression: Regression, trend: Array | None, widen: bool) -> list[tuple[Array, Array]]:
    """F and p for the whole curve, and for its bends."""
    fit, tests = moderated(regression.fit, trend, regression.values.least_variance), []
    for first in (0, 1):
        statistic, pval = f_test(fit, slice(first, None))
        if widen:
            tested = fit.coefficients * (np.arange(len(fit.coefficients)) >= first)[:, None]
            widened = statistic / regression.widening(tested, pval) ** 2
            pval = fdtrc(len(fit.coefficients) - first, fit.df_total, widened)
        tests.append((statistic, pval))
    return tests


def _on_independent_rows(
    values: Values, response: Array, columns: Array, covariates: Array, trend: Array | None
) -> tuple[Array, Array, Array]:
    whole = Regression(values, ModelMatrix.of(columns, covariates), np.arange(len(response)))
    tests = _f_tests(whole, trend, widen=True)
    pvals = [pval for _, pval in tests]
    few = min(max(3, int(_SHARE_AT_END * len(response))), len(response) // 8)
    ordered = np.sort(response)
    for rows in (response >= ordered[few], response <= ordered[-1 - few]):
        if rows.all() or values.n_rows > len(values.held):
            continue
        # Dropping an end may leave fewer distinct values than the curve has columns.
        spline = (
            natural_spline(response[rows], knots_for(response[rows])) if np.ptp(response[rows]) else columns[rows, :0]
        )
        if spline.shape[1] < 2:
            pvals[1] = np.where(np.isnan(pvals[1]), np.nan, 1.0)
            continue
        rest = Regression(
            values.of_rows(rows), ModelMatrix.of(_orthogonal(spline)[0], covariates[rows]), whole.units[rows]
        )
        for index, (statistic, pval) in enumerate(_f_tests(rest, trend, widen=False)):
            is_theirs = (pvals[index] < FDR) & (statistic < _LOST * tests[index][0])
            pvals[index] = np.where(is_theirs, np.maximum(pval, pvals[index]), pvals[index])
    return whole.fit.coefficients, *pvals  # type: ignore[return-value]


def _simes(tests: list[Estimate]) -> Array:
    ordered = np.sort([test.pval for test in tests], axis=0)
    return np.fmin.reduce(ordered * len(tests) / np.arange(1, len(tests) + 1)[:, None]).clip(max=1)


def fit_curves(values: Values, response: Array, covariates: Array, units: Array, trend: Array | None) -> CurveFit:
    knots = knots_for(response)
    columns, back = _orthogonal(natural_spline(response, knots))
    if columns.shape[1] > 1 and are_independent(units):
        coefficients, pval, bend_pval = _on_independent_rows(values, response, columns, covariates, trend)
        return CurveFit(knots, back @ coefficients, pval, bend_pval)
    # A few samples cannot give the covariance of their own curves, so each column is tested apart.
    tests = [
        slope_of(values, column, np.hstack([covariates, np.delete(columns, index, axis=1)]), units).test(trend)
        for index, column in enumerate(columns.T)
    ]
    bend_pval = _simes(tests[1:]) if tests[1:] else np.full(len(tests[0].effect), np.nan)
    return CurveFit(knots, back @ [test.effect for test in tests], _simes(tests), bend_pval)


def curve_columns(curves: CurveFit) -> dict[str, Array]:
    padj = benjamini_hochberg(curves.pval)
    grid = np.linspace(curves.knots[0], curves.knots[-1], _POINTS)
    heights = natural_spline(grid, curves.knots) @ np.nan_to_num(curves.coefficients)
    heights -= heights[0]
    change, highest, lowest = heights[-1], heights.max(axis=0), heights.min(axis=0)
    peak, dip = highest - np.maximum(change, 0), np.minimum(change, 0) - lowest
    turns = (np.maximum(peak, dip) > _RETURN * (highest - lowest)) & (curves.bend_pval < FDR)
    shape = np.where(turns, np.where(peak > dip, "peak", "dip"), np.where(change > 0, "rising", "falling"))

    progress = heights / np.where(change == 0, np.inf, change)
    after, genes = np.maximum((progress >= 0.5).argmax(axis=0), 1), np.arange(len(change))
    below, above = progress[after - 1, genes], progress[after, genes]
    half = grid[after - 1] + (grid[1] - grid[0]) * (0.5 - below) / np.maximum(above - below, 1e-300)
    return {
        "curve_pval": curves.pval,
        "curve_padj": padj,
        "bend_pval": curves.bend_pval,
        "bend_padj": benjamini_hochberg(curves.bend_pval),
        "shape": np.where(padj < FDR, shape, "").astype(object),
        "half_response": np.where((padj < FDR) & ~turns, half, np.nan),
    }
