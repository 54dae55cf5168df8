"""A count table as the parts of an AnnData."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from ..core.notices import counted, log
from ..core.options.choices import Layout
from ..tables.columns import Column
from ..tables.count_tables import Table
from ..tables.headings import describes_genes, heads_labels, is_gene_heading, is_position
from ..tables.ids import Ids
from ..tables.links import all_whole
from ..tables.orientation import Orientation
from ..tables.row_numbers import counts_off, holds_row_numbers
from ..tables.sheets import folded
from ..tables.values import as_number, stands_for_no_number
from .dataset import TABLE_NOTE, Tabulated

_GENE_AS_DATE = re.compile(r"\d\d?-(Mar|Sep|Dec|Oct|Feb|Nov|Apr)(-\d+)?|(Mar|Sep|Dec|Oct)-\d\d|20\d\d-\d\d-\d\d")


def storable(names: Sequence[str]) -> list[str]:
    """Distinct column names that HDF5 and anndata accept."""
    uses: Counter[str] = Counter()
    found = []
    for name in names:
        name = name.replace("/", "_") if name not in ("", ".", "_index") else "unnamed"
        uses[name] += 1
        found.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    return found


def _require_numbers(table: Table, columns: Sequence[int], header: list[str], row_names: Sequence[str]) -> None:
    for column in columns:
        if column in table.words:
            row, word = table.words[column]
            raise ClrseqError(
                f"{table.path} has {word!r} in the row {row_names[row]!r} and the column {header[column]!r}, "
                "where a number belongs. Correct it, or remove that row or column."
            )


def _id_column(table: Table, header: list[str], about_genes: list[int]) -> int:
    """The first column that names most genes, and is not one of row numbers or positions."""

    def names_genes(column: int) -> bool:
        cells = table.cells(column)
        is_name = is_gene_heading(header[column]) or (column in table.texts and not is_position(header[column]))
        return is_name and 2 * len(set(cells)) > len(cells) and not holds_row_numbers(header[column], cells)

    if table.is_declared:
        return 0
    return next(filter(names_genes, about_genes), min(table.texts))


def _genes_in_rows(table: Table, way: Orientation) -> tuple[Array, list[str], pd.DataFrame]:
    header = way.header
    columns = np.array(table.value_columns, int)
    is_sample = np.array(
        [
            row >= 0 or table.is_declared or not (describes_genes(name) or (way.sheet and column in table.words))
            for column, name, row in zip(table.value_columns, way.samples, way.in_sheet, strict=True)
        ],
        bool,
    )
    about_genes = sorted([*table.texts, *columns[~is_sample].tolist()])
    about_genes = [column for column in about_genes if column == min(table.texts) or any(table.cells(column))]
    ids = _id_column(table, header, about_genes)
    genes = table.cells(ids)
    if (
        genes
        and not table.is_declared
        and not heads_labels(header[ids])
        and all(as_number(gene) is not None or stands_for_no_number(gene) for gene in genes)
    ):
        is_in_sheet = Ids([header[ids]]).pair(way.sheet_ids)[0][0] >= 0
        if is_in_sheet or not all_whole(genes) or len(set(genes)) < 0.9 * len(genes):
            raise ClrseqError(
                f"{table.path} has no column of gene names: its first, {header[ids]!r}, holds values such as "
                f"{genes[0]}. Save it again with the names, which in R means leaving row.names = TRUE."
            )
    _require_numbers(table, columns[is_sample].tolist(), header, genes)
    # Files that were pasted side by side each bring their own column of names.
    copies = [column for column in about_genes if header[ids] and header[column] == header[ids]]
    if any(table.cells(column) != genes for column in copies):
        raise ClrseqError(
            f"The {len(copies)} columns named {header[ids]!r} in {table.path} differ, so a row may hold several genes. "
            "Merge the samples by gene, under one column of names."
        )
    others = [c for c in about_genes if c != ids and c not in copies and not counts_off(table.cells(c))]
    index_name, *names = storable([header[column] for column in (ids, *others)])
    var = pd.DataFrame(index=pd.Index(genes, dtype=object, name=index_name if header[ids] else None))
    for name, column in zip(names, others, strict=True):
        cells = table.cells(column)
        as_text = column in table.texts or is_gene_heading(header[column])
        var[name] = pd.Categorical(cells) if as_text else table.values[:, table.value_columns.index(column)]
    if others and not table.is_declared:
        log.info("In %s, these columns describe the genes: %s.", table.path.name, listing(names))
    return table.values.T[is_sample], [way.samples[index] for index in np.flatnonzero(is_sample)], var


def _genes_in_columns(table: Table, way: Orientation) -> tuple[Array, list[str], pd.DataFrame]:
    is_gene = np.array([column != way.sample_column for column in table.value_columns], bool)
    columns = np.array(table.value_columns, int)[is_gene].tolist()
    _require_numbers(table, columns, way.header, way.samples)
    words = [way.header[c] for c in table.texts if c != way.sample_column and way.header[c]]
    if words:
        log.warning("In %s, these columns hold no numbers and are not read: %s.", table.path.name, listing(words))
    var = pd.DataFrame(index=pd.Index([way.header[column] for column in columns], dtype=object))
    return table.values[:, is_gene], way.samples, var


def _clinical_columns(values: Array, samples: list[str], genes: pd.Index, way: Orientation) -> Array:
    """The `genes` that have the name and the values of a column of the sheet. The gene CRP has only the name."""
    found = np.zeros(len(genes), bool)
    if way.sheet is None:
        return found
    row_of = dict(zip(way.samples, way.in_sheet, strict=True))
    rows = np.array([row_of[name] for name in samples], int)
    above = way.sheet.rows[: rows[rows >= 0].min(initial=len(way.sheet.rows))][:100]
    headings = {folded(cell) for _, cells in [(0, way.sheet.header), *above] for cell in cells}
    named = [index for index, gene in enumerate(genes) if folded(gene) in headings]
    if named:
        columns = (way.sheet.cells(column) for column in range(len(way.sheet.header)))
        numbers = np.array([[as_number(cells[row]) for row in rows[rows >= 0]] for cells in columns], dtype=float)
        for index in named:
            ours = values[rows >= 0, index]
            same = np.isclose(numbers, ours) | (np.isnan(ours) & np.isnan(numbers))
            found[index] = (same.mean(axis=1) > 0.9).any()
    return found


def _about_samples(table: Table, kept: Array) -> dict[str, Any]:
    columns = {}
    for name, cells in zip(storable(list(table.about_samples)), table.about_samples.values(), strict=True):
        codes, texts = pd.factorize(np.array(cells, dtype=object)[kept])
        columns[name] = Column(name, codes, texts, []).typed().array
    if columns:
        log.info("%s describes its samples by %s.", table.path.name, listing(columns, 20))
    return columns


def tabulated(table: Table, way: Orientation, layout: Layout) -> Tabulated:
    file = table.path.name
    values, samples, var = (_genes_in_rows if way.sample_column is None else _genes_in_columns)(table, way)
    no_gene, no_sample = (np.asarray(np.isnan(values).all(axis=axis)) for axis in (0, 1))
    clinical = _clinical_columns(values, samples, var.index, way) & ~no_gene
    if clinical.any():
        log.warning("In %s, %s repeat the sheet's columns and are not genes.", file, listing(var.index[clinical]))
    blank = [name for name in (*var.index[no_gene], *np.array(samples, dtype=object)[no_sample]) if name]
    if blank:
        log.warning("In %s, these have no values and are left out: %s.", file, listing(blank))
    unnamed = (var.index == "") & ~no_gene
    if unnamed.any():
        log.warning("%s has %s with no name, left out.", file, counted(unnamed.sum(), "gene"))
    kept = ~(no_gene | clinical | unnamed)
    samples, var = [name for name, gone in zip(samples, no_sample, strict=True) if not gone], var[kept]
    values = values if kept.all() and not no_sample.any() else values[np.ix_(~no_sample, kept)]

    if not samples or len(var) < 2:
        raise ClrseqError(
            f"{table.path} has numbers for {counted(len(samples), 'sample')} and {counted(len(var), 'gene')}. "
            "Give a table with a gene in each row and a sample in each column, or the other way round."
        )
    repeated = [name for name, count in Counter(samples).items() if count > 1 or not name]
    if repeated:
        fault = f"has the sample {repeated[0]!r} more than once" if repeated[0] else "has a sample with no name"
        numbers = " If its first line is already counts, add a header." if all_whole(samples) else ""
        raise ClrseqError(
            f"{table.path} {fault}. Give each sample one {'column' if way.sample_column is None else 'row'} "
            f"under a name of its own.{numbers}"
        )
    dates = list(filter(_GENE_AS_DATE.fullmatch, var.index))
    if dates:
        log.warning(
            "%s has dates among its genes (%s). A spreadsheet makes them of names such as MARCH1 and SEPT2.",
            *(file, listing(dates, 3)),
        )
    genes_are, other = ("rows", "samples-in-rows") if way.sample_column is None else ("columns", "genes-in-rows")
    remedy = (
        "" if layout != "auto" or table.is_declared else f" If it is the other way round, give --orientation {other}."
    )
    found = f"{counted(len(var), 'gene')} in {genes_are}, and {counted(len(samples), 'sample')}"
    log.info("%s has %s.%s", file, found, remedy)

    is_as_declared = way.sample_column is None
    about = _about_samples(table, ~no_sample) if is_as_declared else {}
    layers = {name: each.T[np.ix_(~no_sample, kept)] for name, each in table.layers.items() if is_as_declared}
    obs = pd.DataFrame(about, index=pd.Index(samples, dtype=object))
    uns = {TABLE_NOTE: {"quantity": "intensity"}} if table.are_intensities else {}
    return Tabulated(X=np.ascontiguousarray(values), obs=obs, var=var, uns=uns, layers=layers)
