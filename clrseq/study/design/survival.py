"""A time that may be censored: which values mean the event, and the response that stands in for both."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import ClrseqError, UnfittableError, listing, not_found
from ...core.notices import counted
from ...io.annotations import Annotations
from ...linear_model.cox import CoxModel
from ...tables.labels import Labels
from ...tables.values import stands_for_no_number
from .design import Design
from .replication import varies_within

FEWEST_EVENTS = 5
_ANSWERS = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(["0", "false", "f", "no", "n"], False)
_EVENT = "dead|deceased|died|death|expired|event|failed|failure|relapsed?|recurred|recurrence|progressed|progression"
_NO_EVENT = f"alive|living|censored|survived|ned|(no|non|not) ?({_EVENT})|(disease|{_EVENT}) ?free"
# As cBioPortal writes them: 1:DECEASED.
_NUMBERED = re.compile(r"([01]) ?:.+")
# Under such a heading, a yes may well mean that there was no event.
_REVERSING_HEADING = re.compile(r"cens|alive|living|survived|survivor", re.IGNORECASE)


def _means_event(label: str, heading: str) -> bool | None:
    text = re.sub(r"[\s_-]+", " ", label.strip().casefold()).removesuffix(".0")
    if text in _ANSWERS:
        return None if _REVERSING_HEADING.search(heading) else _ANSWERS[text]
    numbered = _NUMBERED.fullmatch(text)
    if numbered:
        return numbered[1] == "1"
    if re.fullmatch(_NO_EVENT, text):
        return False
    return True if re.fullmatch(_EVENT, text) else None


def read_events(columns: Annotations, name: str, rows: Array, asked: Sequence[str]) -> tuple[Array, list[str]]:
    """1 for the event, 0 for a censored time, and NaN where missing or outside the mask; and the event's labels."""
    if name not in columns:
        raise not_found("--event column", name, columns.names)
    labels = Labels.of(columns.typed(name))
    present = [
        code for code in np.unique(labels.codes[rows]) if code >= 0 and not stands_for_no_number(labels.names[code])
    ]
    names = [labels.names[code] for code in present]
    if asked:
        chosen = np.unique(labels.codes[labels.isin(asked, f"{name!r} value")])
        meanings: list[bool | None] = [bool(code in chosen) for code in present]
    else:
        meanings = [_means_event(label, name) for label in names]
    if None in meanings:
        raise ClrseqError(
            f"It is unclear which values of {name!r} mean that the event happened: it has {listing(names)}. "
            "Name them with --event-value. The other values then count as censored."
        )
    by_code = np.full(len(labels.names) + 1, np.nan)
    by_code[present] = meanings
    event_labels = [label for label, is_event in zip(names, meanings, strict=True) if is_event]
    return np.where(rows, by_code[labels.codes], np.nan), event_labels


def require_times(name: str, times: Array, rows: Array) -> None:
    negative = np.flatnonzero(times < 0)
    if len(negative):
        raise ClrseqError(
            f"A survival time cannot be negative, and {name!r} is {times[negative[0]]:g} for "
            f"{listing(rows[negative], 1)}. Correct such values, or leave them blank."
        )


def with_survival(design: Design, events: Array) -> Design:
    """The response becomes each case's martingale residual: its event, less what its time and covariates predict."""
    is_case, time = design.is_case, design.responses[:, 0]
    varies = varies_within(design.units.codes[is_case], np.column_stack([time, events])[is_case])
    if varies.any() or (events[is_case] % 1).any():
        raise ClrseqError("The time or the event varies within samples. Survival needs one of each for every --sample.")
    design = replace(design, time=time, event=events)
    units = design.pooled if design.has_replicates else design
    assert units.time is not None and units.event is not None
    happened = units.event[units.is_case] == 1
    if happened.sum() < FEWEST_EVENTS:
        raise UnfittableError(
            f"There are too few events: {happened.sum()} among {counted(len(happened), 'case')}, where survival "
            f"needs at least {FEWEST_EVENTS}. Check --event and --event-value, or add cases or follow-up."
        )
    residuals = np.full(len(units.rows), np.nan)
    model = CoxModel(units.time[units.is_case], happened, units.covariates[units.is_case])
    residuals[units.is_case] = model.martingale_residuals()
    return replace(design, responses=(residuals[design.pool] if design.has_replicates else residuals)[:, None])
