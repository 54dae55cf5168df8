"""Writing tables for people, pipes and spreadsheets."""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd

from ..errors import ClrseqError
from ..feedback import printable
from .atomic import check_writable, replacing

_SEPARATORS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
_NUMBER_FORMAT = "%.8g"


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


def write_table(table: pd.DataFrame, path: Path, header: bool = True) -> None:
    """CSV is made safe for spreadsheets. TSV, which is for programs, holds every name exactly."""
    separator = _SEPARATORS.get(path.suffix.lower(), "\t")
    if separator == ",":
        text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
        table = table.assign(**{name: table[name].astype(object).map(_as_text) for name in text})
        table = table.rename(columns=_as_text)
    with replacing(path) as draft:
        table.to_csv(draft, sep=separator, index=False, header=header, float_format=_NUMBER_FORMAT)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    text = printable(value).replace("\n", " ")
    return text if len(text) <= 48 else text[:47] + "…"


def show_table(table: pd.DataFrame) -> None:
    """Aligned on a terminal, and TSV in a pipe."""
    if not sys.stdout.isatty():
        table.to_csv(sys.stdout, sep="\t", index=False, float_format=_NUMBER_FORMAT)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    view = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in table:
        numeric = pd.api.types.is_numeric_dtype(table[name])
        view.add_column(Text(printable(name)), justify="right" if numeric else "left", overflow="fold")
    for row in table.itertuples(index=False):
        view.add_row(*(Text(_cell(value)) for value in row))
    Console().print(view)
