"""Empirical Bayes moderation of the genes' variances (Smyth 2004), as limma's `eBayes` does it."""

import numpy as np
from scipy.special import digamma, polygamma

from ..arrays import Array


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


def moderate(
    variance: Array, freedom: int, abundance: Array | None = None, in_controls: Array | None = None
) -> tuple[Array, float]:
    """Variances shrunk towards what is typical, and their degrees of freedom.

    What is typical may follow a gene's abundance, and its variance among the controls. A gene that is constant
    says nothing of the others' variances.
    """
    varies = variance > 0
    if varies.sum() < 3:
        return variance, freedom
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
    most = float(freedom * varies.sum())
    if excess <= 1e-12:
        return (np.exp(typical) if rank > 1 else np.full(len(logs), variance[varies].mean())), most
    prior_freedom = 2 * _inverse_trigamma(float(excess))
    prior = np.exp(typical + digamma(prior_freedom / 2) - np.log(prior_freedom / 2))
    return (prior_freedom * prior + freedom * variance) / (prior_freedom + freedom), min(prior_freedom + freedom, most)
