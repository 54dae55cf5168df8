"""Rows that share samples, as independent units: each sample's own slope, and each sample's mean."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array, indicator, orthonormal
from ...linear_model import ModelMatrix, Weights, fit
from ...linear_model.sums import unit_scale
from .regression import Regression
from .values import Values

# The variance of the samples' true values, as a multiple of the sampling variance of a typical one.
_RATIOS = np.r_[0, np.logspace(-2, 4, 13)]
_GENES_FOR_RATIO = 500
# For each sample. With fewer, the rows say little of a gene's noise that the samples' slopes do not.
_FEWEST_DF_FOR_SCATTER = 20


def _precision(information: Array, ratio: float, typical: float) -> Array:
    return information / (1 + ratio * information / typical)


def _consensus_ratio(values: Array, design: Array, information: Array) -> float:
    """The spread between samples that suits the genes as a whole, by restricted likelihood.

    The first rows are the samples', with this `information`. Any others have a weight of 1.
    """
    size = np.nansum(values**2, axis=0)
    order = np.argsort(size)[np.count_nonzero(size == 0) :]
    values = np.nan_to_num(values[:, order[:: 1 + len(order) // _GENES_FOR_RATIO]])
    design = orthonormal(design)

    def deviance(ratio: float) -> float:
        weights = np.ones(len(values))
        weights[: len(information)] = _precision(information, ratio, np.median(information))
        misfit = np.log(fit(values, design, weights).variance + 1e-300).sum() / max(values.shape[1], 1)
        volume = np.linalg.slogdet((design.T * weights) @ design)[1]
        return round((len(values) - design.shape[1]) * misfit - np.log(weights).sum() + volume, 9)

    return min(_RATIOS, key=deviance)


class Samples:
    """The samples' sums, from which both kinds of unit follow."""

    def __init__(self, values: Values, variable: Array, samples: Array) -> None:
        self.names, self.codes = np.unique(samples, return_inverse=True)
        self.weights = values.weights.typical
        self.summing = indicator(self.codes, len(self.names), self.weights)
        self.size = self.summing @ np.ones(len(samples))
        self.scale = float(variable.std()) or 1.0
        self.variable = (variable - variable.mean()) / self.scale
        self.within = self.variable - self.means(self.variable[:, None])[self.codes, 0]
        self.information = self.summing @ self.within**2
        self.has_slope = self.information > 1e-12 * self.size
        self.observed: tuple[Array, Array] | None = None  # each gene's own size and information, where it has gaps
        if values.has_gaps:
            values = self._filled(values.held)
        self.values = values
        self.totals = values.sample_sums(self.codes, np.ones(len(samples)))
        self.products = values.sample_sums(self.codes, self.variable)
        self.products -= self.means(self.variable[:, None]) * self.totals

    def means(self, columns: Array) -> Array:
        return self.summing @ columns / self.size[:, None]

    def _filled(self, held: Array) -> Values:
        """A gap on its sample's own line leaves that line as the observed values give it."""
        is_observed, x = ~np.isnan(held), self.within[:, None]
        known = np.nan_to_num(held)
        size = self.summing @ is_observed
        centre = self.summing @ (is_observed * x) / np.maximum(size, 1e-300)
        apart = x - centre[self.codes]
        information = self.summing @ (is_observed * apart**2)
        information[information <= 1e-12 * self.size[:, None]] = 0
        slope = self.summing @ (apart * known) / np.where(information > 0, information, np.inf)
        line = (self.summing @ known / np.maximum(size, 1e-300))[self.codes] + slope[self.codes] * apart
        self.observed = size, information
        return Values(np.where(is_observed, held, line), Weights.by_row(self.weights, held.shape[1]))

    def slopes(self, nuisance: Array) -> Regression | None:
        """The mean of the samples' own slopes, which is judged by how well they agree.

        The nuisance effects are common to all samples. What the rows say of those beyond the slopes is added as
        further units, one for each effect.
        """
        usable, information = self.has_slope, self.information[self.has_slope]
        if usable.sum() < 2:
            return None
        nuisance = unit_scale(nuisance)
        means = self.means(nuisance)
        along = self.summing @ (self.within[:, None] * nuisance) / np.where(usable, self.information, np.inf)[:, None]
        left = nuisance - means[self.codes] - along[self.codes] * self.within[:, None]
        squares, directions = np.linalg.eigh((left.T * self.weights) @ left)
        is_told = squares > 1e-9 * self.size.sum()
        roots, directions = np.sqrt(squares[is_told])[:, None], directions[:, is_told].T
        beyond = np.empty((0, self.totals.shape[1]))
        if is_told.any():
            products = self._products(nuisance) - means.T @ self.totals - along.T @ self.products
            beyond = directions @ products / roots

        values = np.vstack([self.products[usable] / information[:, None], beyond])
        covariates = np.vstack([along[usable], roots * directions])
        term = np.r_[np.ones(len(information)), np.zeros(len(beyond))]
        typical = np.median(information)
        ratio = _consensus_ratio(values, np.column_stack([term, covariates]), information)
        precision = _precision(information, ratio, typical)
        scale = np.r_[np.sqrt(precision), np.ones(len(beyond))][:, None]
        values *= scale
        units = Values.unweighted(values)
        if self.observed is not None:
            weights = np.ones(values.shape)
            weights[: len(precision)] = _precision(self.observed[1][usable], ratio, typical) / precision[:, None]
            units = Values(values, Weights.of(values, weights))
        matrix = ModelMatrix.beyond(orthonormal(covariates * scale), term[:, None] * scale * self.scale)
        names = np.r_[self.names[usable], np.full(len(beyond), -1)]
        return Regression(units, matrix, names, is_within=True, scatter=self._scatter())

    def _scatter(self) -> Array | None:
        df = len(self.codes) - len(self.names) - self.has_slope.sum()
        if df < _FEWEST_DF_FOR_SCATTER * len(self.names) or self.observed is not None:
            return None
        if self.values.weights.table.shape[1] > 1:  # the squares would have other weights than the totals
            return None
        squares = self.values.sums(np.ones((len(self.codes), 1))).squares
        of_means = (1 / self.size) @ self.totals**2
        of_slopes = (1 / self.information[self.has_slope]) @ self.products[self.has_slope] ** 2
        return np.maximum(squares - of_means - of_slopes, 0) / df

    def _products(self, columns: Array) -> Array:
        if self.values.weights.table.shape[1] == 1:
            return self.values.sums(columns).products
        return (columns.T * self.weights) @ self.values.held

    def between(self, nuisance: Array) -> Regression | None:
        """The regression of the samples' means, if the variable's means differ."""
        variable = self.means(self.variable[:, None])
        if variable.var() < 1e-9:
            return None
        values = self.totals / self.size[:, None]
        values -= values.mean(axis=0)
        covariates = self.means(unit_scale(nuisance))
        covariates = covariates[:, covariates.std(axis=0) > 1e-6]
        matrix = ModelMatrix.of(variable * self.scale, covariates)
        if len(values) <= matrix.columns.shape[1]:
            return None
        ratio = _consensus_ratio(values, matrix.columns, self.size)
        size = self.size if self.observed is None else self.observed[0]
        weights = _precision(size, ratio, np.median(self.size))
        return Regression(Values(values, Weights.of(values, weights / weights.mean())), matrix, self.names)
