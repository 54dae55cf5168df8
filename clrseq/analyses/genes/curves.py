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
# The shape is read without this share of the rows at each end, where a spline swings most and few rows hold it.
_SHARE_BEYOND_SHAPE = 0.05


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
    middle: Array  # the lowest and highest response of all but the few rows at each end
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
    beyond = int(_SHARE_BEYOND_SHAPE * len(response))
    middle = np.sort(response)[[beyond, -1 - beyond]]
    if middle[0] == middle[1]:
        middle = knots[[0, -1]]
    columns, back = _orthogonal(natural_spline(response, knots))
    if columns.shape[1] > 1 and are_independent(units):
        coefficients, pval, bend_pval = _on_independent_rows(values, response, columns, covariates, trend)
        return CurveFit(knots, middle, back @ coefficients, pval, bend_pval)
    # A few samples cannot give the covariance of their own curves, so each column is tested apart.
    tests = [
        slope_of(values, column, np.hstack([covariates, np.delete(columns, index, axis=1)]), units).test(trend)
        for index, column in enumerate(columns.T)
    ]
    bend_pval = _simes(tests[1:]) if tests[1:] else np.full(len(tests[0].effect), np.nan)
    return CurveFit(knots, middle, back @ [test.effect for test in tests], _simes(tests), bend_pval)


def _heights(curves: CurveFit, grid: Array) -> Array:
    return natural_spline(grid, curves.knots) @ np.nan_to_num(curves.coefficients)


def _half_way(grid: Array, rising: Array, is_middle: Array) -> Array:
    """Where each curve is half way up its main climb. A swing the other way at an end is no part of that."""
    steps, genes = np.arange(len(grid))[:, None], np.arange(rising.shape[1])
    summit = np.where(is_middle[:, None], rising, -np.inf).argmax(axis=0)
    foot = np.where(steps <= summit, rising, np.inf).argmin(axis=0)
    climb = np.where(steps >= foot, rising, -np.inf)
    half = (rising[foot, genes] + climb.max(axis=0)) / 2
    after = np.maximum((climb >= half).argmax(axis=0), 1)
    below, above = rising[after - 1, genes], rising[after, genes]
    return grid[after - 1] + (grid[1] - grid[0]) * ((half - below) / np.maximum(above - below, 1e-100)).clip(0, 1)


def curve_columns(curves: CurveFit) -> dict[str, Array]:
    padj = benjamini_hochberg(curves.pval)
    heights = _heights(curves, np.linspace(curves.middle[0], curves.middle[1], _POINTS))
    heights -= heights[0]
    change, highest, lowest = heights[-1], heights.max(axis=0), heights.min(axis=0)
    peak, dip = highest - np.maximum(change, 0), np.minimum(change, 0) - lowest
    turns = (np.maximum(peak, dip) > _RETURN * (highest - lowest)) & (curves.bend_pval < FDR)
    shape = np.where(turns, np.where(peak > dip, "peak", "dip"), np.where(change > 0, "rising", "falling"))

    grid = np.linspace(curves.knots[0], curves.knots[-1], _POINTS)
    step = grid[1] - grid[0]
    is_middle = (grid > curves.middle[0] - step) & (grid < curves.middle[1] + step)
    half = _half_way(grid, np.sign(change) * _heights(curves, grid), is_middle)
    return {
        "curve_pval": curves.pval,
        "curve_padj": padj,
        "bend_pval": curves.bend_pval,
        "bend_padj": benjamini_hochberg(curves.bend_pval),
        "shape": np.where(padj < FDR, shape, "").astype(object),
        "half_response": np.where((padj < FDR) & ~turns, half, np.nan),
    }
