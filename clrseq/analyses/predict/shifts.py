"""How far a new cohort lies from the fitted one: measuring it, removing it, and warning of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import ClrseqError, listing
from ...core.notices import log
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
_ADVICE = "If the cohorts were measured or processed differently, give --recenter controls or --recenter cases."
_ADVICE_IF_RECENTRED = (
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


def shift_warning(
    each: Forecaster, controls: Shift | None, forecast: Forecast, design: RowTable, rows: Array
) -> str | None:
    """`controls` is their shift, if they could be compared. `rows` are those of the forecast."""
    judged = design.is_case[rows] if design.is_case[rows].any() else np.ones(len(rows), bool)
    errors, names = np.sqrt(each.variance.mean(axis=-1)), each.fit.responses
    if controls is not None:
        moved = controls.genes @ each.weights.mean(axis=-1)
        if (far := np.abs(moved) > np.maximum(errors, 3 * np.sqrt(controls.variance))).any():
            return (
                f"The new controls lie apart from the fit's, by {moved[far][0]:+.2g} in predicted "
                f"{names[far.argmax()]}. "
                f"A shift of that size makes the intervals meaningless. {_ADVICE}"
            )
    departures = _by_unit(forecast.departure[judged], design, rows[judged])
    if design.is_case[rows].any() and len(departures) >= _FEWEST_ANCHORS:
        mean = departures.mean(axis=0)
        if (far := np.abs(mean) > np.maximum(1, 3 * departures.std(axis=0, ddof=1) / np.sqrt(len(departures)))).any():
            return (
                f"The new cases' predicted {names[far.argmax()]} lies {mean[far][0]:+.1f} standard deviations from the "
                f"fitted cases' mean. Unless they really differ so, the intervals are meaningless. {_ADVICE}"
            )
    return None


def remoteness_warning(forecast: Forecast, is_case: Array, recentred: bool) -> str | None:
    remoteness = float(np.median(forecast.remoteness[is_case] if is_case.any() else forecast.remoteness))
    if remoteness <= _REMOTE:
        return None
    advice = _ADVICE_IF_RECENTRED if recentred else _ADVICE
    return (
        f"The new rows lie {np.sqrt(remoteness):.1f} times as far from the fitted cases' mean as those cases do. "
        f"{advice}"
    )


def without_absurd(fit: Record, forecast: Forecast, is_case: Array, names: Array, recentred: bool) -> Forecast:
    """Refuse a cohort that no fitted case resembles, and leave such a row blank."""
    size = np.nan_to_num(np.abs(forecast.departure).max(axis=1))
    if (typical := float(np.median(size[is_case] if is_case.any() else size))) > _ABSURD_COHORT:
        advice = _ADVICE_IF_RECENTRED if recentred else _ADVICE
        raise ClrseqError(
            f"{fit.prefix}The predictions lie {typical:,.0f} standard deviations from the fitted cases' mean, "
            "so the new "
            f"values cannot be on the fit's scale. {advice}"
        )
    if (absurd := size > _ABSURD_ROW).any():
        log.warning("%sLeft blank, as nothing like the fitted cases: %s.", fit.prefix, listing(names[absurd], 5))
        for values in forecast[:5]:
            values[absurd] = np.nan
    return forecast
