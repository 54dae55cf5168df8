"""A file of gene names: one to a line, run together as in a paper, or a column of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from ..core.errors import listing
from ..tables.files import InputFile
from ..tables.headings import is_gene_heading
from ..tables.row_numbers import counts_off
from ..tables.sheets import SPACES, Grid, heading_key, read_grids
from ..tables.values import is_marker
from .gene_names import GeneNames

_BETWEEN_NAMES = re.compile(r"""\bc\(|[\s,;|"'“”‘’\[\]{}]+""")  # noqa: RUF001
_FILLERS = frozenset({"", "and", "name", "id", "x", "v1", "0"})
_COMMENT = re.compile(r"(?:^|\s)#")
# `hit #1` and a colour are values, unless the line has had its gene.
_PLAIN_COMMENT = re.compile(r"(?:^|\s)#(?!\d|[0-9A-Fa-f]{6}\b)")
_ROW_NUMBER = re.compile(r"(\d{1,9})[.):]?")
# R prints the place of each line's first value.
_PLACE = re.compile(r"^\[\d+,?\]\s*")


def _is_filler(word: str) -> bool:
    return is_marker(word) or heading_key(word) in _FILLERS


def _before_comment(row: list[str], genes: GeneNames) -> list[str]:
    for index, cell in enumerate(row):
        mark = _COMMENT.search(cell)
        if mark and not genes.find([cell])[0]:
            before = [*row[:index], cell[: mark.start()].strip()]
            if _PLAIN_COMMENT.match(cell, mark.start()) or _found(_words(before, genes), genes):
                return before if before[-1] else before[:-1]
    return row


def _without_comments(grid: Grid, genes: GeneNames) -> list[list[str]]:
    rows = [cells for _, cells in grid.rows if not cells[0].startswith("#")]
    headed = bool(rows) and any(is_gene_heading(cell) for cell in rows[0] if "#" not in cell)
    if headed and grid.separator not in (" ", SPACES) and all(len(row) == len(rows[0]) for row in rows):
        # In a table, a remark ends with its cell.
        return [rows[0], *(["".join(_before_comment([cell], genes)) for cell in row] for row in rows[1:])]
    return [row for row in (_before_comment(row, genes) for row in rows) if row]


def _without_row_numbers(rows: list[list[str]], genes: GeneNames) -> list[list[str]]:
    """Row numbers are blanked, since Entrez ids are numbers too."""
    rows = [[_PLACE.sub("", row[0]), *row[1:]] for row in rows]
    body = list(takewhile(lambda row: row[1:] and _ROW_NUMBER.fullmatch(row[0]), reversed(rows)))[::-1]
    above = rows[: len(rows) - len(body)]
    if not body or not _found([cell for row in body for cell in row[1:]], genes):
        return rows
    header = above[-1] if above else []
    if len(header) == len(body[0]) - 1:
        header = ["", *header]
    corner, *headings = [heading_key(cell) for cell in header] or [""]
    counted = counts_off([row[0].rstrip(".):") for row in body])
    # Filtering or sorting leaves the numbers out of step, so then the genes must have a heading of their own.
    headed = not corner and any(
        (is_gene_heading(key) or headings in (["x"], ["0"]))
        and _share_known([row[column] for row in body if row[column:]], genes)
        >= _share_known([row[0] for row in body], genes) / 2
        for column, key in enumerate(headings, 1)
    )
    if is_gene_heading(corner) or not (counted or headed):
        return rows
    return [*(above[:-1] if header == ["", "0"] else above), *(["", *row[1:]] for row in body)]


def _rows(grid: Grid, genes: GeneNames) -> list[list[str]]:
    return _without_row_numbers(_without_comments(grid, genes), genes)


def _columns(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) == 1:
        return rows
    return [[row[i] for row in rows if row[i:] and row[i]] for i in range(max(map(len, rows), default=0))]


def _words(cells: Sequence[str], genes: GeneNames) -> list[str]:
    """Cells that are genes stay whole, since some names have spaces or brackets."""
    words: list[str] = []
    for cell, columns in zip(cells, genes.find(cells), strict=True):
        words += [cell] if columns else [word.strip("().") for word in _BETWEEN_NAMES.split(cell)]
    return [word for word in words if not _is_filler(word) or genes.find([word])[0]]


def _found(names: Sequence[str], genes: GeneNames) -> set[int]:
    return {column for columns in genes.find(names) for column in columns}


def _share_known(names: Sequence[str], genes: GeneNames) -> float:
    return sum(map(bool, genes.find(names))) / max(len(names), 1)


def _is_heading(name: str) -> bool:
    return _is_filler(name) or is_gene_heading(name)


def read_gene_list(path: Path, genes: GeneNames, warnings: list[str]) -> list[str]:
    """The names in the column that matches most genes, or all of the file's if it is no table."""
    grids = read_grids(InputFile(path))
    whole = [grid for grid in grids if not grid.broken_at] or grids
    tables = [(grid, _rows(grid, genes)) for grid in whole]
    readings = [(column, grid, rows) for grid, rows in tables for column in _columns(rows)]
    if not readings:
        grids[0].require_whole(path)
        return []
    best, grid, rows = max(readings, key=lambda reading: len(_found(reading[0], genes)))
    grid.require_whole(path)
    in_best = _found(best, genes)
    titles = next((index for index, row in enumerate(rows) if _found(_words(row, genes), genes)), 0)
    # A header has a name for each column, or for each but the row names.
    headings = sum(map(bool, rows[titles - 1])) if titles and grid.separator not in (" ", SPACES) else 0
    is_table = headings >= max(2, len(rows[titles]) - 1)
    words = _words([cell for row in rows[titles:] for cell in row], genes)
    if is_table:
        best = max(best, _words(best, genes), key=lambda names: len(_found(names, genes)))
    listed = set(best)
    rest = [word for word in words if word not in listed]
    if _found(rest, genes) - in_best:
        ignored = [c for row in rows for c in row if c not in listed and not c.isdigit() and genes.find([c])[0]]
        if not is_table and _share_known(rest, genes) >= 0.4 * _share_known(best, genes):
            best = words
        elif ignored:
            warnings.append(
                f"{path.name} is read from the column that starts with {best[0]!r}. Its other columns have genes too "
                f"({listing(dict.fromkeys(ignored), 3)}); to use them, list all the genes in one column."
            )
    return [name for name, columns in zip(best, genes.find(best), strict=True) if columns or not _is_heading(name)]
