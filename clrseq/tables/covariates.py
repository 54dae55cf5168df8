"""A covariate's column as numbers or levels."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from . import values
from .columns import Column
from .labels import label_text

_KINDS = ("numeric", "categorical")
# Categories that all read as numbers are ages rather than batches once there are more than this.
_MOST_NUMBERED_LEVELS = 10
_MOST_BATCHES = 30
_CODE = re.compile(r"-[1-9]|-?99+")
_LIMIT = re.compile(r"[<>≤≥~].*|.*\+")


def split_kind(spec: str) -> tuple[str, str | None]:
    """`age:numeric` names a column and says how to read it."""
    name, _, kind = spec.rpartition(":")
    return (name, kind) if name and kind in _KINDS else (spec, None)


def _are_measurements(numbers: set[float], words: list[str]) -> bool:
    """Whether numbers with words among them are ages with a `90+`, and not batches 1, 2, 3 and `pilot`."""
    if len(numbers) <= _MOST_NUMBERED_LEVELS:
        return len(numbers) > len(words) and not all(number.is_integer() for number in numbers)
    counted_off = len(numbers) <= _MOST_BATCHES and numbers <= set(range(len(numbers) + 3))
    return len(numbers) > len(words) and (not counted_off or any(map(_LIMIT.fullmatch, words)))


def _kind_of(column: Column) -> str:
    if not column.is_text:
        return "numeric"
    texts, words = column.texts, column.words()
    numbers = set(values.numbers_among(texts))
    if not words:
        few = len(numbers) <= _MOST_NUMBERED_LEVELS and not any(map(values.is_percentage, texts))
        return "categorical" if (column.stored_as_text and few) or not numbers else "numeric"
    if len(words) > _MOST_NUMBERED_LEVELS and values.without_unit(texts):
        return "numeric"
    if _are_measurements(numbers, words):
        raise ClrseqError(
            f"The covariate {column.name!r} mixes numbers with {listing(words)}. Replace those values with numbers or "
            f"leave them blank. If the numbers only name categories, give it as {column.name}:categorical."
        )
    measured, unlike = values.mixed_units(texts)
    if unlike and len(measured) > _MOST_NUMBERED_LEVELS and _are_measurements(measured, unlike):
        usual = next(text for text in texts if text not in unlike and not values.stands_for_no_number(text))
        raise ClrseqError(
            f"The covariate {column.name!r} mixes measurements such as {usual!r} with {listing(unlike)}. Write them "
            f"all as numbers in one unit. If they only name categories, give it as {column.name}:categorical."
        )
    if len(numbers) > min(len(words), _MOST_NUMBERED_LEVELS):
        column.warn(
            f"The covariate {column.name!r} is read as {len(numbers) + len(words)} categories, because it has "
            f"{listing(words)}. If it is a measurement, replace those values with numbers or leave them blank."
        )
    return "categorical"


def _levels(whole: Column, column: Column) -> pd.Series:
    texts, no_level = column.texts, whole.no_level()
    numbers = values.numbers_among(texts)
    if all(map(values.is_dash, texts)):  # new samples may all be negative
        return column.categories(column.labels(values.is_marker))
    if numbers and not column.words():
        # A sheet's 1.0 is the level 1.
        if column.is_text and not column.stored_as_text and not values.only_look_equal(texts):
            tidied = [text if values.as_number(text) is None else label_text(values.as_number(text)) for text in texts]
            column = replace(column, distinct=np.array(tidied, dtype=object))
        codes = values.missing_codes(np.unique(numbers))[0]
        labels = column.labels(lambda text: no_level(text) or values.stands_for_no_number(text))
        doubtful = [name for name in labels.names if values.as_number(name) in codes]
    else:
        labels = column.labels(no_level)
        doubtful = [name for name in labels.names if values.is_missing_phrase(name) or _CODE.fullmatch(name)]
    if doubtful:
        column.warn(
            f"The covariate {column.name!r} has {listing(doubtful)} as a level of its own. "
            "To leave those rows out instead, make it blank."
        )
    return column.categories(labels)


def read_covariate(whole: Column, kind: str | None, rows: Array | None) -> pd.Series:
    """Floats, or categories of text. Rows outside the mask are missing."""
    column = whole.within(rows)
    if (kind or _kind_of(column)) == "categorical":
        return _levels(whole, column)
    parsed = column.parsed(drop_unit=bool(column.words()))
    if None in parsed:
        raise ClrseqError(
            f"The covariate {column.name!r} is not numeric: it has {listing(column.words())}. "
            "Replace those values with numbers, or leave them blank."
        )
    return pd.Series(column.numbers(parsed, "covariate"), name=column.name)
