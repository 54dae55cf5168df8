"""From slopes to the columns of the gene table: moderated tests, the score and the origin."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ...core.arrays import Array
from ...linear_model.fdr import benjamini_hochberg
from .moderation import moderate
from .regression import Slopes

FDR = 0.05
# The least variance, beyond sampling error, that the genes' true t are given about their prior.
_LEAST_PRIOR_VARIANCE = 0.3
_SMALL_REMAINDER = 0.25


@dataclass(frozen=True)
class Moderated:
    effect: Array
    error: Array
    freedom: float | Array

    @staticmethod
    def of(
        slopes: Slopes, abundance: Array | None = None, in_controls: Array | None = None, trust: float | Array = 1
    ) -> Moderated:
        if slopes.freedom < 1:
            return Moderated(slopes.effect, slopes.variance, 1)
        variance, freedom = moderate(slopes.variance, slopes.freedom, abundance, in_controls, trust)
        return Moderated(slopes.effect, np.sqrt(variance * slopes.unscaled), freedom)

    @cached_property
    def t(self) -> Array:
        return self.effect / np.maximum(self.error, 1e-12 * np.abs(self.effect) + 1e-300)

    @cached_property
    def pval(self) -> Array:
        return 2 * stdtr(self.freedom, -np.abs(self.t))

    @cached_property
    def padj(self) -> Array:
        return benjamini_hochberg(self.pval)


def replication_score(t: Array, difference: Array, spread: Array) -> Array:
    """The t that another cohort should find, given that genes which rise with the response tend to be up in cases.

    `difference` is the t of cases against controls. If it is only a batch effect, it drops out. Genes that barely
    vary are marked down, since their t is more often luck.
    """
    difference = np.nan_to_num(difference)
    prior = difference * (t @ difference) / (difference @ difference or 1)
    variance = max(float(np.var(t - prior)) - 1, _LEAST_PRIOR_VARIANCE)
    return (prior + variance / (variance + 1) * (t - prior)) * spread / (spread + (np.median(spread) or 1e-300))


def carried_by_shared(total: Slopes, specific: Slopes) -> Moderated:
    """The part of the effect that goes through the shared scores, with Sobel's standard error.

    It needs both links: the scores to the gene, and the scores to the response.
    """
    variance = specific.variance * max(specific.unscaled - total.unscaled, 0)
    variance += np.maximum(total.variance - specific.variance, 0) * total.unscaled
    return Moderated(total.effect - specific.effect, np.sqrt(variance), max(specific.freedom, 1))


def origins(total: Moderated, specific: Moderated, carried: Moderated | None) -> Array:
    """`carried` is None where nothing is known to be shared, and so nothing can be called specific."""
    origin = np.where((total.padj < FDR) | (specific.padj < FDR), "unclear", "").astype(object)
    if carried is None:
        return origin
    holds = total.padj < FDR
    remainder, beyond = specific.effect / np.where(holds, total.effect, 1), specific.padj < FDR
    origin[holds & beyond & (remainder > 0)] = "specific"
    # Shared scores are never exact, so in a large study a small remainder is significant too.
    origin[holds & (carried.pval < FDR) & (remainder < np.where(beyond, _SMALL_REMAINDER, 0.5))] = "shared"
    return origin


def _paired_correlation(first: Slopes, second: Slopes) -> Array | None:
    """Of the two effects, where some samples are in both groups."""
    if first.samples is None or second.samples is None:
        return None
    assert first.influence is not None and first.residuals is not None
    assert second.influence is not None and second.residuals is not None
    _, ours, theirs = np.intersect1d(first.samples, second.samples, return_indices=True)
    if len(ours) < 3:
        return None
    one, other = first.residuals[ours], second.residuals[theirs]
    lengths = np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)
    overlap = first.influence[ours] @ second.influence[theirs] / np.sqrt(first.unscaled * second.unscaled)
    return overlap * (one * other).sum(axis=0) / np.maximum(lengths, 1e-300)


def interaction(cases: Slopes, controls: Slopes, abundances: tuple[Array | None, Array | None]) -> Moderated:
    """The cases' slope less the controls'. Each group has a variance of its own, as in Welch's test."""
    first, second = Moderated.of(cases, abundances[0]), Moderated.of(controls, abundances[1])
    variance = first.error**2 + second.error**2
    if (correlation := _paired_correlation(cases, controls)) is None:
        freedom = variance**2 / np.maximum(first.error**4 / first.freedom + second.error**4 / second.freedom, 1e-300)
        return Moderated(first.effect - second.effect, np.sqrt(variance), np.maximum(freedom, 1))
    # Moderating the two variances apart would not fit their difference, which pairing can make far smaller.
    own = [np.sqrt(each.variance * each.unscaled) for each in (cases, controls)]
    variance = np.maximum(own[0] ** 2 + own[1] ** 2 - 2 * correlation * own[0] * own[1], 0)
    return Moderated.of(
        Slopes(first.effect - second.effect, variance, 1, min(cases.freedom, controls.freedom)), abundances[0]
    )
