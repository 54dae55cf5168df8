"""Opening the data of a study: an AnnData, or a count table with its sheet."""

from __future__ import annotations

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ..core.errors import ClrseqError, listing
from ..core.options.reading import Reading
from ..tables.count_tables import Table
from ..tables.files import InputFile
from ..tables.ids import ids_within
from ..tables.metadata import Sheet, likely_sheets, turned
from ..tables.orientation import Orientation, by_look, by_sheet
from ..tables.sheets import Grid, read_grids
from .annotations import Annotations
from .dataset import Data, Dataset, TableDataset, fingerprint, open_dataset
from .formats import read_values
from .table_study import as_anndata, storable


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


def _orient(table: Table, metadata: Path, grids: list[Grid]) -> Orientation:
    if metadata.samefile(table.path):
        # Another tab as large as the counts holds the same genes again, as TPM for example.
        sizes = [sum(len(cells) for _, cells in grid.rows) for grid in grids]
        grids = [g for g, size in zip(grids, sizes, strict=True) if g.tab != table.tab and size < table.values.size]
        if not grids:
            raise ClrseqError(
                f"{metadata} is given as both the data and the sheet, so its genes cannot be told from its clinical "
                "columns. Move the clinical columns to a file of their own, and give that as --metadata."
            )
    found = by_sheet(table, grids) or by_sheet(table, [turned(grid) for grid in grids if len(grid.rows) < 100])
    if found:
        return found
    grids[0].require_whole(metadata)
    sheets = likely_sheets(metadata, grids)
    theirs = f"The sheet's first row has {listing(sheets[0].rows[0][1], 5)}" if sheets else "The sheet has no rows"
    rows = table.texts[min(table.texts)]
    columns = [table.headers[-1][column] for column in table.value_columns]
    _require_one_column_each(table, columns, sheets)
    raise ClrseqError(
        f"No column of {metadata} names the samples of {table.path}, whose columns are {listing(columns, 3)} and "
        f"whose rows are {listing(rows, 3)}. {theirs}. Make the ids agree, leading zeros included."
    )


def _copy_sheet(dataset: TableDataset, reading: Reading) -> None:
    """The sheet's columns go to obs, so that the output stands alone. The design is read from the sheet itself."""
    # Any fault is reported when the design is read, by a reader that knows which columns matter.
    with suppress(ClrseqError):
        columns = Annotations(dataset, reading, [], quiet=True)
        names, genes = columns.names, dataset.adata.var_names
        if genes.isin(names).all():  # this is the workbook's tab of counts
            return
        for name, stored in zip(names, storable(names), strict=True):
            dataset.adata.obs[stored] = columns.typed(name).array


def open_study(data: Data | Dataset, reading: Reading, known_genes: Collection[str] = ()) -> Dataset:
    """With no sheet to show which way round a count table is, `known_genes` may."""
    if not isinstance(data, str | os.PathLike) or not Path(data).exists():
        return open_dataset(data)
    path = Path(data)
    metadata = None if reading.metadata is None else Path(reading.metadata)
    is_its_own_sheet = metadata is not None and metadata.exists() and metadata.samefile(path)
    file = InputFile(path, is_large=not is_its_own_sheet)
    opened_as = fingerprint(path)
    table = read_values(file)
    if table is None:
        return open_dataset(data)
    if metadata is None:
        return TableDataset(as_anndata(table, by_look(table, set(known_genes))), path, opened_as)
    grids = read_grids(file if is_its_own_sheet else InputFile(metadata))
    dataset = TableDataset(as_anndata(table, _orient(table, metadata, grids)), path, opened_as)
    dataset.sheets[metadata] = grids
    _copy_sheet(dataset, reading)
    return dataset
