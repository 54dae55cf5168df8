"""How far a new cohort lies from the fitted one: measuring it, and removing it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import ClrseqError, listing
from ...core.options.choices import Recenter
from ...io.passes.by_group import collect_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Subset
from ...results.record import Record
from ...study.design.encoding import encode
from ...study.design.pools import means_by_unit
from ...study.design.row_table import RowTable
from .forecast import Forecast, Forecaster, Shift
from .new_values import NewRows

_FEWEST_ANCHORS = 3
# A median squared distance of this many times the fitted one draws a warning.
_REMOTE = 2
# In standard deviations of the response: for the typical new case, and for any one row.
_ABSURD_COHORT = 10
_ABSURD_ROW = 25


class Offset(NamedTuple):
    """A shift that is large enough to make the intervals meaningless."""

    response: int
    size: float  # for controls, in the response's units; for cases, in its standard deviations
    is_of_controls: bool


def recentring_advice(recentred: bool) -> str:
    if not recentred:
        return "If the cohorts were measured or processed differently, give --recenter controls or --recenter cases."
    return (
        "If the cohorts' controls differ in kind, --recenter cases may suit them better. If the values are logs, "
        "check --log-base."
    )


def _by_unit(values: Array, design: RowTable, rows: Array) -> Array:
    units = (
        np.arange(len(rows))
        if design.samples is None
        else np.unique(design.samples.codes[rows], return_inverse=True)[1]
    )
    means = means_by_unit(values, units)
    return means[~np.isnan(means).any(axis=1)]


def measure_shifts(runner: Runner, new: NewRows, forecasters: Sequence[Forecaster], cases: bool) -> list[Shift | None]:
    """For each fit, from its new cases or controls. None where those are too few."""
    design = new.design
    members = [
        np.flatnonzero((design.groups.codes == i) & (design.is_case if cases else design.is_control))
        for i in range(len(forecasters))
    ]
    subsets = [
        Subset(rows, (encode(each.fit.covariates, design.covariates.iloc[rows]),))
        for each, rows in zip(forecasters, members, strict=True)
    ]
    tasks = [partial(each.residuals, cases) for each in forecasters]
    shifts: list[Shift | None] = []
    found = collect_by_group(runner, new.matrix, subsets, tasks, "Comparing cohorts")
    for each, rows, arrays in zip(forecasters, members, found, strict=True):
        effects = _by_unit(arrays[1], design, rows) if arrays else np.empty(0)
        fitted = each.fit.design.case_samples if cases else each.fit.design.control_samples
        if len(effects) < _FEWEST_ANCHORS or not fitted:
            shifts.append(None)
            continue
        mean = arrays[0].sum(axis=0) / (~np.isnan(arrays[1][:, 0])).sum()
        shifts.append(Shift(mean, effects.var(axis=0, ddof=1) * (1 / len(effects) + 1 / fitted)))
    return shifts


def recentre(runner: Runner, new: NewRows, forecasters: Sequence[Forecaster], on: Recenter) -> None:
    shifts = measure_shifts(runner, new, forecasters, on == "cases")
    for index, (each, shift) in enumerate(zip(forecasters, shifts, strict=True)):
        if shift is not None:
            each.shift = shift
        elif (new.design.groups.codes == index).any():
            params = each.fit.params
            where = (
                f" They are the rows whose {params.groupby!r} is {listing(params.background)}, unless --groupby "
                "and --background say otherwise."
            )
            raise ClrseqError(
                f"{each.fit.prefix}--recenter {on} needs at least {_FEWEST_ANCHORS} {on} in the new data."
                + (where if on == "controls" else " Leave it out, or predict more samples together.")
            )


def cohort_offset(
    forecaster: Forecaster, controls: Shift | None, forecast: Forecast, design: RowTable, rows: Array
) -> Offset | None:
    """`controls` is their shift, if they could be compared. `rows` are those of the forecast."""
    if controls is not None:
        moved = controls.genes @ forecaster.weights.mean(axis=-1)
        errors = np.sqrt(forecaster.variance.mean(axis=-1))
        is_far = np.abs(moved) > np.maximum(errors, 3 * np.sqrt(controls.variance))
        if is_far.any():
            return Offset(int(is_far.argmax()), moved[is_far][0], is_of_controls=True)
    is_case = design.is_case[rows]
    if not is_case.any():
        return None
    departures = _by_unit(forecast.departure[is_case], design, rows[is_case])
    if len(departures) < _FEWEST_ANCHORS:
        return None
    mean = departures.mean(axis=0)
    is_far = np.abs(mean) > np.maximum(1, 3 * departures.std(axis=0, ddof=1) / np.sqrt(len(departures)))
    return Offset(int(is_far.argmax()), mean[is_far][0], is_of_controls=False) if is_far.any() else None


def _typical(values: Array, is_case: Array) -> float:
    return float(np.median(values[is_case] if is_case.any() else values))


def excess_distance(forecast: Forecast, is_case: Array) -> float | None:
    """How many times as far from the fitted cases' mean the new rows lie as those cases do, if that is much."""
    remoteness = _typical(forecast.remoteness, is_case)
    return float(np.sqrt(remoteness)) if remoteness > _REMOTE else None


def blank_absurd_rows(fit: Record, forecast: Forecast, is_case: Array, recentred: bool) -> Array:
    """Refuse a cohort that no fitted case resembles, and leave such a row blank. Returns a mask of those rows."""
    size = np.nan_to_num(np.abs(forecast.departure).max(axis=1))
    typical = _typical(size, is_case)
    if typical > _ABSURD_COHORT:
        raise ClrseqError(
            f"{fit.prefix}The predictions lie {typical:,.0f} standard deviations from the fitted cases' mean, "
            f"so the new values cannot be on the fit's scale. {recentring_advice(recentred)}"
        )
    is_absurd = size > _ABSURD_ROW
    for values in (forecast.predicted, forecast.sd, forecast.lower, forecast.upper, forecast.probability):
        values[is_absurd] = np.nan
    return is_absurd
