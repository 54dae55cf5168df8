"""A covariate's column as numbers or levels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import ClrseqError, listing
from .labels import Labels
from .responses import as_number, is_missing

_KINDS = ("numeric", "categorical")
# Categories that all read as numbers are ages rather than batches once there are more than this.
_MOST_NUMBERED_LEVELS = 10


def split_kind(spec: str) -> tuple[str, str | None]:
    """`age:numeric` names a column and says how to read it."""
    name, _, kind = spec.rpartition(":")
    return (name, kind) if name and kind in _KINDS else (spec, None)


def read_covariate(column: pd.Series, kind: str | None) -> pd.Series:
    """Floats, or categories of text."""
    if kind != "categorical" and pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        labels = Labels.of(column)
        numbers = [as_number(name) for name in labels.names]
        words = [name for name, number in zip(labels.names, numbers, strict=True) if number is None]
        if kind == "numeric" and words:
            raise ClrseqError(f"The covariate {column.name!r} is not numeric: it has {listing(words)}.")
        if kind != "numeric" and (kind or words or len(numbers) <= _MOST_NUMBERED_LEVELS):
            levels = pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object))
            return pd.Series(levels.remove_categories(list(filter(is_missing, labels.names))), name=column.name)
        values = np.array([*numbers, np.nan], dtype=float)[labels.codes]
    if np.isinf(values).any():
        raise ClrseqError(f"The covariate {column.name!r} holds an infinite value. Correct it, or leave it blank.")
    return pd.Series(values, name=column.name)
