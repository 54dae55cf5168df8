"""A reader for each format. To add one, write a module with `recognises` and `read`, and list it in FORMATS."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ...tables.count_tables import Table
from ...tables.files import InputFile
from ...tables.sheets import Grid, read_grids
from . import anndata_store, diann, fragpipe, gct, maxquant, plain_table, series_matrix, tenx

if TYPE_CHECKING:
    from anndata import AnnData

# The first that recognises a file reads it. The last takes any.
FORMATS = (tenx, series_matrix, gct, maxquant, fragpipe, diann, plain_table)
# These describe their samples too, so they can serve as a sheet.
SHEET_FORMATS = (series_matrix, gct)


def is_store(path: Path) -> bool:
    """Whether it is to be opened as an AnnData, which is never read whole, or else refused as one."""
    file = InputFile(path)
    return anndata_store.recognises(file) and not tenx.recognises(file)


def read_values(file: InputFile, sheet: list[Grid]) -> Table | AnnData:
    """The sheet's ids may choose among the quantities that a file holds."""
    return next(each for each in FORMATS if each.recognises(file)).read(file, sheet)


def read_sheet(file: InputFile) -> list[Grid]:
    for each in SHEET_FORMATS:
        if each.recognises(file):
            return [_as_grid(each.about_samples(file))]
    return read_grids(file)


def _as_grid(columns: dict[str, list[str]]) -> Grid:
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return Grid(list(enumerate(rows, 1)), "", row_word="Column")
