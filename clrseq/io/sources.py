"""Opening the data of a study: an AnnData, or a count table with its sheet."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from ..core.errors import ClrseqError, listing
from ..core.options.reading import Reading
from ..tables.count_tables import Table
from ..tables.files import InputFile
from ..tables.ids import ids_within
from ..tables.metadata import Sheet, candidate_sheets, turned
from ..tables.orientation import Orientation, by_look, by_sheet
from ..tables.sheets import Grid
from .annotations import Annotations
from .dataset import Data, Dataset, TableDataset, fingerprint, open_dataset
from .formats import is_store, read_sheet, read_values
from .table_study import storable, tabulated


def _require_one_column_each(table: Table, names: list[str], sheets: list[Sheet]) -> None:
    for cells in (sheet.cells(column) for sheet in sheets for column in range(len(sheet.header))):
        inside = ids_within(names[:1000], cells)
        shared = [names[index] for index, text in inside.items() if text == inside[min(inside)]]
        if 2 * len(inside) > len(names) and 1 < len(shared) < len(inside):
            raise ClrseqError(
                f"{table.path} has several columns for {inside[min(inside)]!r}: {listing(shared, 4)}. Keep one column "
                "of counts for each sample, adding up any lanes. Or give the sheet a row for each column, under the "
                "same name, and name the column that says which sample it is with --sample."
            )


def _other_tabs(table: Table, grids: list[Grid]) -> list[Grid]:
    """For a file that is given as both the data and the sheet."""
    if table.about_samples:
        return grids
    # Another tab as large as the counts holds the same genes again, as TPM for example.
    sizes = [sum(len(cells) for _, cells in grid.rows) for grid in grids]
    grids = [g for g, size in zip(grids, sizes, strict=True) if g.tab != table.tab and size < table.values.size]
    if not grids:
        raise ClrseqError(
            f"{table.path} is given as both the data and the sheet, so its genes cannot be told from its clinical "
            "columns. Move the clinical columns to a file of their own, and give that as --metadata."
        )
    return grids


def _headless(path: Path, grids: Iterable[Grid]) -> list[Sheet]:
    """Every row counts, since ids show themselves wherever the sheet's header is."""
    return [Sheet(path, [""] * max(len(cells) for _, cells in g.rows), g.rows, g) for g in grids if g.rows]


def _orient(table: Table, metadata: Path, grids: list[Grid], reading: Reading) -> Orientation:
    layout = reading.orientation
    if reading.id_column:
        sheets = candidate_sheets(metadata, grids, [], reading.id_column)
        found = by_sheet(table, sheets, layout)
    else:
        found = by_sheet(table, _headless(metadata, grids), layout)
        found = found or by_sheet(table, _headless(metadata, (turned(g) for g in grids if len(g.rows) < 100)), layout)
    if found:
        return found
    if table.about_samples:  # the sheet may go by one of those columns
        return by_look(table, (), layout)
    grids[0].require_whole(metadata)
    sheets = candidate_sheets(metadata, grids, [], reading.id_column)
    theirs = "The sheet has no rows"
    if sheets and sheets[0].rows:
        theirs = f"The sheet's first row has {listing(sheets[0].rows[0][1], 5)}"
    rows = table.texts[min(table.texts)]
    columns = [table.headers[-1][column] for column in table.value_columns]
    _require_one_column_each(table, columns, sheets)
    lack = (
        f"The column {reading.id_column!r} of {metadata} does not name"
        if reading.id_column
        else f"No column of {metadata} names"
    )
    check = "" if layout == "auto" else f" Or leave out --orientation {layout}."
    raise ClrseqError(
        f"{lack} the samples of {table.path}, whose columns are {listing(columns, 3)} and whose rows are "
        f"{listing(rows, 3)}. {theirs}. Make the ids agree, leading zeros included, and name their column with "
        f"--id-column.{check}"
    )


def _copy_sheet(dataset: TableDataset, reading: Reading) -> None:
    """The sheet's columns go to obs, so that the output stands alone. The design is read from the sheet itself."""
    # Any fault is reported when the design is read, by a reader that knows which columns matter.
    with suppress(ClrseqError):
        columns = Annotations(dataset, reading, [], quiet=True)
        names, genes = columns.names, dataset.var().index
        if genes.isin(names).all():  # this is the workbook's tab of counts
            return
        for name, stored in zip(names, storable(names), strict=True):
            dataset.adata.obs[stored] = columns.typed(name).array


def _read_whole(path: Path, reading: Reading, known_genes: Collection[str]) -> TableDataset:
    metadata = None if reading.metadata is None else Path(reading.metadata)
    is_its_own_sheet = metadata is not None and metadata.exists() and metadata.samefile(path)
    file = InputFile(path, is_large=not is_its_own_sheet)
    opened_as = fingerprint(path)
    grids = [] if metadata is None else read_sheet(file if is_its_own_sheet else InputFile(metadata))
    found = read_values(file, grids)
    if not isinstance(found, Table):
        adata = found
    elif metadata is None:
        adata = tabulated(found, by_look(found, set(known_genes), reading.orientation), reading.orientation)
    else:
        way = _orient(found, metadata, _other_tabs(found, grids) if is_its_own_sheet else grids, reading)
        adata = tabulated(found, way, reading.orientation)
    dataset = TableDataset(adata, path, opened_as)
    if metadata is not None:
        dataset.sheets[metadata] = grids
        _copy_sheet(dataset, reading)
    return dataset


def open_study(data: Data | Dataset, reading: Reading, known_genes: Collection[str] = ()) -> Dataset:
    """With no sheet to show which way round a count table is, `known_genes` may."""
    if isinstance(data, str | os.PathLike) and Path(data).exists() and not is_store(Path(data)):
        return _read_whole(Path(data), reading, known_genes)
    dataset = open_dataset(data)
    if reading.orientation == "genes-in-rows" and not dataset.is_table:
        raise ClrseqError(
            f"--orientation is for tables. If {dataset.name} has its genes in rows, save `adata.T` in Python."
        )
    return dataset
