"""What the first lines of a table of numbers show: its separator, its header rows and its marks."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, takewhile
from pathlib import Path

from ..core.errors import ClrseqError
from .headings import is_gene_heading
from .sheets import SPACES, Grid, separators_in, split_text
from .values import BLANKS, is_grouped, is_number, stands_for_no_number

PADDED = re.compile(r"0\d+")
_COMMENTS = re.compile(r'(?:(?:"?[#!][^\n]*|[^\S\n]*)\n)*+')
_HEAD_LINES = 60
_ENOUGH_COLUMNS = 500
_HEAD_CHARACTERS = 500_000
# With this many values such as 1,234 and none such as 1,23, the mark is no decimal one.
_ENOUGH_THOUSANDS = 20


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not stands_for_no_number(cell)


def _is_remark(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has words and no numbers where the numbers belong."""
    values = [cells[column] for column in numeric if column < len(cells)]
    return not any(map(is_number, values)) and any(map(_is_word, values))


def _is_header(cells: list[str], numeric: list[int], is_first: bool) -> bool:
    numeric = numeric[:_ENOUGH_COLUMNS]
    words = sum(_is_word(cells[column]) for column in numeric if column < len(cells))
    # A row of values may lack its first name too, but then it has another.
    has_blank_corner = not cells[0] and (is_first or not any(map(_is_word, cells)))
    return 2 * words >= len(numeric) or has_blank_corner or is_gene_heading(cells[0]) or _is_remark(cells, numeric)


@dataclass(frozen=True)
class TableLayout:
    """What the first lines show under one separator."""

    separator: str
    headers: list[list[str]]
    first_line: int  # of the numbers
    sample: list[list[str]]  # some rows of numbers
    numeric: list[int]

    @staticmethod
    def of(grid: Grid, comment: list[str]) -> TableLayout | None:
        latest = [cells for _, cells in grid.rows[len(grid.rows) // 2 :]]
        if len(grid.rows) < 2:
            return None
        width, count = Counter(map(len, latest)).most_common(1)[0]
        latest = [cells for cells in latest if len(cells) == width]
        numeric = [
            column
            for column, cells in enumerate(zip(*latest, strict=True))
            if column and sum(map(is_number, cells)) > sum(map(_is_word, cells))
        ]
        wide = [row for row in grid.rows if len(row[1]) >= width - 1]
        full = [row for row in wide if 2 * sum(map(bool, row[1])) > len(numeric)]
        if not numeric or 4 * count < len(grid.rows) or not full:
            return None

        above = list(takewhile(lambda row: _is_header(row[1], numeric, row is full[0]), full))
        if not above and len(comment) == width:  # the header is behind a # sign
            above = [(0, comment)]
        above = above or full[:1]  # the samples are numbered
        headers = [cells for _, cells in above]
        below = [row for row in grid.rows if row[0] > above[-1][0]]
        body = list(dropwhile(lambda row: _is_remark(row[1], numeric), below))
        if not body:
            return None
        # R writes no heading above its row names, but a line may also just end with a separator.
        has_last = any(cells[-1] for cells in latest)
        headers = [["", *cells] if len(cells) == width - 1 and has_last else cells for cells in headers]
        headers = [cells + [""] * (width - len(cells)) for cells in headers]
        return TableLayout(grid.separator, headers, body[0][0], [cells for _, cells in body], numeric)

    @property
    def splits_words(self) -> bool:
        """Whether spaces give lines of unequal length, as they do where they are inside names and descriptions."""
        uneven = sum(len(cells) != len(self.headers[-1]) for cells in self.sample)
        return self.separator in (" ", SPACES) and 10 * uneven > len(self.sample)

    @cached_property
    def _cells(self) -> list[str]:
        return [row[column] for row in self.sample for column in self.numeric[:_ENOUGH_COLUMNS] if column < len(row)]

    @property
    def has_gaps(self) -> bool:
        return not BLANKS.isdisjoint(self._cells)

    @cached_property
    def marks(self) -> tuple[str, str]:
        """The decimal mark, and the thousands mark if there is one."""
        cells = self._cells
        for mark, other in (",.", ".,"):
            marked = [cell for cell in cells if mark in cell and is_number(cell)]
            if marked and all(is_grouped(cell, mark) for cell in marked):
                whole = [cell for cell in cells if cell.isdigit()]
                rare = len(marked) * _ENOUGH_THOUSANDS < len(whole) - whole.count("0")
                by_size = len(marked) >= _ENOUGH_THOUSANDS or mark == "," or rare
                by_size = by_size and any(cell != "0" for cell in whole) and max(map(len, whole)) < 4
                if by_size or any(other in cell or cell.count(mark) > 1 for cell in marked):
                    return other, mark
        with_comma = sum("," in cell and is_number(cell) for cell in cells)
        with_point = sum("." in cell and is_number(cell) for cell in cells)
        return "," if with_comma > with_point or (self.separator == ";" and not with_point) else ".", ""

    def text_columns(self) -> list[int]:
        """Ids such as 007 are text too."""
        numeric = set(self.numeric)
        padded = {c for c in self.numeric[:5] for row in self.sample if c < len(row) and PADDED.fullmatch(row[c])}
        return [column for column in range(len(self.headers[0])) if column not in numeric or column in padded]


def _head(text: str, start: int) -> str:
    end = start
    for count in range(_HEAD_LINES):
        end = text.find("\n", end) + 1 or len(text)
        if count > 5 and end - start > _HEAD_CHARACTERS:
            break
    return text[start:end]


def _marked_rows(text: str, start: int, separator: str) -> list[list[str]]:
    """Later rows that show a decimal or thousands mark, which a table with its small counts first does not at once."""
    lines = []
    patterns = [r"\.\d{3}(?!\d)"]
    if separator != "," or '"' in text:
        patterns.append(r',\d+"' if separator == "," else r",\d")
    for pattern in map(re.compile, patterns):
        end, size = start, 0
        for _ in range(_HEAD_LINES):
            found = pattern.search(text, end)
            if size > _HEAD_CHARACTERS or not found:
                break
            end = text.find("\n", found.end()) + 1 or len(text)
            lines.append(text[text.rfind("\n", 0, found.start()) + 1 : end])
            size += len(lines[-1])
    return [cells for line in dict.fromkeys(lines) for _, cells in split_text(line, separator).rows]


def find_layout(text: str, path: Path) -> tuple[TableLayout, int]:
    """The layout, and how many lines come before its numbers."""
    comments = _COMMENTS.match(text)
    start = comments.end() if comments else 0
    head, last_comment = _head(text, start), text[:start].strip().rpartition("\n")[2].lstrip("# ")
    layouts = []
    for separator in separators_in(head):
        comment = next((cells for _, cells in split_text(last_comment, separator).rows), [])
        layout = TableLayout.of(split_text(head, separator), comment)
        if layout:
            layouts.append(layout)
    if not layouts:
        shown = f"It starts with {head.strip()[:60]!r}." if head.strip() else "It is empty."
        raise ClrseqError(
            f"{path} is neither an .h5ad file nor a table of numbers under a header of names. {shown} "
            "Give a table with a gene in each row and a sample in each column, or the other way round."
        )
    best = max(layouts, key=lambda layout: (not layout.splits_words, len(layout.numeric)))
    later = [row for row in _marked_rows(text, start + len(head), best.separator) if len(row) == len(best.headers[0])]
    return replace(best, sample=best.sample + later), text.count("\n", 0, start) + best.first_line - 1
