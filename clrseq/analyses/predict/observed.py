"""What a new cohort observed: its responses, or its times and events."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...core.notices import log
from ...io.annotations import Annotations
from ...results.record import Record
from ...study.design.survival import read_events, require_times
from .request import PredictOptions


def _response(columns: Annotations, name: str, is_case: Array, levels: Sequence[str]) -> Array:
    try:
        return columns.response(name, is_case, levels)[0]
    except ClrseqError as error:
        if "--response-order" not in str(error):
            raise
        cause = str(error).split(". ")[0].replace("--response-order", "the fit's order")
        raise ClrseqError(f"{cause}. Write its values as numbers, or in the fit's own words.") from None


def read_responses(fit: Record, columns: Annotations, is_case: Array, asked: Sequence[str]) -> Array:
    """A column that the user did not ask for cannot stop the prediction."""
    observed = np.full((len(is_case), len(fit.responses)), np.nan)
    for index, name in enumerate(asked or fit.responses):
        try:
            if is_case.any() and (asked or name in columns):
                observed[is_case, index] = _response(columns, name, is_case, fit.response_levels[index])
        except ClrseqError as error:
            if asked:
                raise
            log.warning("The predictions are not compared with %r. %s", name, str(error).split(". ")[0] + ".")
    return observed


def _events(fit: Record, columns: Annotations, name: str, rows: Array, asked: Sequence[str]) -> tuple[Array, list[str]]:
    if not asked and name == fit.params.event and fit.params.event_value:
        with suppress(ClrseqError):  # this cohort may have other words
            return read_events(columns, name, rows, fit.params.event_value)
    return read_events(columns, name, rows, asked)


def read_new_events(
    fit: Record, columns: Annotations, times: Array, options: PredictOptions
) -> tuple[Array | None, list[str]]:
    """Each row's event, and the labels that were taken as the event. None unless there are times and events."""
    name, time_name = options.event_column(fit), options.observed_columns(fit)[0]
    is_asked = bool(options.event or options.event_value)
    if name is None:
        return None, []
    if np.isnan(times).all():
        if is_asked:
            raise ClrseqError(f"No new case has a time in {time_name!r}. Name the column of times with --response.")
        return None, []
    if name not in columns and not is_asked:
        log.warning("The risks are not compared with %r, since there is no column %r. Give --event.", time_name, name)
        return None, []
    try:
        require_times(time_name, times, np.asarray(columns.dataset.obs_names))
        return _events(fit, columns, name, ~np.isnan(times), options.event_value)
    except ClrseqError as error:
        if is_asked or options.response:
            raise
        log.warning("The risks are not compared with %r. %s", time_name, error)
        return None, []
