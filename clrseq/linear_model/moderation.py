"""Empirical Bayes moderation of the genes' variances (Smyth 2004), as in limma's `eBayes`."""

from dataclasses import replace

import numpy as np
from scipy.special import digamma, fdtrc, polygamma

from ..core.arrays import Array
from .fitting import LinearFit

_FEWEST_GENES = 3
_AS_GOOD_AS_KNOWN = 1e12
_TREND_BINS = 20
_FEWEST_GENES_IN_BIN = 25


def binned_trend(abundance: Array) -> Array:
    """Columns for a trend that joins the middles of bins, and is flat beyond them.

    A spline would run on beyond the data, and give a very abundant gene such as MALAT1 a variance near zero.
    """
    count = int(np.clip(len(abundance) // _FEWEST_GENES_IN_BIN, 2, _TREND_BINS))
    knots = np.unique(np.quantile(abundance, (np.arange(count) + 0.5) / count))
    place = np.interp(abundance, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(1, len(knots))), 0)


def _inverse_trigamma(value: float) -> float:
    guess = 0.5 + 1 / value
    for _ in range(50):
        step = polygamma(1, guess) * (1 - polygamma(1, guess) / value) / polygamma(2, guess)
        guess += step
        if -step < 1e-10 * guess:
            break
    return float(guess)


def prior_of(fit: LinearFit, trend: Array | None = None) -> tuple[Array, float]:
    """Each gene's typical variance, and its degrees of freedom. A constant gene says nothing of the others."""
    varies = fit.variance > 0
    variance = np.maximum(fit.variance[varies], 1e-5 * np.median(fit.variance[varies]))
    distinct, of_gene = np.unique(fit.df_residual[varies] / 2, return_inverse=True)
    logs = np.log(variance) - (digamma(distinct) - np.log(distinct))[of_gene]
    design = np.ones((len(varies), 1))
    if trend is not None and len(logs) > 2 * (trend.shape[1] + 1):
        design = np.hstack([design, trend])
    known = design[varies]
    slopes, _, rank, _ = np.linalg.lstsq(known.T @ known, known.T @ logs, rcond=1e-12)
    typical = design @ slopes
    excess = ((logs - typical[varies]) ** 2).sum() / (len(logs) - rank) - polygamma(1, distinct)[of_gene].mean()
    if excess <= 1e-12:
        return np.exp(typical) if rank > 1 else np.full(len(varies), variance.mean()), _AS_GOOD_AS_KNOWN
    df_prior = 2 * _inverse_trigamma(float(excess))
    return np.exp(typical + digamma(df_prior / 2) - np.log(df_prior / 2)), df_prior


def typicality(fit: LinearFit, trend: Array | None) -> Array:
    """Near 0 for a gene that varies far more than its like, as a sex gene does, and 1 for the rest.

    It is the number of genes expected that far above the prior, over the number seen (after Phipson et al. 2016).
    """
    chance = np.ones(len(fit.variance))
    if (fit.variance > 0).sum() >= _FEWEST_GENES:
        prior, df_prior = prior_of(fit, trend)
        ratio = np.nan_to_num(fit.variance / prior)
        top = np.argsort(-ratio)[: len(ratio) // 2]
        expected = len(ratio) * fdtrc(fit.df_residual[top], df_prior, ratio[top])
        chance[top] = np.fmin(expected / (np.arange(len(top)) + 0.5), 1)
    return chance


def moderate(
    fit: LinearFit, trend: Array | None = None, most_df: Array | float = np.inf, trust: Array | float = 1.0
) -> LinearFit:
    """The fit, with variances shrunk towards what is typical.

    `trend` has columns that the typical variance follows. `most_df` bounds the prior's degrees of freedom, and `trust`
    then scales them for each gene.
    """
    if (fit.variance > 0).sum() < _FEWEST_GENES:
        return fit
    prior, df_prior = prior_of(fit, trend)
    weight = trust * np.minimum(df_prior, most_df)
    variance = (weight * prior + fit.df_residual * fit.variance) / (weight + fit.df_residual)
    return replace(fit, variance=variance, df_prior=weight)
