"""A file of gene names: one to a line, run together as in a paper, or a column of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import listing
from ..io.count_tables import GENE_HEADING
from ..io.sheets import SPACES, Grid, heading_key, read_grids
from .gene_names import GeneNames

_BETWEEN_NAMES = re.compile(r"""\bc\(|[\s,;|"'“”‘’\[\]{}]+""")  # noqa: RUF001
_FILLERS = frozenset({"", "and", "na", "nan", "name", "id", "x", "v1", "0"})


def _rows(grid: Grid) -> list[list[str]]:
    return [cells for _, cells in grid.rows if not cells[0].startswith("#")]


def _columns(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) == 1:
        return rows
    return [[row[i] for row in rows if row[i:] and row[i]] for i in range(max(map(len, rows), default=0))]


def _words(cells: Sequence[str], genes: GeneNames) -> list[str]:
    """Cells that are genes stay whole, since some names have spaces or brackets."""
    words: list[str] = []
    for cell, columns in zip(cells, genes.find(cells), strict=True):
        words += [cell] if columns else [word.strip("().") for word in _BETWEEN_NAMES.split(cell)]
    return [word for word in words if heading_key(word) not in _FILLERS or genes.find([word])[0]]


def _found(names: Sequence[str], genes: GeneNames) -> set[int]:
    return {column for columns in genes.find(names) for column in columns}


def _share_known(names: Sequence[str], genes: GeneNames) -> float:
    return sum(map(bool, genes.find(names))) / max(len(names), 1)


def _is_heading(name: str) -> bool:
    return heading_key(name) in _FILLERS or bool(GENE_HEADING.fullmatch(heading_key(name)))


def read_gene_list(path: Path, genes: GeneNames, warnings: list[str]) -> list[str]:
    """The names in the column that matches most genes, or all of the file's if it is no table."""
    grids = read_grids(path)
    whole = [grid for grid in grids if not grid.broken_at] or grids
    readings = [(column, grid) for grid in whole for column in _columns(_rows(grid))]
    if not readings:
        grids[0].require_whole(path)
        return []
    best, grid = max(readings, key=lambda reading: len(_found(reading[0], genes)))
    grid.require_whole(path)
    rows, in_best = _rows(grid), _found(best, genes)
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
        if not is_table and _share_known(rest, genes) >= 0.4 * _share_known(best, genes):
            best = words
        elif ignored := [c for row in rows for c in row if c not in listed and not c.isdigit() and genes.find([c])[0]]:
            warnings.append(
                f"{path.name} is read from the column that starts with {best[0]!r}. Its other columns have genes too "
                f"({listing(dict.fromkeys(ignored), 3)}); to use them, list all the genes in one column."
            )
    return [name for name, columns in zip(best, genes.find(best), strict=True) if columns or not _is_heading(name)]
