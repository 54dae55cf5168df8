"""How often each gene is among the top ones by score, when the units of replication are resampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.notices import track
from ...linear_model import Weights, t_test
from .score import ScoreFormula
from .slopes import Slope, moderated
from .table import Tester, spread_and_count
from .values import Values

# Only the leading genes are resampled, since the rest next to never reach the top. So many for each place in it.
_CANDIDATES_FOR_EACH = 150


def _resampled_t(slope: Slope, trend: Array | None, genes: Array) -> Callable[[Array], Array]:
    """Takes how often each unit was drawn, and gives these genes' moderated t. The prior stays as it is."""
    main = slope.main
    whole = moderated(main.fit, trend)
    df = whole.df_residual[genes]
    df_total = (whole.df_residual + whole.df_prior)[genes]
    from_prior = whole.variance[genes] * df_total - main.fit.variance[genes] * df
    held, weights = np.nan_to_num(main.values.held[:, genes]), main.values.held_weights.for_genes(genes)
    # Where slopes within and between samples were pooled, the main one stands in for both.
    scale = np.nan_to_num(np.nanmedian(np.r_[slope.moderated_test(trend).t / (t_test(whole).t + 1e-300), 1]), nan=1)

    def resampled(counts: Array) -> Array:
        drawn = Weights(weights.table * np.append(counts, 1)[main.units, None], weights.pattern)
        fit = replace(main, values=Values(held, drawn)).fit
        return scale * t_test(replace(fit, variance=(from_prior + fit.variance * fit.df_residual) / df_total)).t

    return resampled


def top_frequencies(tester: Tester, response: int, top: int, bootstraps: int, seed: int) -> Array:
    """For every tested gene. The cases' units and the others are drawn apart."""
    design, trend = tester.tested.design, tester.trend
    variable = design.responses[:, response]
    cases = tester.of_rows(~np.isnan(variable))
    slope = tester.slope(cases, variable)
    t, difference = slope.moderated_test(trend).t, tester.groups.moderated_test(trend).t
    spread, observed = spread_and_count(cases)
    formula, share = ScoreFormula.of(t, difference, spread), observed / cases.n_rows
    genes = np.argsort(-np.abs(formula(t, difference, spread, share)), kind="stable")[: _CANDIDATES_FOR_EACH * top]
    slope_t, difference_t = _resampled_t(slope, trend, genes), _resampled_t(tester.groups, trend, genes)

    rng, frequencies = np.random.default_rng(seed), np.zeros(len(t))
    by_name = np.argsort(np.asarray(design.units.names, dtype=str), kind="stable")
    is_case, is_control = (design.rows_by_unit(role)[by_name] > 0 for role in (True, False))
    for _ in track(range(bootstraps), "Resampling scores"):
        drawn = [rng.choice(units, len(units)) for units in (by_name[is_case], by_name[is_control & ~is_case])]
        counts = np.bincount(np.concatenate(drawn), minlength=len(by_name))
        strength = np.nan_to_num(np.abs(formula(slope_t(counts), difference_t(counts), spread[genes], share[genes])))
        best = np.argsort(-strength, kind="stable")[:top]
        frequencies[genes[best]] += strength[best] > 0
    return frequencies / bootstraps
