"""Empirical Bayes moderation of the genes' variances (Smyth 2004), as limma's `eBayes` does it."""

import numpy as np
from scipy.special import digamma, fdtrc, polygamma

from ...core.arrays import Array

_FEWEST_GENES = 3
_AS_GOOD_AS_KNOWN = 1e12
# Where each gene has a trust of its own, a prior of endless degrees of freedom would override any doubt.
_MOST_TRUSTED = 100


def trend_basis(values: Array) -> Array:
    """A natural cubic spline with knots at the quantiles, of up to four columns with the constant."""
    count = min(1 + sum(len(values) >= least for least in (3, 6, 30)), len(np.unique(values)))
    knots = np.unique(np.quantile(values, np.linspace(0, 1, max(count, 2))))
    if count < 2:
        return np.ones((len(values), 1))
    x, knots = (values - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    cubes = np.maximum(x[:, None] - knots[:-1], 0) ** 3 / (1 - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, cubes[:, :-1] - cubes[:, -1:]])


def _inverse_trigamma(value: float) -> float:
    guess = 0.5 + 1 / value
    for _ in range(50):
        step = polygamma(1, guess) * (1 - polygamma(1, guess) / value) / polygamma(2, guess)
        guess += step
        if -step < 1e-10 * guess:
            break
    return float(guess)


def _prior(variance: Array, freedom: int, abundance: Array | None, in_controls: Array | None) -> tuple[Array, float]:
    """Each gene's typical variance, and its degrees of freedom. A constant gene says nothing of the others."""
    varies = variance > 0
    logs = np.log(np.maximum(variance, 1e-5 * np.median(variance[varies]))) - digamma(freedom / 2) + np.log(freedom / 2)
    design = np.ones((len(logs), 1)) if abundance is None else trend_basis(abundance)
    if in_controls is not None and in_controls.any():
        # A gene that is off in all controls must not get a prior variance of zero.
        design = np.column_stack([design, np.log(in_controls + 0.05 * np.median(in_controls[in_controls > 0]))])
    if varies.sum() <= 2 * design.shape[1]:
        design = design[:, :1]
    slopes, _, rank, _ = np.linalg.lstsq(design[varies], logs[varies], rcond=None)
    typical = design @ slopes
    excess = ((logs - typical)[varies] ** 2).sum() / (varies.sum() - rank) - polygamma(1, freedom / 2)
    if excess <= 1e-12:
        return np.exp(typical) if rank > 1 else np.full(len(logs), variance[varies].mean()), _AS_GOOD_AS_KNOWN
    prior_freedom = 2 * _inverse_trigamma(float(excess))
    return np.exp(typical + digamma(prior_freedom / 2) - np.log(prior_freedom / 2)), prior_freedom


def ordinariness(variance: Array, freedom: int, abundance: Array | None) -> Array:
    """Near 0 for a gene that varies far more than its like, as a sex gene does, and 1 for the rest.

    It is the number of genes expected that far above the prior, over the number seen (after Phipson et al. 2016).
    """
    chance = np.ones(len(variance))
    if freedom >= 1 and (variance > 0).sum() >= _FEWEST_GENES:
        prior, prior_freedom = _prior(variance, freedom, abundance, None)
        top = np.argsort(-variance / prior)[: len(variance) // 2]
        expected = len(variance) * fdtrc(freedom, prior_freedom, (variance / prior)[top])
        chance[top] = np.minimum(expected / (np.arange(len(top)) + 0.5), 1)
    return chance


def moderate(
    variance: Array,
    freedom: int,
    abundance: Array | None = None,
    in_controls: Array | None = None,
    trust: float | Array = 1,
) -> tuple[Array, float | Array]:
    """Variances shrunk towards what is typical, and their degrees of freedom.

    What is typical may follow a gene's abundance, and its variance among the controls. `trust` scales the shrinking.
    """
    if (varying := int((variance > 0).sum())) < _FEWEST_GENES:
        return variance, freedom
    prior, prior_freedom = _prior(variance, freedom, abundance, in_controls)
    most = float(freedom * varying)
    weight = trust * (min(prior_freedom, _MOST_TRUSTED) if np.ndim(trust) else prior_freedom)
    return (weight * prior + freedom * variance) / (weight + freedom), np.minimum(weight + freedom, most)
