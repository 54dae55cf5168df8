"""Text files and spreadsheets as people save them. Every cell comes back as text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from ..core.errors import ClrseqError
from .files import InputFile

Row: TypeAlias = tuple[int, list[str]]  # a line number and its cells

# Any run of spaces and tabs, as in a table that was lined up for reading.
SPACES = r"\s+"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2013\u2014\u2212"), "-")
# Added to a text to see whether a quote is still open at its end.
_LAST_LINE = "\x1e"
_LONG_TEXT = 1_000_000
_LONGEST_VALUE = 100_000_000


@dataclass(frozen=True)
class Grid:
    """One reading of a file: its non-blank rows."""

    rows: list[Row]
    separator: str  # empty for a workbook
    tab: str = ""
    broken_at: int = 0  # the line of a quote that never closes, where the rows end
    row_word: str = "Line"  # or Column, if the file has a sample in each column

    def require_whole(self, path: Path) -> None:
        if self.broken_at:
            raise ClrseqError(
                f"Line {self.broken_at} of {path} cannot be read: a quote opens there and does not close. "
                "Check its quotes."
            )


def tidy(text: str) -> str:
    if text.isascii():
        return text.replace("\x1a", "").strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def plain(text: str) -> str:
    """In lower case, with ordinary digits, spaces and hyphens."""
    text = tidy(text)
    return text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES).casefold()


def folded(text: str) -> str:
    """Equal for spellings that differ only in letter case or spaces."""
    return "".join(plain(text).split())


def heading_key(text: str) -> str:
    """`Gene ID`, `gene.id` and `#GeneID` are one heading."""
    return re.sub(r"[\W_]", "", plain(text))


def _kept(rows: Iterable[Row]) -> list[Row]:
    tidied = ((line, [tidy(cell) for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in tidied if any(cells)]


def with_doubled_quotes(text: str) -> str:
    """R's write.table puts a backslash before a quote inside a value, where everyone else doubles it."""
    return text.replace('\\"', '""') if '\\"' in text and re.search(r'\\"[^\t;,|\n]', text) else text


def split_text(text: str, separator: str) -> Grid:
    if separator == SPACES:
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(
        io.StringIO(f"{text}\n{_LAST_LINE}"),
        delimiter=" " if separator == SPACES else separator,
        skipinitialspace=separator != " ",
    )
    rows, line = [], 1
    # MaxQuant lists every spectrum of a protein in one value.
    usual_limit = csv.field_size_limit(_LONGEST_VALUE)
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:  # a value of absurd length
        return Grid(_kept(rows), separator, broken_at=line)
    finally:
        csv.field_size_limit(usual_limit)
    line, last = rows.pop()
    return Grid(_kept(rows), separator, broken_at=0 if last == [_LAST_LINE] else line)


def separators_in(text: str) -> list[str]:
    return [mark for mark in "\t;,|" if mark in text] + ([" ", SPACES] if " " in text else []) or ["\t"]


def read_grids(file: InputFile) -> list[Grid]:
    """The possible readings: each tab of a workbook, or a text file under each separator.

    The caller knows what it is looking for, and picks the reading that has it.
    """
    if file.has_tabs:
        tabs = file.tabs or {"": []}
        return [Grid(_kept(enumerate(rows, 1)), "", tab) for tab, rows in tabs.items()]
    text = with_doubled_quotes(file.text)
    separators = separators_in(text)
    if len(text) > _LONG_TEXT:  # each reading takes time, so keep the separators that most lines have
        lines = text[:_LONG_TEXT].split("\n")
        usual = [mark for mark in "\t;,|" if sum(mark in line for line in lines) > 0.9 * len(lines)]
        separators = usual if usual and '" "' not in lines[0] else separators
    return [split_text(text, separator) for separator in separators]
