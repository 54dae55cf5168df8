"""What the search engines' tables of protein groups share: several quantities, and ids beside gene names."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.errors import ClrseqError, listing
from ...core.notices import log
from ...tables.count_tables import Table
from ...tables.sheets import Grid, heading_key
from ...tables.values import BLANKS
from ..features import unwanted_proteins
from ..gene_names import FIRST_GENE


@dataclass(frozen=True)
class Quantity:
    title: str  # as the search engine calls it
    layer: str
    columns: dict[str, int]  # by sample


def column_of(table: Table, *headings: str) -> int | None:
    """The first of these that the table has."""
    keys = [heading_key(heading) for heading in table.headers[-1]]
    return next((keys.index(heading_key(heading)) for heading in headings if heading_key(heading) in keys), None)


def cells_under(table: Table, *headings: str) -> list[str]:
    column = column_of(table, *headings)
    return [""] * len(table.values) if column is None else table.cells(column)


def with_own_header(table: Table, *headings: str) -> Table:
    """Perseus and spreadsheets add rows of groups around the header that has one of these."""
    wanted = set(map(heading_key, headings))
    own = [header for header in table.headers if wanted & set(map(heading_key, header))]
    return replace(table, headers=own[:1] or table.headers)


def by_heading(table: Table, columns: Iterable[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    for column in columns:
        heading = table.headers[-1][column]
        if found.setdefault(heading, column) != column:
            raise ClrseqError(f"{table.path} has the column {heading!r} more than once. Keep one of them.")
    return found


def quantity(table: Table, title: str, layer: str, pattern: str) -> Quantity:
    """The columns whose heading fits the pattern, which captures the sample. R writes its spaces as full stops."""
    fits = re.compile(pattern.replace(" ", "[ ._]"), re.IGNORECASE).fullmatch
    samples = {column: found[1] for column, found in enumerate(map(fits, table.headers[-1])) if found}
    return Quantity(title, layer, {samples[column]: column for column in by_heading(table, samples).values()})


def _about_proteins(table: Table, ids: list[str], genes: list[str], kept: Sequence[str]) -> dict[str, list[str]]:
    columns = dict.fromkeys(column_of(table, heading) for heading in kept)
    about = {table.headers[-1][column]: table.cells(column) for column in columns if column is not None}
    names = [re.split(r"[;,]", cell.lstrip(";"))[0].strip() for cell in genes]
    is_unwanted = np.any(list(unwanted_proteins(pd.DataFrame(about, index=ids), ids).values()), axis=0)
    # Bovine albumin must not take the name ALB from the sample's own.
    taken = {name for name, unwanted in zip(names, is_unwanted, strict=True) if not unwanted}
    names = [
        group.split(";")[0] if name in BLANKS or (unwanted and name in taken) else name
        for group, name, unwanted in zip(ids, names, is_unwanted, strict=True)
    ]
    return {"protein_group": ids, FIRST_GENE: names, **about}


def protein_table(
    table: Table,
    tool: str,
    quantities: Sequence[Quantity],
    *,
    ids: list[str],
    genes: list[str],
    kept: Sequence[str],
    sheet: list[Grid],
) -> Table:
    """The first quantity that was measured, unless the sheet's ids are another's headings. The rest become layers."""
    header = table.headers[-1]
    about = _about_proteins(table, ids, genes, kept)
    tables = {each.title: table.declared(about, list(each.columns.values())) for each in quantities}
    measured = [each for each in quantities if np.nan_to_num(tables[each.title].values).any()]
    if not measured:
        raise ClrseqError(
            f"{table.path} is a protein table from {tool} with no intensities for any sample. Run {tool} again with "
            "quantification, and with an experiment's name for each sample."
        )
    in_sheet = {heading_key(cell) for grid in sheet for _, cells in grid.rows for cell in cells}
    named = [each for each in measured if sum(heading_key(header[c]) in in_sheet for c in each.columns.values()) > 1]
    chosen = (named or measured)[0]
    others = [each for each in measured if each is not chosen and list(each.columns) == list(chosen.columns)]
    others = [each for each in others if not tables[each.title].words]
    offer = f", unless --layer names one of {listing(each.layer for each in others)}" if others else ""
    log.info("%s is a protein table from %s. Its %s is read%s.", table.path.name, tool, chosen.title, offer)
    found = tables[chosen.title]
    return replace(
        found,
        headers=[*found.headers, [*about, *chosen.columns]],
        layers={each.layer: tables[each.title].values for each in others},
        are_intensities=not (found.values < 0).any(),  # TMT-Integrator also writes log ratios
    )
