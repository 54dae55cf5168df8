"""The tabs of an .xlsx, .xls or .ods workbook, as rows of text."""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import ClrseqError

_EXCEL_97 = b"\xd0\xcf\x11\xe0"


def _unreadable(path: Path, error: BaseException) -> ClrseqError:
    return ClrseqError(
        f"{path} is not a readable workbook ({error}). Remove any password, and save it as .xlsx or CSV."
    )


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
        raise _unreadable(path, error) from error


def cell_text(value: object, number_format: str = "") -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # An id such as 007 is the number 7 under the format 000.
        return str(int(value)).zfill(len(number_format) if set(number_format) == {"0"} else 0)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _is_percent_format(number_format: str) -> bool:
    """A sign in quotes or behind a backslash is only shown, and does not scale the number."""
    return "%" in number_format and "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _show_stray_percentages(texts: list[list[str]], places: set[tuple[int, int]]) -> None:
    """Typing 25% stores 0.25. Among plain numbers such a cell is given as it is shown, so that the mixture is seen."""
    plain = [
        (row, column)
        for row, cells in enumerate(texts)
        for column, cell in enumerate(cells)
        if _is_amount(cell) and (row, column) not in places
    ]
    plain_rows = {row for row, _ in plain}
    plain_columns = {column for _, column in plain}
    in_row = Counter(row for row, _ in places)
    for row, column in places:
        # In a sheet with a sample in each column, it is a whole row that is in percent.
        if column in plain_columns and (row in plain_rows or in_row[row] < 4):
            texts[row][column] = f"{100 * float(texts[row][column]):.12g}%"


def _texts(rows: Iterable[Sequence[Any]]) -> list[list[str]]:
    texts: list[list[str]] = []
    percentages = set()
    for row, cells in enumerate(rows):
        texts.append([])
        for column, cell in enumerate(cells):
            number_format = cell.number_format or ""
            texts[row].append(cell_text(cell.value, number_format))
            if _is_percent_format(number_format) and _is_amount(texts[row][column]):
                percentages.add((row, column))
    if percentages:
        _show_stray_percentages(texts, percentages)
    return texts


def _is_amount(text: str) -> bool:
    """Whether it is a number other than zero, which is the same either way."""
    try:
        return math.isfinite(float(text)) and float(text) != 0
    except ValueError:
        return False


def _fill_merged_rows(tab: Any) -> None:
    for area in list(tab.merged_cells.ranges):
        if area.max_row > area.min_row:  # one value that stands for several rows
            value = tab.cell(area.min_row, area.min_col).value
            tab.unmerge_cells(str(area))
            for row in range(area.min_row, area.max_row + 1):
                tab.cell(row, area.min_col).value = value


def _older_tabs(content: bytes, path: Path) -> dict[str, list[list[str]]]:
    """Of an .xls or .ods file. Its reader gives values, and not the formats in which they are shown."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    found = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for about in sorted(book.sheets_metadata, key=lambda about: about.visible != SheetVisibleEnum.Visible):
            tab = book.get_sheet_by_name(about.name)
            rows = [list(map(cell_text, row)) for row in tab.to_python(skip_empty_area=False)]
            for (top, left), (bottom, _) in tab.merged_cell_ranges or []:
                for row in rows[top + 1 : bottom + 1]:
                    row[left : left + 1] = rows[top][left : left + 1]
            found[about.name] = rows
    except BaseException as error:
        # A damaged file can make the reader's Rust code panic, which is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise _unreadable(path, error) from error
    return found


def read_tabs(content: bytes, path: Path, streamed: bool = False) -> dict[str, list[list[str]]]:
    """Each tab's rows. Streaming suits a large table, but cannot see which cells are merged."""
    if content.startswith(_EXCEL_97) or b"opendocument" in content[:100] or path.suffix.lower() == ".ods":
        return _older_tabs(content, path)
    found = {}
    with _tabs(content, path, streamed) as tabs:
        for tab in tabs:
            if streamed:
                tab.reset_dimensions()  # some programs record the wrong size
            else:
                _fill_merged_rows(tab)
            found[tab.title] = _texts(tab.iter_rows())
    return found


def main_tab(tabs: dict[str, list[list[str]]]) -> str:
    """The first of the large tabs."""
    sizes = {name: sum(sum(map(bool, row)) for row in rows) for name, rows in tabs.items()}
    return next((name for name, size in sizes.items() if 2 * size >= max(sizes.values())), "")


def as_tsv(rows: list[list[str]]) -> str:
    """Without any empty columns on the left."""
    text = io.StringIO()
    width = max(map(len, rows), default=0)
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows((row + [""] * width)[margin:width] for row in rows)
    return text.getvalue()
