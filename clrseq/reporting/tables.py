"""Small tables, as the texts of their cells."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Table(NamedTuple):
    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    total: int  # how many rows there were before any were left out


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:z.3g}" if abs(value) < 999.5 else f"{value:.0f}"


def table(frame: pd.DataFrame, most: int | None = None) -> Table:
    rows = [[_text(value) for value in row] for row in frame.iloc[:most].itertuples(index=False)]
    return Table(list(frame), [is_numeric(frame[name]) for name in frame], rows, len(frame))
