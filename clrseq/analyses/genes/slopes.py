"""Every gene's slope on one variable, on the unit of replication. This is the one place that removes covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...linear_model import Estimate, LinearFit, ModelMatrix, moderate, t_test
from .regression import Regression
from .repeated import Samples
from .values import Values

# However alike the genes' variances look, some gene is unlike the rest, and it must be able to speak for itself.
# So the prior counts for this many degrees of freedom at most. The bound lifts once a gene has as many itself.
_MOST_PRIOR_DF = 10
# A part with less of the precision is left out.
_LEAST_SHARE = 0.02
_ROWS_FOR_EACH_SCORE = 4


def moderated(fit: LinearFit, trend: Array | None, least: Array | float = 0.0, trust: Array | float = 1.0) -> LinearFit:
    """With no variance under `least`."""
    fit = moderate(fit, trend, np.fmax(fit.df_residual**2 / _MOST_PRIOR_DF, _MOST_PRIOR_DF), trust)
    return replace(fit, variance=np.maximum(fit.variance, least))


def _with_scatter(trend: Array | None, scatter: Array | None) -> Array | None:
    """The slopes of two or three samples cannot show that a gene is noisier than its like, but their cells can."""
    if scatter is None or not scatter.any():
        return trend
    logs = np.log(np.maximum(scatter, 1e-5 * np.median(scatter[scatter > 0])))[:, None]
    return logs if trend is None else np.hstack([trend, logs])


@dataclass(frozen=True)
class Slope:
    fit: LinearFit
    main: Regression  # that gave it, or most of its precision

    def moderated_test(self, trend: Array | None, trust: Array | float = 1.0) -> Estimate:
        trend = _with_scatter(trend, self.main.scatter)
        return t_test(moderated(self.fit, trend, self.main.values.least_variance, trust))

    def widened(self, test: Estimate) -> Estimate:
        """With p-values that allow for skewness."""
        return test.widened(self.main.widening(test.effect[None], test.pval))

    def test(self, trend: Array | None) -> Estimate:
        return self.widened(self.moderated_test(trend))


def _with_unequal_variances(slope: Slope) -> Estimate:
    """By the HC2 sandwich. Where samples have slopes of their own, a mean varies more the further out it lies."""
    test, (term, errors) = t_test(slope.fit), slope.main.by_unit
    leverage = np.minimum(term**2 + (slope.main.matrix.nuisance**2).sum(axis=1, keepdims=True), 0.99)
    alike = (errors**2).sum(axis=0) / np.maximum(slope.main.fit.df_residual, 1)
    ratio = ((term * errors) ** 2 / (1 - leverage)).sum(axis=0) / np.maximum(alike, 1e-300)
    return Estimate(
        test.effect, test.se * np.sqrt(ratio), np.minimum(test.df, 1 / np.maximum((term**4).sum(axis=0), 1e-9))
    )


def _pooled(within: Slope, between: Slope) -> Slope:
    """Both slopes, weighed by their precision in the typical gene, as limma's `duplicateCorrelation` has it."""
    first, second = t_test(within.fit), _with_unequal_variances(between)
    both = (first.se > 0) & (second.se > 0)
    if not both.any():
        return within if np.isfinite(first.se).any() else between
    share = 1 / (1 + np.median((first.se[both] / second.se[both]) ** 2))
    main = within if share >= 0.5 else between
    if min(share, 1 - share) < _LEAST_SHARE:
        return main
    # Where samples have slopes of their own, those move their means too, and so the two estimates err together.
    ours, theirs = within.main.rows_shared_with(between.main)
    one, other = (np.multiply(*each.main.by_unit) for each in (within, between))
    lengths = np.maximum(np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0), 1e-300)
    correlation = np.maximum((one[ours] * other[theirs]).sum(axis=0) / lengths, 0)

    shares = np.where(np.isnan(first.se), 0, np.where(np.isnan(second.se), 1, share))
    shares = np.array([shares, 1 - shares])
    errors = shares * np.nan_to_num([first.se, second.se])
    effect = (shares * np.nan_to_num([first.effect, second.effect])).sum(axis=0)
    variance = (errors**2).sum(axis=0) + 2 * correlation * errors[0] * errors[1]
    variance[np.isnan(first.se) & np.isnan(second.se)] = np.nan
    df = 1 / (shares**2 / np.maximum([first.df, second.df], 1)).sum(axis=0)
    return Slope(LinearFit.of_estimates(effect, variance, np.minimum(df, len(other) - 1)), main.main)


def _independent(regression: Regression, shared: Array | None) -> Slope:
    return Slope(regression.fit if shared is None else regression.beside(shared), regression)


def are_independent(units: Array) -> bool:
    """True too for the rows of one sample, which can only be taken as independent."""
    counts = np.bincount(units)
    return counts.max() == 1 or np.count_nonzero(counts) == 1


def slope_of(values: Values, variable: Array, covariates: Array, units: Array, shared: Array | None = None) -> Slope:
    """`units` codes each row's sample. With `shared` scores, the slope is adjusted for those."""
    if are_independent(units):
        return _independent(Regression(values, ModelMatrix.of(variable, covariates), units), shared)
    samples = Samples(values, variable, units)
    affordable = (len(units) - len(samples.names)) // _ROWS_FOR_EACH_SCORE
    within = samples.slopes(covariates if shared is None else np.hstack([covariates, shared[:, :affordable]]))
    between = samples.between(covariates)
    slopes = [] if within is None else [Slope(within.fit, within)]
    if between is not None:
        slopes.append(_independent(between, None if shared is None else samples.means(shared)))
    if not slopes:
        nothing = Values.unweighted(np.zeros((1, values.held.shape[1])))
        return _independent(Regression(nothing, ModelMatrix.of(np.zeros(1)), np.full(1, -1)), None)
    return slopes[0] if len(slopes) == 1 else _pooled(*slopes)


def difference_of(first: Slope, second: Slope, trend: Array | None) -> Estimate:
    """One group's slope less another's. Each has a variance of its own, as in Welch's test."""
    ours, theirs = first.main.rows_shared_with(second.main)
    if len(ours) < 3 or first.main.values.n_rows > len(first.main.values.held):
        one, other = first.test(trend), second.test(trend)
        variance = one.se**2 + other.se**2
        df = variance**2 / np.maximum(one.se**4 / one.df + other.se**4 / other.df, 1e-300)
        widened = (one.se * one.widening) ** 2 + (other.se * other.widening) ** 2
        widening = np.sqrt(np.fmax(widened / np.maximum(variance, 1e-300), 1))
        return Estimate(one.effect - other.effect, np.sqrt(variance), np.maximum(df, 1), widening)
    # Pairing can make the difference far more precise than either side, so it is the difference that is moderated.
    (our_term, our_errors), (their_term, their_errors) = first.main.by_unit, second.main.by_unit
    lengths = np.linalg.norm(our_errors[ours], axis=0) * np.linalg.norm(their_errors[theirs], axis=0)
    correlation = (our_errors[ours] * their_errors[theirs]).sum(axis=0) / np.maximum(lengths, 1e-300)
    correlation *= (our_term[ours] * their_term[theirs]).sum(axis=0)
    one, other = t_test(first.fit), t_test(second.fit)
    variance = np.maximum(one.se**2 + other.se**2 - 2 * correlation * one.se * other.se, 0)
    df = np.minimum(first.fit.df_residual, second.fit.df_residual)
    return t_test(moderated(LinearFit.of_estimates(one.effect - other.effect, variance, df), trend))
