"""Lines and curves through genes' values, with 95% bands. Where the gene table has a slope, the line has that one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...core.arrays import Array, indicator, with_intercept
from ...linear_model.splines import natural_spline
from ...results.record import Record
from .curves import curves_of
from .gene_values import GeneValues

_COVERAGE = 0.95
_POINTS = 41
_MOST_STAGES = 8
_FEWEST_FOR_BOX = 5


@dataclass(frozen=True)
class Trend:
    grid: Array
    height: Array  # grid × genes
    reach: Array  # of the band, on either side


@dataclass(frozen=True)
class _Points:
    x: Array
    y: Array  # rows × genes; zero for a gap
    seen: Array
    units: Array

    @staticmethod
    def of(x: Array, y: Array, units: Array) -> _Points:
        """Those whose x is known. The rows of a lone sample can only count as independent."""
        rows = ~np.isnan(x)
        codes, names = pd.factorize(units[rows])
        codes = codes if len(names) > 1 else np.arange(len(codes))
        y = y[rows].astype(float)
        return _Points(x[rows], np.nan_to_num(y), 1.0 * ~np.isnan(y), codes)

    def mean(self, values: Array) -> Array:
        count = self.seen.sum(axis=0)
        return (values * self.seen).sum(axis=0) / np.where(count > 0, count, np.nan)

    def covariance(self, design: Array, residuals: Array) -> tuple[Array, Array]:
        """Of the coefficients, as genes × terms × terms, and its degrees of freedom. Each sample counts once."""
        n_terms = design.shape[1]
        residuals = np.nan_to_num(residuals) * self.seen
        products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        gram = (self.seen.T @ products).reshape(-1, n_terms, n_terms)
        inverse = np.linalg.inv(gram + 1e-10 * (np.trace(gram, axis1=1, axis2=2) + 1)[:, None, None] * np.eye(n_terms))
        n_units = self.units.max() + 1
        if n_units == len(self.units):
            df = self.seen.sum(axis=0) - n_terms
            return inverse * ((residuals**2).sum(axis=0) / np.maximum(df, 1))[:, None, None], df
        parts = np.stack([indicator(self.units, n_units, column) @ residuals for column in design.T], axis=2)
        spread = np.einsum("ugi,ugj->gij", parts, parts) * n_units / (n_units - 1)
        return inverse @ spread @ inverse, np.full(len(gram), n_units - 1.0)


def _reach(variance: Array, df: Array) -> Array:
    distinct, place = np.unique(df, return_inverse=True)
    quantile = stdtrit(np.where(distinct >= 1, distinct, np.nan), (1 + _COVERAGE) / 2)
    return quantile[place] * np.sqrt(np.maximum(variance, 0))


def line(
    x: Array, y: Array, units: Array, slope: Array | None = None, se: Array | None = None, points: int = _POINTS
) -> Trend:
    """Through the mean of each column of `y`. Without a slope or its standard error, least squares gives them."""
    known = _Points.of(x, y, units)
    centre = known.mean(known.x[:, None])
    level = known.mean(known.y)
    apart = known.x[:, None] - centre
    if slope is None:
        spread = known.mean(apart**2)
        slope = known.mean(apart * known.y) / np.where(spread > 0, spread, np.nan)
    middle, scale = known.x.mean(), known.x.std() or 1
    design = with_intercept((known.x[:, None] - middle) / scale)
    covariance, df = known.covariance(design, known.y - level - slope * apart)
    at_centre = np.column_stack([np.ones(len(centre)), (centre - middle) / scale])
    level_variance = np.einsum("gi,gij,gj->g", at_centre, covariance, at_centre)
    slope_variance = covariance[:, 1, 1] / scale**2 if se is None else se**2
    grid = np.linspace(known.x.min(), known.x.max(), points)
    steps = grid[:, None] - centre
    return Trend(grid, level + slope * steps, _reach(level_variance + slope_variance * steps**2, df))


def curve(x: Array, y: Array, units: Array, knots: Array, coefficients: Array, points: int = _POINTS) -> Trend:
    """The band is that of the points' scatter about the curve."""
    known = _Points.of(x, y, units)
    spline = natural_spline(known.x, knots)
    level = known.mean(known.y - spline @ coefficients)
    covariance, df = known.covariance(with_intercept(spline), known.y - level - spline @ coefficients)
    grid = np.linspace(knots[0], knots[-1], points)
    on_grid = natural_spline(grid, knots)
    variance = np.einsum("pi,gij,pj->pg", with_intercept(on_grid), covariance, with_intercept(on_grid), optimize=True)
    return Trend(grid, level + on_grid @ coefficients, _reach(variance, df))


@dataclass(frozen=True)
class GeneTrends:
    """What is drawn through some tested genes' values."""

    fit: Record
    response: int
    values: GeneValues
    points: int = _POINTS

    def _places(self) -> tuple[pd.DataFrame, Array]:
        table = self.fit.gene_table(self.response)
        return table, pd.Index(table["gene"]).get_indexer(self.values.genes)

    def _line(self, x: Array, y: Array, *columns: str) -> Trend:
        table, places = self._places() if columns else (pd.DataFrame(), np.empty(0))
        slope, se = [*(table[name].to_numpy(float)[places] for name in columns), None, None][:2]
        return line(x, y, self.values.rows["unit"].to_numpy(), slope, se, self.points)

    def total(self) -> Trend:
        values, curves = self.values, curves_of(self.fit, self.response)
        if curves is None:
            return self._line(values.column("response"), values.measured, "effect", "effect_se")
        coefficients = curves.coefficients[:, self._places()[1]].astype(float)
        units = values.rows["unit"].to_numpy()
        return curve(values.column("response"), values.measured, units, curves.knots, coefficients, self.points)

    def adjusted(self) -> Trend:
        return self._line(self.values.column("response"), self.values.adjusted, "specific_effect", "specific_se")

    def of_controls(self) -> Trend | None:
        if not self.values.has("control_response"):
            return None
        return self._line(self.values.column("control_response"), self.values.measured, "control_effect")

    def by_least_squares(self, values: Array) -> Trend:
        """For values of which the gene table has no slope."""
        return self._line(self.values.column("response"), values)

    def along_signature(self, cases: bool) -> Trend:
        score = np.where(self.values.is_case == cases, self.values.column("signature"), np.nan)
        return self._line(score, self.values.measured)


def stages_of(response: Array) -> Array:
    """The response's values, if they are few and each has enough cases for a box; otherwise none."""
    distinct, counts = np.unique(response[~np.isnan(response)], return_counts=True)
    has_stages = 0 < len(distinct) <= _MOST_STAGES and np.median(counts) >= _FEWEST_FOR_BOX
    return distinct if has_stages else distinct[:0]
