"""One fit's predictions and intervals, from the genes that the new data has."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...contrastive.parameters import Parameters
from ...contrastive.sampler.chains import mixture_quantile, predictive_parts
from ...core.arrays import Array, gaps_as_zeros, genes_by_row, row_sums, stored_values, with_intercept, with_values
from ...io.passes.stream import Piece
from ...results.record import Record
from ...study.preprocess.normalise import Normaliser
from .request import PredictOptions


class Forecast(NamedTuple):
    """Rows × responses, but for the last."""

    predicted: Array
    sd: Array
    lower: Array
    upper: Array
    probability: Array
    departure: Array  # what the genes add to the prediction, in standard deviations of the response
    remoteness: Array  # each row's squared distance from the fitted cases' centre, against what the model expects


@dataclass(frozen=True)
class Shift:
    """How far a group of the new cohort lies from the fit's."""

    genes: Array
    variance: Array  # of its effect on each prediction, from the sampling of both groups


def _centre(fit: Record, cases: bool) -> Array:
    """A group's expected expression, as coefficients on `[1, covariates]`."""
    offsets = (fit.offsets.foreground if cases else fit.offsets.background).copy()
    mean = fit.preprocessing.case_mean if cases else fit.preprocessing.control_mean
    if not fit.params.center and mean is not None:
        offsets[0] += mean
    return offsets


class Forecaster:
    """The predictive distribution is a mixture of normals for a posterior, and otherwise a t on held-out errors."""

    def __init__(
        self, fit: Record, normaliser: Normaliser, present: Array, keeps_zeros: bool, options: PredictOptions
    ) -> None:
        self.fit, self.normaliser, self.present, self.keeps_zeros, self.options = (
            fit,
            normaliser,
            present,
            keeps_zeros,
            options,
        )
        whole, found = fit.model.parameters, fit.model.parameters.for_genes(present)
        self.centre = _centre(fit, cases=True)[:, present]
        self.variation = np.vdot(found.S, found.S) + np.vdot(found.W, found.W) + found.sigma2 * len(found.S)
        self.accuracy = [fit.accuracy(index) for index in range(len(fit.responses))]
        self.response_spread = np.sqrt((whole.beta**2).sum(axis=0) + whole.tau2)
        self.shift = Shift(np.zeros(len(found.S)), np.zeros(len(fit.responses)))
        if options.model == "total":
            self._use_total(whole, found)
            return
        draws, n_cases = [found], np.inf
        if options.posterior and fit.posterior:
            draws = [draw.for_genes(present) for draw in fit.posterior.parameters.each()]
            n_cases = fit.design.cases if fit.posterior.cell_variance is None else fit.design.case_samples
        self.weights, deviations = predictive_parts(draws, n_cases)
        self.variance = deviations**2
        # Without centring, the model's own zero is not the cases' mean.
        apart = self.centre - fit.offsets.foreground[:, present]
        self.level = fit.offsets.response[:, :, None] + np.tensordot(apart, self.weights, 1)
        errors = np.array([each.error_clr for each in self.accuracy])
        self.uses_errors = not options.posterior and not np.isnan(errors).any()
        if self.uses_errors:
            # Absent genes add what the model says they were worth.
            self.variance += (errors**2 - whole.predictive()[1])[:, None]
        elif options.posterior and fit.posterior and fit.posterior.cell_variance is not None:
            self.variance += fit.posterior.cell_variance

    def _use_total(self, whole: Parameters, found: Parameters) -> None:
        """An absent gene takes the value that the factor model expects of it, given the others."""
        weights, absent = self.fit.predictors.weights, ~self.present
        through = np.hstack([whole.S, whole.W])[absent].T @ weights[absent]
        projection, covariance = found.latent_posterior(np.hstack([found.S, found.W]))
        self.weights = (weights[self.present] + projection @ through)[:, :, None]
        self.level = (self.fit.predictors.intercepts + _centre(self.fit, cases=True) @ weights)[:, :, None]
        unknown = whole.sigma2 * (weights[absent] ** 2).sum(axis=0) + (through * (covariance @ through)).sum(axis=0)
        self.variance = (np.array([each.error_total for each in self.accuracy]) ** 2 + unknown)[:, None]
        self.uses_errors = True
        for index, each in enumerate(self.accuracy):
            if each.link.family == "poisson":
                self.response_spread[index] = max(each.error_total, (each.link.high - each.link.low) / 8)

    def residuals(self, cases: bool, piece: Piece) -> tuple[Array, Array]:
        """For rows of one group: the sum of their departures from the fit's group, and each one's effect on
        predictions."""
        rows, design = self.normaliser(piece), with_intercept(piece.columns[0])
        centre, weights = _centre(self.fit, cases)[:, self.present], self.weights.mean(axis=-1)
        filled = self._is_filled(piece)
        total = rows.T @ filled - (filled @ design) @ centre
        return total[None], np.where(filled[:, None] > 0, rows @ weights - design @ (centre @ weights), np.nan)

    def _is_filled(self, piece: Piece) -> Array:
        totals = row_sums(piece.values)
        if np.isnan(totals).any():
            return 1.0 * (genes_by_row(gaps_as_zeros(piece.values)) > 0)
        return np.ones(len(totals)) if self.keeps_zeros else 1.0 * (totals != 0)

    def _bounds(self, means: Array, deviations: Array) -> list[Array]:
        if self.uses_errors:
            reach = np.array([each.reach(self.options.level) for each in self.accuracy]) * deviations[:, 0]
            return [means[:, :, 0] - reach, means[:, :, 0] + reach]
        return [mixture_quantile(means, deviations, (1 + side * self.options.level) / 2) for side in (-1, 1)]

    def __call__(self, piece: Piece) -> Forecast:
        rows, design, centre = self.normaliser(piece), with_intercept(piece.columns[0]), self.centre.copy()
        centre[0] += self.shift.genes
        flat = self.weights.reshape(len(self.weights), -1)
        from_genes = (rows @ flat - design @ (centre @ flat)).reshape(len(design), *self.variance.shape)
        from_genes[self._is_filled(piece) == 0] = np.nan
        means, variance = from_genes + np.tensordot(design, self.level, 1), self.variance + self.shift.variance[:, None]
        predicted, sd = means.mean(axis=-1), np.sqrt(means.var(axis=-1) + variance.mean(axis=-1))
        (lower, upper), probability = self._bounds(means, np.sqrt(variance)), np.full(predicted.shape, np.nan)
        for index, link in enumerate(each.link for each in self.accuracy):
            own = np.s_[:, index]
            if link.family == "binomial" and self.options.model == "total":
                probability[own] = link(predicted[own])
            elif link.family == "poisson" and self.options.model == "total":
                predicted[own] = link(predicted[own])
                lower[own], upper[own] = np.expm1(np.clip([lower[own], upper[own]], 0, 50))
                sd[own] = (1 + predicted[own]) * sd[own]
            elif link.family == "poisson":
                predicted[own], lower[own], upper[own] = np.maximum([predicted[own], lower[own], upper[own]], 0)
        squares = row_sums(with_values(rows, stored_values(rows) ** 2))
        squares += ((design @ (centre @ centre.T) - 2 * (rows @ centre.T)) * design).sum(axis=1)
        departure = from_genes.mean(axis=-1) / self.response_spread
        return Forecast(predicted, sd, lower, upper, probability, departure, squares / self.variation)
