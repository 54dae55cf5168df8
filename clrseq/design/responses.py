"""A response column as numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ClrseqError, listing
from ..io.sheets import folded
from .labels import label_text

_MISSING_WORDS = frozenset({"", "na", "n/a", "n.a.", "nan", "<na>", "#n/a", "null", "-", "–", "—", ".", "?"})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_R_MISSING_INTEGER = -(2**31)


def is_missing(text: str) -> bool:
    return folded(text) in _MISSING_WORDS


def as_number(text: str) -> float | None:
    """NaN for a missing value, and None for a word."""
    text = folded(text).replace("−", "-")
    if text in _MISSING_WORDS:
        return np.nan
    return float(text) if _NUMBER.fullmatch(text) else {"true": 1.0, "false": 0.0}.get(text)


def _from_words(name: str, texts: list[str], levels: Sequence[str]) -> list[float]:
    position = {folded(level): float(index) for index, level in enumerate(levels)}
    unknown = [text for text in texts if folded(text) not in position and not is_missing(text)]
    words = [text for text in texts if as_number(text) is None]
    if unknown and levels:
        raise ClrseqError(f"The response {name!r} has {listing(unknown)}, which --response-order does not list.")
    if unknown and len(words) < len(unknown):
        raise ClrseqError(
            f"The response {name!r} mixes numbers with {listing(words)}. Correct those values or leave them "
            "blank, or list every value from lowest to highest with --response-order."
        )
    if unknown:
        raise ClrseqError(
            f"The response {name!r} holds words with no order: {listing(sorted(unknown))}. "
            "List them from lowest to highest, as in --response-order mild,moderate,severe."
        )
    return [position.get(folded(text), np.nan) for text in texts]


def read_response(column: pd.Series, order: Sequence[str]) -> tuple[Array, list[str]]:
    """The values, NaN where missing, and the levels that 0, 1, 2… stand for if the column holds words."""
    name, levels = str(column.name), []
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        values[values == _R_MISSING_INTEGER] = np.nan
    else:
        codes, distinct = pd.factorize(column)
        texts = [label_text(value) for value in distinct]
        numbers: Sequence[float | None] = [as_number(text) for text in texts]
        if None in numbers:
            levels = [level.strip() for level in order[0].split(",")] if len(order) == 1 else list(order)
            if not levels and isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
                levels = [text for text in map(label_text, column.dtype.categories) if not is_missing(text)]
            numbers = _from_words(name, texts, levels)
        values = np.array([*numbers, np.nan], dtype=float)[codes]
    if np.isinf(values).any():
        raise ClrseqError(f"The response {name!r} holds an infinite value. Correct it, or leave it blank.")
    return values, levels
