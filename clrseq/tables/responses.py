"""A response column as numbers."""

import csv
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from . import values
from .columns import Column
from .sheets import folded


def _grade_key(text: str) -> str | float:
    number = values.as_number(text)
    # A score stored in single precision must still equal the one that was typed.
    return folded(text) if number is None else float(f"{number:.7g}")


def _is_no_grade(text: str) -> bool:
    return values.is_marker(text) or values.is_missing_phrase(text) or text == str(values.R_MISSING_INTEGER)


def _listed_grades(order: Sequence[str]) -> list[str]:
    if len(order) == 1:
        order = next(csv.reader([" ".join(order[0].splitlines())], skipinitialspace=True), [])
    listed = [level.strip() for level in order]
    grades = [level for level in listed if not _is_no_grade(level)]
    keys = [_grade_key(grade) for grade in grades]
    # The same word in another letter case may follow itself, for data that has both.
    grades = [grade for index, grade in enumerate(grades) if not index or keys[index] != keys[index - 1]]
    if len(grades) > len(set(keys)):
        repeated = [grade for grade in grades if keys.count(_grade_key(grade)) > 1]
        raise ClrseqError(
            f"--response-order has {repeated[0]!r} in two places. List each value once, in double quotes if it has "
            "a comma."
        )
    return grades


def _quoting_advice(levels: Sequence[str]) -> str:
    advice = """ A value with a comma needs double quotes, as in --response-order 'none,"mild, focal",severe'."""
    return advice if any("," in level for level in levels) else ""


def _ranks(column: Column, grades: Sequence[str], is_missing: Sequence[bool]) -> Array:
    position = {_grade_key(grade): float(index) for index, grade in enumerate(grades)}
    ranks = [position.get(_grade_key(text), np.nan) for text in column.texts]
    absent = {text: gone for text, rank, gone in zip(column.texts, ranks, is_missing, strict=True) if np.isnan(rank)}
    unlisted = [text for text, gone in absent.items() if not gone]
    if unlisted:
        raise ClrseqError(
            f"The response {column.name!r} has {listing(unlisted)}, which --response-order does not list. "
            f"Add each in its place, or leave it blank in the data.{_quoting_advice(unlisted)}"
        )
    column.note_missing(list(absent))
    return column.spread(ranks)


def _from_numbers(column: Column, parsed: Sequence[float | None], grades: list[str]) -> tuple[Array, list[str]]:
    keys = {_grade_key(grade) for grade in grades}
    if grades:
        found = np.array(parsed, dtype=float)
        codes = values.missing_codes(np.unique(found[np.isfinite(found)]))[0]
        is_missing = np.isnan(found) | np.isin(found, [*codes, values.R_MISSING_INTEGER])
        present = {_grade_key(text) for text, gone in zip(column.texts, is_missing, strict=True) if not gone}
        only_numbers = not any(isinstance(key, str) for key in keys)
        if present <= keys or (only_numbers and 2 * len(present & keys) > len(present)):
            return _ranks(column, grades, list(is_missing)), grades
        # With several responses, the order may be meant for another.
        column.warn(f"--response-order does not list the values of {column.name!r}, which are used as they are.")
    return column.numbers(parsed, "response"), []


def read_response(whole: Column, rows: Array, order: Sequence[str]) -> tuple[Array, list[str]]:
    """Every row's value, NaN where missing or outside the mask, and the levels that 0, 1, 2… stand for, if any."""
    column, grades = whole.within(rows), _listed_grades(order)
    words = column.words()
    if not words:
        return _from_numbers(column, column.parsed(), grades)
    no_level = whole.no_level()
    is_missing = [no_level(text) or _is_no_grade(text) for text in column.texts]
    if not grades:
        kept = [text for text in whole.order if not no_level(text) and not _is_no_grade(text)]
        grades = list({_grade_key(text): text for text in kept}.values())
    if grades:
        return _ranks(column, grades, is_missing), grades
    parsed = column.parsed(drop_unit=True)
    if None not in parsed:
        return column.numbers(parsed, "response"), []
    if values.numbers_among(column.texts):
        raise ClrseqError(
            f"The response {column.name!r} mixes numbers with {listing(words)}. Correct those values or leave them "
            "blank, or list every value from lowest to highest with --response-order."
        )
    levels = sorted(text for text, gone in zip(column.texts, is_missing, strict=True) if not gone)
    raise ClrseqError(
        f"The response {column.name!r} holds words with no order: {listing(levels)}. "
        f"List them from lowest to highest, as in --response-order mild,moderate,severe.{_quoting_advice(levels)}"
    )
