"""A large table of numbers in a text file or a workbook: its header rows, its text columns and its values."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from ..core.notices import log
from .files import InputFile
from .headings import heads_labels, is_gene_heading
from .row_numbers import counts_off
from .sheets import SPACES, Grid, separators_in, split_text, tidy, with_doubled_quotes
from .values import BLANKS, is_blank, is_grouped, is_number, parse_number, stands_for_no_number

_PADDED = re.compile(r"0\d+")
_COMMENTS = re.compile(r'(?:(?:"?[#!][^\n]*|[^\S\n]*)\n)*+')
_HEAD_LINES = 60
_HEAD_CHARACTERS = 500_000
# With this many values such as 1,234 and none such as 1,23, the mark is no decimal one.
_ENOUGH_THOUSANDS = 20


@dataclass(frozen=True)
class Table:
    path: Path
    tab: str
    headers: list[list[str]]  # every full row above the numbers
    texts: dict[int, list[str]]  # by column; there is at least one
    values: Array  # rows × `value_columns`; NaN where blank or a word
    value_columns: list[int]
    words: dict[int, tuple[int, str]]  # the row and text of the first word in a column of numbers


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not stands_for_no_number(cell)


def _is_remark(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has words and no numbers where the numbers belong."""
    values = [cells[column] for column in numeric if column < len(cells)]
    return not any(map(is_number, values)) and any(map(_is_word, values))


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    words = sum(_is_word(cells[column]) for column in numeric if column < len(cells))
    has_corner = not cells[0] or is_gene_heading(cells[0])
    return 2 * words >= len(numeric) or has_corner or _is_remark(cells, numeric)


@dataclass(frozen=True)
class _Layout:
    """What the first lines show under one separator."""

    separator: str
    headers: list[list[str]]
    first_line: int  # of the numbers
    sample: list[list[str]]  # some rows of numbers
    numeric: list[int]

    @staticmethod
    def of(grid: Grid, comment: list[str]) -> _Layout | None:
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

        above = list(takewhile(lambda row: _is_header(row[1], numeric), full))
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
        return _Layout(grid.separator, headers, body[0][0], [cells for _, cells in body], numeric)

    @cached_property
    def _cells(self) -> list[str]:
        return [row[column] for row in self.sample for column in self.numeric[:500] if column < len(row)]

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
        padded = {c for c in self.numeric[:5] for row in self.sample if c < len(row) and _PADDED.fullmatch(row[c])}
        return [column for column in range(len(self.headers[0])) if column not in numeric or column in padded]


def _workbook_text(file: InputFile) -> tuple[str, str]:
    """The first of the large tabs, and its rows as TSV."""
    tabs = file.tabs
    sizes = {name: sum(sum(map(bool, row)) for row in rows) for name, rows in tabs.items()}
    name = next((name for name, size in sizes.items() if 2 * size >= max(sizes.values())), "")
    if sum(size > 0 for size in sizes.values()) > 1:
        log.info("%s has several tabs. The table is read from %r.", file.path.name, name)
    rows, text = tabs.get(name, []), io.StringIO()
    width = max(map(len, rows), default=0)
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows((row + [""] * width)[margin:width] for row in rows)
    return name, text.getvalue()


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
    for pattern in map(re.compile, (r"\.\d{3}(?!\d)", r',\d+"' if separator == "," else r",\d")):
        end, size = start, 0
        for _ in range(_HEAD_LINES):
            found = pattern.search(text, end)
            if size > _HEAD_CHARACTERS or not found:
                break
            end = text.find("\n", found.end()) + 1 or len(text)
            lines.append(text[text.rfind("\n", 0, found.start()) + 1 : end])
            size += len(lines[-1])
    return [cells for line in dict.fromkeys(lines) for _, cells in split_text(line, separator).rows]


def _find_layout(text: str, path: Path) -> tuple[_Layout, int]:
    """The layout, and how many lines come before its numbers."""
    comments = _COMMENTS.match(text)
    start = comments.end() if comments else 0
    head, last_comment = _head(text, start), text[:start].strip().rpartition("\n")[2].lstrip("# ")
    layouts = []
    for separator in separators_in(head):
        comment = next((cells for _, cells in split_text(last_comment, separator).rows), [])
        layout = _Layout.of(split_text(head, separator), comment)
        if layout:
            layouts.append(layout)
    if not layouts:
        shown = f"It starts with {head.strip()[:60]!r}." if head.strip() else "It is empty."
        raise ClrseqError(
            f"{path} is neither an .h5ad file nor a table of numbers under a header of names. {shown} "
            "Give a table with a gene in each row and a sample in each column, or the other way round."
        )
    best = max(layouts, key=lambda layout: len(layout.numeric))
    later = [row for row in _marked_rows(text, start + len(head), best.separator) if len(row) == len(best.headers[0])]
    return replace(best, sample=best.sample + later), text.count("\n", 0, start) + best.first_line - 1


def _read_body(text: str, layout: _Layout, skipped: int, path: Path) -> pd.DataFrame:
    start = 0
    for _ in range(skipped):
        start = text.index("\n", start) + 1
    decimal, thousands = layout.marks
    width = len(layout.headers[0])
    as_text = set(layout.text_columns())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(text[start:].encode(errors="replace")),
                sep=layout.separator,
                header=None,
                names=range(width),
                index_col=False,
                dtype=dict.fromkeys(as_text, object),
                # Looking for gaps costs time, and any that the parser is not told of are found later.
                na_filter=layout.has_gaps,
                keep_default_na=False,
                na_values=dict.fromkeys(set(range(width)) - as_text, BLANKS) if layout.has_gaps else None,
                skipinitialspace=layout.separator not in (" ", SPACES),
                decimal=decimal,
                thousands=thousands or None,
                # Chunks save memory on a long table, but on a wide one each has only a few rows.
                low_memory=width < 2000,
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        found = re.search(r"fields in line (\d+)", str(error))
        if found:
            raise ClrseqError(
                f"Line {skipped + int(found[1])} of {path} has more values than its header has names. "
                "Put quotes around values that contain the separator."
            ) from error
        raise ClrseqError(
            f"{path} cannot be read as a table ({str(error).strip()}). "
            "Check that its quotes are paired, and that every line has as many values as the header has names."
        ) from error


def _require_own_lines(body: pd.DataFrame, layout: _Layout, path: Path) -> None:
    """Two stray quotes make one value of all the lines between them."""
    for column in layout.text_columns():
        for cell in body[column]:
            if isinstance(cell, str) and "\n" in cell and cell.count(layout.separator) >= len(layout.numeric):
                start = cell.split(layout.separator)[0][:40]
                raise ClrseqError(
                    f"In {path}, a quote opens before {start!r} and does not close on its line, so the rows after it "
                    "would be lost. Remove the stray quotes."
                )


def _tidied(cells: Sequence[object]) -> list[str]:
    return [tidy(str(cell)) if cell == cell else "" for cell in cells]


def _require_whole_lines(text: str, layout: _Layout, skipped: int, path: Path) -> None:
    """The parser fills up a short line with blanks, which would pass for values that were not measured."""
    needed = layout.numeric[-1] + 1
    lines = text.split("\n")[skipped:]
    for number, line in enumerate(lines, skipped + 1):
        if line.count(layout.separator) >= needed - 1 and '"' not in line[line.find(layout.separator) + 1 :]:
            continue
        for _, cells in split_text(line, layout.separator).rows:
            if 1 < len(cells) < needed and any(map(is_number, cells[1:])) and not cells[0].startswith(("#", "!")):
                raise ClrseqError(
                    f"Line {number} of {path} ({cells[0][:40]!r}) has fewer values than its header has names. If the "
                    "file was cut short, fetch it again. Otherwise write NA for each value that is missing."
                )


def _as_numbers(cells: Array, marks: tuple[str, str], gaps: set[str]) -> tuple[Array, Array]:
    """A column that the parser left as text: its numbers, and which cells hold words. `gaps` gains its missing ones."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    numbers = [parse_number(str(value), *marks) for value in distinct]
    is_word = np.zeros(len(distinct), bool)
    for index in (index for index, number in enumerate(numbers) if number is None):
        is_word[index] = not stands_for_no_number(str(distinct[index]))
    if any(number is not None for number in numbers):
        gaps.update(
            str(distinct[index]) for index, number in enumerate(numbers) if number is None and not is_word[index]
        )
    return np.array(numbers, dtype=float)[codes], is_word[codes]


def read_table(file: InputFile) -> Table:
    path = file.path
    tab, text = _workbook_text(file) if file.is_workbook else ("", with_doubled_quotes(file.text))
    if text.startswith("%%MatrixMarket"):
        raise ClrseqError(f"{path} is a Matrix Market file, which has no names. Read it with scanpy, and save .h5ad.")
    # GEO's series matrix ends with a marker, which would make every column one of text.
    text = text.rstrip("\n\x1a").removesuffix("!series_matrix_table_end")
    layout, skipped = _find_layout(text, path)
    body, marks, as_text = _read_body(text, layout, skipped, path), layout.marks, set(layout.text_columns())
    _require_own_lines(body, layout, path)
    if body[layout.numeric[-1]].dtype.kind not in "iuf" or body[layout.numeric[-1]].hasnans:
        _require_whole_lines(text, layout, skipped, path)
    del text
    # Notes, blank rows and repeats of the header, as from joining files end to end.
    first, last = np.array(_tidied(body[0]), dtype=object), layout.numeric[-1]
    is_note = np.array([cell.startswith(("#", "!")) for cell in first], bool)
    if body[last].dtype.kind not in "iuf":
        ends = np.array(_tidied(body[last]), dtype=object)
        is_note |= (first == layout.headers[-1][0]) & (ends == layout.headers[-1][last])
    body = body[~is_note] if is_note.any() else body

    is_parsed = np.array([dtype.kind in "iuf" for dtype in body.dtypes], bool)
    values = np.empty(body.shape, order="F")
    values[:, is_parsed] = body.loc[:, is_parsed].to_numpy(dtype=float)
    gaps: set[str] = set()
    texts, words = {0: list(first[~is_note])}, {}
    for column in np.flatnonzero(~is_parsed)[1:].tolist():
        cells = body[column].to_numpy()
        values[:, column], is_word = _as_numbers(cells, marks, gaps)
        if is_word.sum() >= (~np.isnan(values[:, column])).sum() or (column in as_text and column in layout.numeric):
            texts[column] = _tidied(cells)
        elif is_word.any():
            words[column] = (int(is_word.argmax()), str(cells[is_word.argmax()]))
    # The names need not be in the first column.
    if any(map(any, list(texts.values())[1:])) and not heads_labels(layout.headers[-1][0]):
        numbers, is_word = _as_numbers(first[~is_note], marks, set())
        if not is_word.any() and not counts_off(texts[0]) and not any(map(_PADDED.fullmatch, texts[0])):
            values[:, 0] = numbers
            del texts[0]
    unusual = sorted(gap for gap in gaps if not is_blank(gap))
    if unusual:
        log.warning("In %s, these are read as missing: %s.", path.name, listing(unusual))
    value_columns = [column for column in range(body.shape[1]) if column not in texts]
    del body
    return Table(path, tab, layout.headers, texts, values[:, value_columns], value_columns, words)
