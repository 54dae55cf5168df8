"""All the tests of one response, as the columns of the gene table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ...core.arrays import Array
from ...core.options.fitting import FitOptions
from ...core.resources import granted_threads
from ...linear_model import Estimate, benjamini_hochberg, t_test
from ...linear_model.fdr import FDR
from ...linear_model.moderation import binned_trend, typicality
from ...linear_model.ratios import ratio_with_bounds
from ...linear_model.sketch import mixing, sketched
from ...results.gene_sections import Curves, Evidence, Sharing
from ...results.origins import origin_of
from ...study.tested_values import TestedValues
from .curves import curve_columns, fit_curves
from .influence import driving_units
from .origins import controls_needed, sharing_of
from .score import ScoreFormula
from .slopes import Slope, are_independent, difference_of, slope_of
from .survival import cox_test, guarded
from .values import Values

_SKETCH_SIZE = 48
_GENES_TO_CHECK_FOR_BENDS = 1000
_POWER = 0.8
# The tests and the origins each copy the values, so of more than this only one copy is made at a time.
_MOST_BYTES_SIDE_BY_SIDE = 64_000_000


@dataclass(frozen=True)
class Tester:
    """What the tests of all a group's responses have in common."""

    tested: TestedValues
    values: Values
    shared: Array  # each row's scores on the controls' components
    options: FitOptions

    @cached_property
    def trend(self) -> Array | None:
        return None if self.tested.abundance is None else binned_trend(self.tested.abundance)

    @cached_property
    def trend_with_controls(self) -> Array | None:
        """A gene that varies much among controls will do so among cases."""
        controls = self.tested.held[~self.tested.design.is_case[self.tested.held_rows]]
        variance = spread_and_count(Values.unweighted(controls))[0] ** 2
        if len(controls) < 3 or not variance.any():
            return self.trend
        # A gene that is off in all controls must not get a prior variance of zero.
        logs = np.log(variance + 0.05 * np.median(variance[variance > 0]))[:, None]
        return logs if self.trend is None else np.hstack([self.trend, logs])

    def of_rows(self, rows: Array) -> Values:
        values = self.values.of_rows(rows)
        if self.tested.depth is None:
            return values
        weights = values.held_weights.typical
        mean = np.einsum("i,ij->j", weights / weights.sum(), values.held)
        return replace(values, least_variance=self.tested.least_variance(rows, mean))

    def slope(self, values: Values, variable: Array, adjusted: bool = False) -> Slope:
        """`values` are those of the rows in which the variable is known."""
        design, rows = self.tested.design, ~np.isnan(variable)
        shared = self.shared[rows] if adjusted else None
        return slope_of(values, variable[rows], design.covariates[rows], design.units.codes[rows], shared)

    @cached_property
    def groups(self) -> Slope:
        """Of cases against controls."""
        is_case = self.tested.design.is_case
        return self.slope(self.of_rows(np.ones(len(is_case), bool)), 1.0 * is_case)

    @cached_property
    def case_control(self) -> Estimate:
        return self.groups.test(self.trend)


@dataclass(frozen=True)
class ResponseResult:
    columns: dict[str, Array]
    evidence: Evidence
    signature: Array  # each row's score, or NaN


def spread_and_count(cases: Values) -> tuple[Array, Array]:
    sums = cases.sums(np.full((cases.n_rows, 1), cases.n_rows**-0.5)).without(1)
    df = sums.df[sums.pattern]
    count = np.where(sums.size[sums.pattern] > 0, df + 1, 0)
    return np.sqrt(sums.squares / np.maximum(df * sums.size[sums.pattern] * cases.n_rows / (df + 1), 1e-300)), count


def _adjusted_test(tester: Tester, cases: Values, response: Array, total: Slope) -> Estimate:
    adjusted = tester.slope(cases, response, adjusted=True)
    # In a few samples, the shared scores and the response can by chance fit a very variable gene almost exactly.
    # What is left of it then looks typical, so it is judged by its variance before the adjustment.
    trust = typicality(total.fit, tester.trend)
    return adjusted.widened(adjusted.moderated_test(tester.trend_with_controls, trust))


def _origin_columns(sharing: Sharing | None, is_finding: Array) -> dict[str, Array]:
    fraction, lower, upper = np.full((3, len(is_finding)), np.nan)
    if sharing is not None:
        fraction, lower, upper = ratio_with_bounds(sharing.controls, sharing.cases)
    origin = np.where(is_finding, origin_of(lower, upper), "")
    return {"origin": origin, "shared_fraction": fraction, "shared_lower": lower, "shared_upper": upper}


def _control_columns(tester: Tester, total: Slope, response: Array) -> dict[str, Array]:
    controls = interaction = Estimate.unknown(len(tester.tested.columns))
    if not np.isnan(response).all():
        slope = tester.slope(tester.of_rows(~np.isnan(response)), response)
        controls, interaction = t_test(slope.fit), difference_of(total, slope, tester.trend)
    return {
        "control_effect": controls.effect,
        "interaction_pval": interaction.pval,
        "interaction_padj": interaction.padj,
    }


def _bent_share(tester: Tester, cases: Values, rows: Array, response: Array) -> float:
    """Judged on a selection of the genes, and on the held rows."""
    design, mean = tester.tested.design, tester.tested.mean
    rows = np.flatnonzero(rows)[cases.held_rows]
    if design.time is not None or len(np.unique(response[rows])) < 4:
        return np.nan
    genes = np.argsort(mean, kind="stable")[:: 1 + len(mean) // _GENES_TO_CHECK_FOR_BENDS]
    some = Values(cases.held[:, genes], cases.weights.of_rows(cases.held_rows).for_genes(genes))
    trend = None if tester.trend is None else binned_trend(mean[genes])
    curves = fit_curves(some, response[rows], design.covariates[rows], design.units.codes[rows], trend)
    return float(np.mean(benjamini_hochberg(curves.bend_pval) < FDR))


def _evidence(tester: Tester, total: Slope, test: Estimate) -> Evidence:
    own, main = t_test(total.fit), total.main
    by_name = np.argsort(np.argsort(np.asarray(tester.tested.design.units.names, dtype=str), kind="stable"))
    projection = mixing(by_name[main.units[main.values.held_rows]], _SKETCH_SIZE)
    sketches = [sketched(errors, projection) for _, _, errors in main.parts(np.arange(len(test.effect)))]
    evidence = Evidence(correlation=own.t / np.sqrt(own.t**2 + own.df), df=own.df, sketch=np.hstack(sketches))
    is_tested = test.se > 0
    if not is_tested.any():
        return evidence
    df = np.median(test.df[is_tested])
    needed = stdtrit(df, _POWER) - stdtrit(df, FDR / 2 / is_tested.sum())
    return replace(
        evidence,
        detectable_effect=float(needed * np.median(test.se[is_tested])),
        detectable_correlation=float(needed / np.sqrt(needed**2 + np.median(own.df[is_tested]))),
    )


@dataclass(frozen=True, kw_only=True)
class SlopeTests:
    cases: Values
    slope: Slope
    linear: Estimate  # the moderated t
    unwidened: Estimate  # the same, or for survival Cox's
    total: Estimate
    adjusted: Estimate


def slope_tests(tester: Tester, index: int) -> SlopeTests:
    design = tester.tested.design
    response = design.responses[:, index]
    rows = ~np.isnan(response)
    cases = tester.of_rows(rows)
    slope = tester.slope(cases, response)
    unwidened = linear = slope.moderated_test(tester.trend)
    total = adjusted = slope.widened(linear)
    if design.time is not None:
        unwidened = cox_test(design, slope)
        total = guarded(unwidened, slope, total)
    if tester.shared.size:
        adjusted = _adjusted_test(tester, cases, response, slope)
    return SlopeTests(cases=cases, slope=slope, linear=linear, unwidened=unwidened, total=total, adjusted=adjusted)


@contextmanager
def _sharing(tester: Tester, index: int) -> Iterator[Callable[[Slope], tuple[Sharing, Array] | None]]:
    """Gives `sharing_of` for the response's slope. With independent rows it needs no slope, and so starts at once."""
    tested = tester.tested
    units = tested.design.units.codes[~np.isnan(tested.design.responses[:, index])]
    if tester.options.alpha == 0:
        yield lambda _: None
    elif not are_independent(units):
        yield lambda slope: sharing_of(tested, index, slope.main.is_within)
    elif granted_threads() > 1 and tested.held.nbytes < _MOST_BYTES_SIDE_BY_SIDE:
        with ThreadPoolExecutor(1) as pool:
            pending = pool.submit(copy_context().run, sharing_of, tested, index, within_samples=False)
            yield lambda _: pending.result()
    else:
        found = sharing_of(tested, index, within_samples=False)
        yield lambda _: found


def run_tests(tester: Tester, index: int) -> ResponseResult:
    design, options, trend = tester.tested.design, tester.options, tester.trend
    response = design.responses[:, index]
    rows = ~np.isnan(response)
    with _sharing(tester, index) as sharing_given:
        tests = slope_tests(tester, index)
        cases, total, test, adjusted = tests.cases, tests.slope, tests.total, tests.adjusted
        spread, observed = spread_and_count(cases)
        difference = tester.case_control
        evidence = _evidence(tester, total, test)
        driving = driving_units(total.main, tests.unwidened)
        sharing, signature = sharing_given(total) or (None, np.full(len(rows), np.nan))
    is_finding = test.padj < FDR
    formula = ScoreFormula.of(tests.linear.t, difference.t, spread)
    columns = {
        "pval": adjusted.pval,
        "padj": adjusted.padj,
        "effect": test.effect,
        "effect_se": test.se,
        "effect_pval": test.pval,
        "effect_padj": test.padj,
        "specific_effect": adjusted.effect,
        "specific_se": adjusted.se,
        "case_control": difference.effect,
        "score": formula(tests.linear.t, difference.t, spread, observed / cases.n_rows),
        **_origin_columns(sharing, is_finding),
        "case_control_se": difference.se,
        "case_control_pval": difference.pval,
        "case_control_padj": difference.padj,
        "observed": observed.astype(float),
        "driven_by": np.array([*design.units.names, ""], dtype=object)[driving],
    }
    evidence = replace(evidence, sharing=sharing)
    if sharing is not None:
        evidence = replace(evidence, controls_needed=controls_needed(sharing, is_finding))
    if design.control_responses is not None:
        columns |= _control_columns(tester, total, design.control_responses[:, index])
    if design.time is not None:
        columns["hazard_ratio"] = np.exp(np.clip(test.effect, -700, 700))
    if not options.curve:
        return ResponseResult(
            columns, replace(evidence, bent_share=_bent_share(tester, cases, rows, response)), signature
        )
    curves = fit_curves(cases, response[rows], design.covariates[rows], design.units.codes[rows], trend)
    columns |= curve_columns(curves)
    stored = Curves(knots=curves.knots, coefficients=curves.coefficients.astype(np.float32))
    evidence = replace(evidence, curves=stored, bent_share=float(np.mean(columns["bend_padj"] < FDR)))
    return ResponseResult(columns, evidence, signature)
