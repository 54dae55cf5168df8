"""Joining a clinical sheet to the cells."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ClrseqError, listing
from ..feedback import counted
from ..io.sheets import Grid, folded, read_grids, tidy
from .labels import Labels
from .responses import as_number, is_missing

_DECIMAL_COMMA = re.compile(r"[+−-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = r"[+−-]?[1-9]\d{{0,2}}({mark}\d{{3}})+"


class _Ids:
    """Finds a sheet's id among ours: exactly, or else in another letter case where that is unambiguous."""

    def __init__(self, names: Sequence[str]) -> None:
        self.exact = {tidy(name): index for index, name in enumerate(names)}
        uses = Counter(name.casefold() for name in self.exact)
        self.loose = {name.casefold(): index for name, index in self.exact.items() if uses[name.casefold()] == 1}

    def find(self, text: str) -> int:
        return self.exact.get(text, self.loose.get(text.casefold(), -1))


@dataclass(frozen=True)
class _Table:
    header: list[str]
    rows: list[tuple[int, list[str]]]
    separator: str

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]


def _find_table(grids: list[Grid], wanted: Sequence[str]) -> _Table | None:
    """The header is the row that names most of the wanted columns; any rows above it are titles."""
    names, best, found = {folded(name) for name in wanted}, (0, 1), None
    for grid in grids:
        for index, (_, cells) in enumerate(grid.rows[:50]):
            score = (len(names & set(map(folded, cells))), min(len(cells), 2))
            if score[0] and score[1] == 2 and score > best:
                body = [row for row in grid.rows[index + 1 :] if row[1] != cells]
                # R writes no header above its row names.
                unnamed = [""] if body and all(len(row) == len(cells) + 1 and row[-1] for _, row in body) else []
                best, found = score, _Table(unnamed + cells, body, grid.separator)
    return found


@dataclass(frozen=True)
class Sheet:
    path: Path
    table: _Table
    ids: Labels
    matches: Array  # for each row of the sheet, the code of its id, or -1

    def position(self, name: str) -> int | None:
        header = self.table.header
        places = [i for i, cell in enumerate(header) if cell == tidy(name)]
        places = places or [i for i, cell in enumerate(header) if folded(cell) == folded(name)]
        if len(places) > 1:
            raise ClrseqError(f"{self.path} has {len(places)} columns named {name!r}. Rename all but one.")
        return places[0] if places else None

    def _with_points(self, name: str, cells: list[str]) -> list[str]:
        """Decimal commas as points. A value such as 1,234 is refused unless the file settles its meaning."""
        commas = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
        if any(as_number(cell) is None for cell in set(cells) - set(commas)):
            return cells
        if self.table.separator == ";" or not commas:
            mark = r"\."
            doubtful = [cell for cell in cells if "." in cell and not is_missing(cell)]
            in_file = (_DECIMAL_COMMA.fullmatch(cell) for _, row in self.table.rows for cell in row)
            doubtful = doubtful if self.table.separator == ";" and any(in_file) else []
        else:
            mark, doubtful = ",", commas
        if doubtful and all(re.fullmatch(_THOUSANDS.format(mark=mark), cell) for cell in doubtful):
            raise ClrseqError(
                f"Line {self.table.rows[cells.index(doubtful[0])][0]} of {self.path} has {doubtful[0]!r} for "
                f"{name!r}, which could be a decimal or a thousand. Save the numbers without thousands "
                "separators and with decimal points."
            )
        return [cell.replace(",", ".") for cell in cells]

    def column(self, name: str, position: int) -> pd.Series:
        """Text for each cell of the data, None where the sheet has nothing."""
        cells = self._with_points(name, self.table.cells(position))
        values = np.full(len(self.ids.names) + 1, None, dtype=object)
        lines: dict[int, int] = {}
        for (line, _), code, cell in zip(self.table.rows, self.matches, cells, strict=True):
            if code < 0 or is_missing(cell):
                continue
            if values[code] is not None and not same_value(values[code], cell):
                raise ClrseqError(
                    f"Lines {lines[code]} and {line} of {self.path} conflict: {self.ids.names[code]!r} has "
                    f"{name!r} as both {values[code]!r} and {cell!r}. Keep one of the rows."
                )
            values[code], lines[code] = cell, line
        return pd.Series(values[self.ids.codes], name=name, dtype=object)


def same_value(first: str, second: str) -> bool:
    one, other = as_number(first), as_number(second)
    return first == second if one is None or other is None else bool(np.isclose(one, other, equal_nan=True))


def _unmatched(sheet: Sheet, texts: list[str], noun: str) -> list[str]:
    extra = [text for text, code in zip(texts, sheet.matches, strict=True) if code < 0 and text]
    lacking = [sheet.ids.names[code] for code in np.setdiff1d(np.arange(len(sheet.ids.names)), sheet.matches)]
    notes = []
    if extra:
        zeros = {text.lstrip("0") for text in extra} & {name.lstrip("0") for name in lacking}
        hint = " Some differ only in leading zeros, which spreadsheets drop: store ids as text." if zeros else ""
        notes.append(f"{sheet.path.name} has {counted(len(extra), 'row')} matching no {noun}: {listing(extra)}.{hint}")
    if lacking:
        notes.append(f"{sheet.path.name} has no row for {counted(len(lacking), noun)}: {listing(lacking)}.")
    return notes


def read_sheet(
    path: Path, wanted: Sequence[str], sample: tuple[str, Labels] | None, cells: pd.Index
) -> tuple[Sheet, list[str]]:
    """The sheet, joined on the samples or else on the cell names, and notes on what did not match."""
    grids = read_grids(path)
    table = _find_table(grids, wanted)
    if table is None:
        first = max((grid.rows[0][1] for grid in grids if grid.rows), key=len, default=[])
        raise ClrseqError(
            f"{path} has none of the columns {listing(wanted)} beside an id column. "
            + (f"Its first row has {listing(first, 20)}." if first else "It is empty.")
        )
    if not table.rows:
        raise ClrseqError(f"{path} has a header and no rows. Check that the right sheet was saved.")
    for line, row in table.rows:
        if table.separator and any(row[len(table.header) :]):
            raise ClrseqError(
                f"Line {line} of {path} has more values than its header has names. "
                "Put quotes around values that contain the separator, such as decimal commas."
            )
    for key in [sample, None] if sample else [None]:
        name, ids = key or ("", Labels.of(cells, keep_missing_words=True))
        noun = "sample" if key else "cell"
        finder = _Ids(ids.names)
        named = [i for i, cell in enumerate(table.header) if name and folded(cell) == folded(name)]
        data = {folded(column) for column in wanted}
        columns = named or [i for i, cell in enumerate(table.header) if folded(cell) not in data]
        matches = {i: np.array([finder.find(text) for text in table.cells(i)], int) for i in columns}
        counts = {i: len(set(found.tolist()) - {-1}) for i, found in matches.items()}
        best = [i for i in columns if counts[i] == max(counts.values()) > 0]
        if any((matches[i] != matches[best[0]]).any() for i in best):
            raise ClrseqError(
                f"In {path}, the columns {listing(table.header[i] for i in best)} could each hold the {noun} ids. "
                + (f"Name the right one {name!r}." if name else "Remove the wrong one.")
            )
        if best:
            sheet = Sheet(path, table, ids, matches[best[0]])
            return sheet, _unmatched(sheet, table.cells(best[0]), noun)
    ours = f"a sample such as {listing(sample[1].names[:3])}" if sample else f"a cell such as {listing(cells[:2])}"
    raise ClrseqError(
        f"No row of {path} matches {ours}; its first column has {listing(table.cells(0)[:3])}. "
        + ("Make the ids agree, leading zeros included." if sample else "To join on samples, give --sample COL.")
    )
