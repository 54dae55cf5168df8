"""The tabs of an .xlsx workbook, as rows of text."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import ClrseqError


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return path.suffix.lower() == ".xlsx"


@contextmanager
def _tabs(content: bytes, path: Path, streamed: bool) -> Iterator[list[Any]]:
    """The visible tabs come first."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with closing(openpyxl.load_workbook(io.BytesIO(content), data_only=True, read_only=streamed)) as book:
                yield sorted(book.worksheets, key=lambda tab: tab.sheet_state != "visible")
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ClrseqError(f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # An id such as 007 is the number 7 under the format 000.
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _fill_merged_rows(tab: Any) -> None:
    for area in list(tab.merged_cells.ranges):
        if area.max_row > area.min_row:  # one value that stands for several rows
            value = tab.cell(area.min_row, area.min_col).value
            tab.unmerge_cells(str(area))
            for row in range(area.min_row, area.max_row + 1):
                tab.cell(row, area.min_col).value = value


def read_tabs(content: bytes, path: Path, streamed: bool = False) -> dict[str, list[list[str]]]:
    """Each tab's rows. Streaming suits a large table, but cannot see which cells are merged."""
    found = {}
    with _tabs(content, path, streamed) as tabs:
        for tab in tabs:
            if streamed:
                tab.reset_dimensions()  # some programs record the wrong size
            else:
                _fill_merged_rows(tab)
            found[tab.title] = [[_text(cell) for cell in row] for row in tab.iter_rows()]
    return found
