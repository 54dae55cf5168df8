"""Which way round a count table is, and which of its columns are samples or genes."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import ClrseqError, listing
from ..core.notices import log
from ..core.options.choices import Layout
from .count_tables import Table
from .headings import is_gene_heading, is_position, names_ids
from .ids import Ids, file_stem, id_key, ids_within
from .links import all_whole
from .metadata import Sheet
from .row_numbers import holds_row_numbers
from .sheets import heading_key

_KNOWN_GENE = re.compile(r"ENS[A-Z]*[GT]\d{9,}.*|ACTB|GAPDH|B2M|RP[LS]\d\d?A?|(hsa|mmu)-(mir|let)-.*", re.IGNORECASE)


@dataclass(frozen=True)
class Orientation:
    header: list[str]
    sample_column: int | None  # where the samples are named, if they are rows
    samples: list[str]  # for each row or each column of numbers, under the sheet's ids where it has them
    in_sheet: list[int]  # each one's row in the sheet, or -1
    sheet: Sheet | None = None
    sheet_ids: Sequence[str] = ()


def _without_paths(names: Sequence[str]) -> list[str]:
    stems = [file_stem(name) for name in names]
    return stems if len(set(stems)) == len(set(names)) else list(names)


def _axes(table: Table, layout: Layout) -> Iterator[Orientation]:
    """Every place where the samples' names could be."""
    for header in table.headers[::-1] if layout != "samples-in-rows" else []:
        names = [header[column] for column in table.value_columns]
        yield Orientation(header, None, names, [-1] * len(names))
    if layout == "genes-in-rows":
        return
    header = table.headers[-1]
    numbered = [column for column in table.value_columns[:3] if column == 0 or names_ids(header[column])]
    for column in [*table.texts, *numbered]:
        names = table.cells(column)
        if names and not is_position(header[column]):
            yield Orientation(header, column, names, [-1] * len(names))


def _sheet_rows(ids: Ids, cells: list[str]) -> dict[int, int]:
    """For each of our names that the column has, its row."""
    ours, theirs = ids.pair(cells)
    row_of = {code: row for row, code in enumerate(theirs.tolist()) if code >= 0}
    rows = {index: row_of[ours[index]] for index in np.flatnonzero(ours >= 0).tolist()}
    if len(rows) < len(ids.names) <= 10 * len(cells) and 8 * len(set(cells)) > len(cells):
        unclaimed = {cells[row]: row for row in np.flatnonzero(theirs < 0).tolist()}
        inside = {i: text for i, text in ids_within(ids.names, cells).items() if i not in rows and text in unclaimed}
        if len(set(inside.values())) == len(inside):
            rows |= {index: unclaimed[text] for index, text in inside.items()}
    return rows


def _under_sheet_ids(axis: Orientation, sheet: Sheet, column: int, rows: dict[int, int]) -> Orientation:
    cells = sheet.cells(column)
    renamed = [
        cells[rows[index]] if index in rows and id_key(name) != id_key(cells[rows[index]]) else name
        for index, name in enumerate(_without_paths(axis.samples))
    ]
    names = renamed if len(set(renamed)) == len(set(axis.samples)) else axis.samples
    changed = [(old, new) for old, new in zip(axis.samples, names, strict=True) if old != new]
    if changed:
        log.info("Samples take the sheet's ids: %r is %r, and so on.", *changed[0])
    return Orientation(
        axis.header, axis.sample_column, names, [rows.get(i, -1) for i in range(len(names))], sheet, cells
    )


def by_sheet(table: Table, sheets: list[Sheet], layout: Layout) -> Orientation | None:
    """The axis that has the most of its names, and the greatest share of them, in some column of the sheet."""
    best, found = (False, 0.0), None
    for axis in sorted(_axes(table, layout), key=lambda axis: len(axis.samples)):
        distinct, is_header = len(set(axis.samples)), axis.sample_column is None
        under_genes = axis.sample_column is not None and is_gene_heading(axis.header[axis.sample_column])
        if found and (under_genes or distinct > 10 * max(len(sheet.rows) for sheet in sheets)):
            continue
        ids, only_numbers = Ids(axis.samples), all_whole(axis.samples)
        named = axis.sample_column is None or not holds_row_numbers(axis.header[axis.sample_column], axis.samples)
        for sheet in sheets:
            for column in range(len(sheet.header)) if sheet.id_column is None else [sheet.id_column]:
                rows = _sheet_rows(ids, sheet.cells(column))
                count = len({axis.samples[index] for index in rows})
                # Genes that are known by numbers match any column of ages by chance.
                enough = count > distinct * (0.1 if is_header else 0.5) or (
                    not only_numbers and 2 * count >= len(sheet.rows) - 1
                )
                if enough and count >= (1 if len(axis.samples) == 1 else 2) and (named, count**2 / distinct) > best:
                    best, found = (named, count**2 / distinct), (axis, sheet, column, rows)
    return _under_sheet_ids(*found) if found else None


def _gene_likeness(names: Sequence[str], known: Collection[str]) -> int:
    return sum(name in known or bool(_KNOWN_GENE.fullmatch(name)) for name in names)


def _has_genes_in_rows(table: Table, across: Orientation, down: Orientation, known_genes: Collection[str]) -> bool:
    """By names that are surely genes, then by the headings, then by the shape."""
    headings = [across.header[column] for column in table.texts]
    rows, columns = table.values.shape
    votes = (
        max(_gene_likeness(cells, known_genes) for cells in table.texts.values())
        - _gene_likeness(across.samples, known_genes),
        any(map(is_gene_heading, headings)) - any(names_ids(h) and len(heading_key(h)) > 2 for h in headings),
        (rows >= 2 * columns) - (columns >= 2 * rows),
    )
    if not any(votes):
        raise ClrseqError(
            f"It is not clear whether the genes of {table.path} are its rows ({listing(down.samples[:2])}…) or its "
            f"columns ({listing(across.samples[:2])}…). Give --orientation genes-in-rows or samples-in-rows, "
            "or a --metadata sheet that lists the samples."
        )
    return next(filter(None, votes)) > 0


def by_look(table: Table, known_genes: Collection[str], layout: Layout) -> Orientation:
    """With no sheet that lists the samples."""
    axes = list(_axes(table, "auto"))
    across = max((axis for axis in axes if axis.sample_column is None), key=lambda axis: len(set(axis.samples)))
    down = max(
        (axis for axis in axes if axis.sample_column is not None),
        key=lambda axis: (len(set(axis.samples)), not all_whole(axis.samples)),
        default=None,
    )
    if layout == "samples-in-rows":
        if down is None:
            raise ClrseqError(f"{table.path} has no column that could name the samples. Check --orientation.")
        chosen = down
    elif layout == "genes-in-rows" or table.is_declared or down is None:
        chosen = across
    else:
        chosen = across if _has_genes_in_rows(table, across, down, known_genes) else down
    return replace(chosen, samples=_without_paths(chosen.samples))
