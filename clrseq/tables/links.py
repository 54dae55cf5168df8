"""Which column of a sheet holds the same ids as a key of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from .headings import names_ids
from .ids import Ids, id_key
from .labels import Labels, label_text
from .metadata import Sheet
from .row_numbers import holds_row_numbers
from .sheets import heading_key

# Respelling millions of cell names is slow, so a few show first whether the sheet has any.
_MANY_IDS = 20_000


def all_whole(cells: Sequence[str]) -> bool:
    return all(id_key(cell).isdigit() for cell in cells if cell)


@dataclass(frozen=True, eq=False)
class Key:
    """What the data's rows can be looked up by: an obs column, or with no name, the rows' own names."""

    name: str
    labels: Labels

    @staticmethod
    def of_rows(names: pd.Index, sheet: Sheet) -> Key:
        if len(names) > _MANY_IDS:
            written = {cell for _, cells in sheet.rows for cell in cells}
            probe = Ids([label_text(name) for name in names[:: len(names) // 500]])
            if len(sheet.rows) < _MANY_IDS and (probe.pair(list(written))[0] >= 0).sum() < 2:
                listed = np.flatnonzero(names.isin(written))
                few, codes = Labels.of(names[listed], keep_missing_words=True), np.full(len(names), -1)
                codes[listed] = few.codes
                return Key("", Labels(codes, few.names))
        return Key("", Labels.of(names, keep_missing_words=True))

    @cached_property
    def ids(self) -> Ids:
        return Ids(self.labels.names)

    @property
    def title(self) -> str:
        return repr(self.name) if self.name else "the row names"


@dataclass(frozen=True, eq=False)
class Link:
    """A key and the sheet's column for it. Codes are equal where they name the same thing, and else -1."""

    key: Key
    sheet: Sheet
    column: int
    of_ids: Array  # for each of the key's names
    of_sheet: Array

    @staticmethod
    def of(key: Key, sheet: Sheet, column: int) -> Link:
        return Link(key, sheet, column, *key.ids.pair(sheet.cells(column)))

    @property
    def heading(self) -> str:
        return self.sheet.header[self.column]

    @cached_property
    def of_data(self) -> Array:
        return np.append(self.of_ids, -1)[self.key.labels.codes]

    @cached_property
    def count(self) -> int:
        return len(set(self.of_sheet.tolist()) - {-1})

    @cached_property
    def by_row_number(self) -> bool:
        named_alike = bool(self.key.name) and heading_key(self.key.name) == heading_key(self.heading)
        is_named = named_alike or self.column == self.sheet.id_column
        return not is_named and holds_row_numbers(self.heading, self.sheet.cells(self.column))

    @property
    def strength(self) -> float:
        """An id's heading outweighs the few more matches that any column of small numbers may have by chance."""
        return self.count * (1.25 if names_ids(self.heading) else 1)


def _may_be_chance(link: Link) -> bool:
    """Ages and batch numbers match a few of any numbered ids."""
    cells = link.sheet.cells(link.column)
    is_anonymous = not names_ids(link.heading) and not link.by_row_number and all_whole(cells)
    return is_anonymous and 2 * link.count < min(len(cells), len(link.of_ids))


def _outranks_row_numbers(link: Link, most: int) -> bool:
    cells = [cell for cell in link.sheet.cells(link.column) if cell]
    if names_ids(link.heading) or not all_whole(cells):
        return 4 * link.count >= min(most, len(set(cells)))
    return 2 * link.count >= most and len(set(cells)) > 0.9 * len(cells)


def best_link(key: Key, sheet: Sheet, columns: Sequence[int], warnings: list[str]) -> Link | None:
    """The column named as the key is, or else the one of these that has most of its ids."""
    named = sheet.positions(key.name) if key.name else []
    if sheet.id_column is not None:
        named = [sheet.id_column]
    links = [Link.of(key, sheet, column) for column in named or columns]
    links = [link for link in links if link.count and (named or not _may_be_chance(link))]
    if any(link.by_row_number for link in links):
        most = max(link.count for link in links)
        real = [link for link in links if not link.by_row_number and _outranks_row_numbers(link, most)]
        links = real or [link for link in links if link.by_row_number]
    if not links:
        return None
    best = max(links, key=lambda link: link.strength)
    rivals = [link for link in links if link.count >= 0.8 * best.count and (link.of_sheet != best.of_sheet).any()]
    titles = listing(link.heading for link in (best, *rivals))
    remedy = "Name the right one with --id-column."
    if any(link.strength == best.strength for link in rivals):
        raise ClrseqError(f"In {sheet.path}, the columns {titles} could each hold the ids. {remedy}")
    if rivals:
        warnings.append(
            f"In {sheet.path.name}, the columns {titles} could each hold the ids; the first is used. {remedy}"
        )
    return best
