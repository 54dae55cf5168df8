"""Text files and spreadsheets as people save them. Every cell comes back as text."""

from __future__ import annotations

import codecs
import csv
import io
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import ClrseqError
from ..feedback import log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


@dataclass(frozen=True)
class Grid:
    """One reading of a file: its non-blank rows, each with its line number."""

    rows: list[tuple[int, list[str]]]
    separator: str  # empty for a workbook


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def _bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ClrseqError(f"Cannot read {path} ({error.strerror}). Check the path.") from error


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2000].count(0) > len(content[:2000]) // 4:
        encoding = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            log.warning(
                "%s is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.",
                path,
            )
    if "\0" in text:
        raise ClrseqError(f"{path} is not a text file. Save it as CSV, TSV or .xlsx, uncompressed.")
    return text


def read_text(path: Path) -> str:
    return _decode(_bytes(path), path)


def _kept(rows: Iterator[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    tidied = ((line, [tidy(cell) for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in tidied if any(cells)]


def _workbook_text(value: object, number_format: str | None) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # An id such as 007 is the number 7 under the format 000.
        return str(int(value)).zfill(len(number_format) if number_format and set(number_format) == {"0"} else 0)
    return "" if value is None else str(value)


def _workbook(content: bytes, path: Path) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:
        raise ClrseqError(f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error
    grids = []
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        for area in list(sheet.merged_cells.ranges):
            if area.max_row > area.min_row:  # one value that stands for several rows
                value = sheet.cell(area.min_row, area.min_col).value
                sheet.unmerge_cells(str(area))
                for row in range(area.min_row, area.max_row + 1):
                    sheet.cell(row, area.min_col).value = value
        rows = ([_workbook_text(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows())
        grids.append(Grid(_kept(enumerate(rows, 1)), ""))
    return grids


def read_grids(path: Path) -> list[Grid]:
    """The possible readings: each sheet of a workbook, or a text file under each separator.

    The caller knows what it is looking for, and picks the reading that has it.
    """
    content = _bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, path)
    text = _decode(content, path).lstrip("\ufeff")
    grids = []
    for separator in [mark for mark in "\t;,|" if mark in text] or ["\t"]:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            grids.append(Grid(_kept((reader.line_num, cells) for cells in reader), separator))
        except csv.Error as error:
            raise ClrseqError(
                f"Line {reader.line_num} of {path} cannot be read ({error}). Check its quotes."
            ) from error
    return grids
