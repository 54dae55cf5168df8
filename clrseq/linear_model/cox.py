"""Cox regression for every gene at once, with Efron's handling of ties, as in R's `coxph`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .inference import Estimate
from .sums import gene_blocks, nuisance_basis, unit_scale

_MOST_STEPS = 30
_TOLERANCE = 1e-7  # in standard deviations of a term
# A longer step, in standard deviations of a term, may overshoot.
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class _RiskSets:
    """For rows in order of falling time, so that those at risk at any time come first. Arrays are genes × rows."""

    events: Array  # the rows that have one
    last_at_risk: Array  # for each event
    first_tied: Array  # among the events
    last_tied: Array
    first_exposed: Array  # for each row: the first of the events at which it is at risk

    @staticmethod
    def of(time: Array, event: Array) -> _RiskSets:
        events = np.flatnonzero(event)
        times = -time[events]
        return _RiskSets(
            events=events,
            last_at_risk=np.searchsorted(-time, times, side="right") - 1,
            first_tied=np.searchsorted(times, times),
            last_tied=np.searchsorted(times, times, side="right") - 1,
            first_exposed=np.searchsorted(times, -time),
        )

    @property
    def has_ties(self) -> bool:
        return bool((self.last_tied > self.first_tied).any())

    def tied(self, of_events: Array) -> Array:
        """For each event, the sum over all those at its time."""
        running = np.cumsum(of_events, axis=1)
        return running[:, self.last_tied] - running[:, self.first_tied] + of_events[:, self.first_tied]

    def shares_gone(self, counts: Array) -> Array:
        """For each event, the share of those at its time that Efron's rule takes as already gone."""
        before = np.cumsum(counts, axis=1) - counts
        return (before - before[:, self.first_tied]) / np.maximum(self.tied(counts), 1)

    def at_risk(self, values: Array, gone: Array) -> Array:
        total = np.cumsum(values, axis=1)[:, self.last_at_risk]
        return total - gone * self.tied(values[:, self.events]) if self.has_ties else total

    def exposure(self, hazard: Array, gone: Array) -> Array:
        """Each row's cumulative baseline hazard."""
        later = np.zeros((len(hazard), hazard.shape[1] + 1))
        later[:, -2::-1] = np.cumsum(hazard[:, ::-1], axis=1)
        total = later[:, self.first_exposed]
        if self.has_ties:
            total[:, self.events] -= self.tied(gone * hazard)
        return total


def _newton_step(sets: _RiskSets, terms: Array, observed: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """The step, the slopes' covariance, and each row's expected events. `terms` is genes × terms × rows."""
    counts = observed[:, sets.events]
    gone = sets.shares_gone(counts) if sets.has_ties else counts
    risk = np.exp(np.clip(np.einsum("gk,gki->gi", slopes, terms), -50, 50)) * observed
    hazard = counts / np.maximum(sets.at_risk(risk, gone), 1e-100)
    expected = risk * sets.exposure(hazard, gone)
    means = np.empty((*slopes.shape, len(sets.events)))
    for index in range(slopes.shape[1]):
        means[:, index] = sets.at_risk(risk * terms[:, index], gone) * hazard
    gradient = np.einsum("gki,gi->gk", terms[:, :, sets.events], counts) - means.sum(axis=2)
    information = (terms * expected[:, None]) @ np.swapaxes(terms, 1, 2) - means @ np.swapaxes(means, 1, 2)
    covariance = np.linalg.inv(information + 1e-10 * np.eye(slopes.shape[1]))
    return np.einsum("gjk,gk->gj", covariance, gradient), covariance, expected


def _maximise(sets: _RiskSets, terms: Array, observed: Array, start: Array, watched: slice) -> tuple[Array, Array]:
    """The slopes and their covariance. A covariate's level with no events never settles, so only some are watched."""
    slopes = np.tile(start, (len(terms), 1))
    covariance = np.empty((*slopes.shape, len(start)))
    moving = np.arange(len(terms))
    for _ in range(_MOST_STEPS):
        step, covariance[moving], _ = _newton_step(sets, terms[moving], observed[moving], slopes[moving])
        longest = np.abs(step).max(axis=1, initial=_LONGEST_STEP, keepdims=True)
        slopes[moving] += step * _LONGEST_STEP / longest
        moving = moving[np.abs(step[:, watched]).max(axis=1, initial=0) > _TOLERANCE]
        if not len(moving):
            break
    return slopes, covariance


class CoxModel:
    """The model of the covariates alone, to which each gene is added in turn."""

    def __init__(self, time: Array, event: Array, covariates: Array) -> None:
        self.order = np.argsort(-time, kind="stable")
        self.event = event[self.order]
        self.sets = _RiskSets.of(time[self.order], self.event)
        basis = nuisance_basis(covariates[self.order])
        directions, lengths, _ = np.linalg.svd(basis - basis.mean(axis=0), full_matrices=False)
        self.covariates = unit_scale(directions[:, lengths > 1e-6]).T
        self.everyone = np.ones((1, len(time)))
        start = np.zeros(len(self.covariates))
        self.slopes = _maximise(self.sets, self.covariates[None], self.everyone, start, slice(None))[0]

    def martingale_residuals(self) -> Array:
        """Each row's events less those expected of it. They are positive for a higher risk."""
        expected = _newton_step(self.sets, self.covariates[None], self.everyone, self.slopes)[2][0]
        return (self.event - expected)[np.argsort(self.order)]

    def add_each(self, values: Array) -> Estimate:
        """Each gene's log hazard ratio, with Wald's test. `values` is rows × genes, and may have NaN."""
        effect, se = np.full((2, values.shape[1]), np.nan)
        for block in gene_blocks(values.shape[1], 4 * len(values) * (len(self.covariates) + 1)):
            genes = values[:, block].T[:, self.order].astype(float)
            observed = ~np.isnan(genes)
            count = np.maximum(observed.sum(axis=1, keepdims=True), 1)
            genes = np.where(observed, genes - np.nansum(genes, axis=1, keepdims=True) / count, 0)
            spread = np.sqrt((genes**2).sum(axis=1) / count[:, 0])
            terms = np.empty((len(genes), len(self.covariates) + 1, len(values)))
            terms[:, 0] = genes / np.where(spread > 1e-9, spread, np.inf)[:, None]
            terms[:, 1:] = self.covariates
            slopes, covariance = _maximise(self.sets, terms, 1.0 * observed, np.r_[0, self.slopes[0]], slice(1))
            variance = covariance[:, 0, 0]
            # With no information, as for a constant gene, only the ridge keeps the variance finite.
            spread = np.where((variance > 0) & (variance < 1e6), spread, np.nan)
            effect[block], se[block] = slopes[:, 0] / spread, np.sqrt(np.abs(variance)) / spread
        return Estimate(effect, se, np.full(len(effect), np.inf))


def concordance(risk: Array, time: Array, event: Array) -> tuple[float, float]:
    """Harrell's C, and its jackknife standard error: how often, of two cases, the one at higher risk fails first."""
    agreeing, compared = np.zeros((2, len(risk)))
    for row in np.flatnonzero(event):
        outlives = (time > time[row]) | ((time == time[row]) & ~event)
        agrees = outlives * (1 + np.sign(risk[row] - risk)) / 2
        agreeing += agrees
        compared += outlives
        agreeing[row] += agrees.sum()
        compared[row] += outlives.sum()
    if not compared.any():
        return np.nan, np.nan
    share = agreeing.sum() / compared.sum()
    return float(share), float(np.linalg.norm(agreeing - share * compared) / (compared.sum() / 2))
