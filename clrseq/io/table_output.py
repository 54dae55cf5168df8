"""Writing tables for people, pipes and spreadsheets."""

from __future__ import annotations

import re
import shutil
import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from rich.cells import cell_len, set_cell_size

from ..core.errors import ClrseqError
from ..core.notices import printable
from ..core.processes import in_processes
from .atomic import check_writable, replacing

_SEPARATORS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
_NUMBER_FORMAT = "%.8g"
_SHORTEST_TEXT = 12
_ROWS_AT_ONCE = 10_000
_BYTES_FOR_CELL = 100  # while it is turned into text


def check_table_path(path: Path, also: tuple[str, ...] = ()) -> None:
    if path.suffix.lower() not in (*_SEPARATORS, *also):
        endings = ", ".join((".tsv", ".csv", *also))
        raise ClrseqError(f"Cannot tell the format of {path.name!r}. End the name in one of: {endings}.")
    check_writable(path)


def _is_number(text: str) -> bool:
    return text.lstrip("+-").replace(".", "", 1).isdigit()


def _as_text(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) and not _is_number(cell)
    return f"'{cell}" if risky else cell


def _numbers_as_text(columns: pd.DataFrame, separator: str) -> list[str]:
    """For each row, its cells in these columns, already joined."""
    row = separator.join([_NUMBER_FORMAT] * columns.shape[1])
    values = columns.to_numpy(float, na_value=np.nan).ravel().tolist()
    return ("\n".join([row] * len(columns)) % tuple(values)).replace("nan", "").split("\n")


def _quoted(cells: list[str], separator: str) -> list[str]:
    special = re.compile(f'[{separator}"\r\n]')
    if not special.search("".join(cells)):
        return cells
    return ['"' + cell.replace('"', '""') + '"' if special.search(cell) else cell for cell in cells]


def _lines(table: pd.DataFrame, separator: str) -> Iterator[str]:
    parts = []
    for is_float, places in groupby(range(table.shape[1]), lambda place: table.dtypes.iloc[place].kind == "f"):
        columns = table.iloc[:, list(places)]
        if is_float:
            parts.append(_numbers_as_text(columns, separator))
            continue
        for _, column in columns.items():
            cells = np.where(column.isna(), "", column.to_numpy(object))
            parts.append(_quoted(list(map(str, cells.tolist())), separator))
    return map(separator.join, zip(*parts, strict=True))


def _write_rows(table: pd.DataFrame, file: TextIO, separator: str, header: bool = True) -> None:
    """As pandas' `to_csv` does, which takes several times as long over the numbers."""

    def text_from(start: int) -> str:
        # A blank line would not be read as a row.
        lines = _lines(table.iloc[start : start + _ROWS_AT_ONCE], separator)
        return "".join([(line or '""') + "\n" for line in lines])

    if header:
        file.write(separator.join(_quoted(list(map(str, table.columns)), separator)) + "\n")
    starts = range(0, len(table), _ROWS_AT_ONCE)
    file.writelines(in_processes(text_from, starts, _BYTES_FOR_CELL * _ROWS_AT_ONCE * max(table.shape[1], 1)))


def write_table(table: pd.DataFrame, path: Path, header: bool = True) -> None:
    """CSV is made safe for spreadsheets. TSV, which is for programs, holds every name exactly."""
    separator = _SEPARATORS.get(path.suffix.lower(), "\t")
    if separator == ",":
        text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
        table = table.assign(**{name: table[name].astype(object).map(_as_text) for name in text})
        table = table.rename(columns=_as_text)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        _write_rows(table, file, separator, header)


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return printable(value).replace("\n", " ")


def _aligned(table: pd.DataFrame, width: int) -> list[str]:
    """Numbers are never cut. Text is, to fit the width: from the right, since the first columns name the row."""
    cells = {name: [str(name), *map(_cell, table[name])] for name in table}
    sizes = {name: max(map(cell_len, column)) for name, column in cells.items()}
    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in reversed(text):
        excess = sum(sizes.values()) + len(sizes) - 1 - width
        sizes[name] = min(sizes[name], max(sizes[name] - excess, _SHORTEST_TEXT))
    gap = "  " if sum(sizes.values()) + 2 * (len(sizes) - 1) <= width else " "

    def fitted(name: str, cell: str) -> str:
        if name not in text:
            return cell.rjust(sizes[name])
        return (
            set_cell_size(cell, sizes[name])
            if cell_len(cell) <= sizes[name]
            else set_cell_size(cell, sizes[name] - 1) + "…"
        )

    return [gap.join(fitted(name, cells[name][row]) for name in table).rstrip() for row in range(len(table) + 1)]


def show_table(table: pd.DataFrame) -> None:
    """TSV in a pipe. On a terminal, a table under each group's heading, or a list if each has one row."""
    if not sys.stdout.isatty():
        _write_rows(table, sys.stdout, "\t")
        return
    width, keys = shutil.get_terminal_size().columns, [name for name in ("group", "response") if name in table]
    for labels, part in table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]:
        part = part.drop(columns=keys)
        lines = _aligned(part, width)
        if len(part) == 1 and len(lines[0]) > width:
            lines = [f"  {name:<20}{_cell(value)}" for name, value in part.iloc[0].items() if _cell(value)]
        heading = ", ".join(filter(None, map(_cell, labels)))
        print(*([f"\n{heading}"] if heading else []), *lines, sep="\n")
