"""From slopes to the columns of the gene table: moderated tests, the score and the origin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...linear_model import Estimate, moderate, t_test
from ...linear_model.fdr import FDR
from ...linear_model.moderation import spline_trend
from .regression import Slopes

# The least variance, beyond sampling error, that the genes' true t are given about their prior.
_LEAST_PRIOR_VARIANCE = 0.3
_SMALL_REMAINDER = 0.25


def trend_of(abundance: Array | None, in_controls: Array | None = None) -> Array | None:
    columns = [] if abundance is None else [spline_trend(abundance)]
    if in_controls is not None and in_controls.any():
        columns.append(np.log(in_controls + 0.05 * np.median(in_controls[in_controls > 0]))[:, None])
    return np.hstack(columns) if columns else None


def moderated(
    slopes: Slopes, abundance: Array | None = None, in_controls: Array | None = None, trust: Array | None = None
) -> Estimate:
    return t_test(moderate(slopes.fit, trend_of(abundance, in_controls), trust))


def replication_score(t: Array, difference: Array, spread: Array) -> Array:
    """The t that another cohort should find, given that genes which rise with the response tend to be up in cases.

    `difference` is the t of cases against controls. If it is only a batch effect, it drops out. Genes that barely
    vary are marked down, since their t is more often luck.
    """
    difference = np.nan_to_num(difference)
    prior = difference * (t @ difference) / (difference @ difference or 1)
    variance = max(float(np.var(t - prior)) - 1, _LEAST_PRIOR_VARIANCE)
    return (prior + variance / (variance + 1) * (t - prior)) * spread / (spread + (np.median(spread) or 1e-300))


def carried_by_shared(total: Slopes, specific: Slopes) -> Estimate:
    """The part of the effect that goes through the shared scores, with Sobel's standard error.

    It needs both links: the scores to the gene, and the scores to the response.
    """
    variance = specific.variance * max(specific.unscaled - total.unscaled, 0)
    variance += np.maximum(total.variance - specific.variance, 0) * total.unscaled
    return Estimate(total.effect - specific.effect, np.sqrt(variance), np.maximum(specific.fit.df_residual, 1))


def origins(total: Estimate, specific: Estimate, carried: Estimate | None) -> Array:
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


def interaction(cases: Slopes, controls: Slopes, abundances: tuple[Array | None, Array | None]) -> Estimate:
    """The cases' slope less the controls'. Each group has a variance of its own, as in Welch's test."""
    first, second = moderated(cases, abundances[0]), moderated(controls, abundances[1])
    variance = first.se**2 + second.se**2
    if (correlation := _paired_correlation(cases, controls)) is None:
        freedom = variance**2 / np.maximum(first.se**4 / first.df + second.se**4 / second.df, 1e-300)
        return Estimate(first.effect - second.effect, np.sqrt(variance), np.maximum(freedom, 1))
    # Moderating the two variances apart would not fit their difference, which pairing can make far smaller.
    own = [np.sqrt(each.variance * each.unscaled) for each in (cases, controls)]
    variance = np.maximum(own[0] ** 2 + own[1] ** 2 - 2 * correlation * own[0] * own[1], 0)
    difference = replace(
        cases.fit,
        coefficients=(first.effect - second.effect)[None],
        unscaled=np.ones((1, 1, 1)),
        variance=variance,
        df_residual=np.minimum(cases.fit.df_residual, controls.fit.df_residual),
    )
    return moderated(Slopes(difference), abundances[0])
