"""Which gene is which, within a file and between files."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design.labels import Labels
from ..errors import not_found
from ..io.store import quiet_anndata

# GENCODE adds a second number to ids that it lifted to an older assembly: ENSG00000223972.5_2.
_VERSIONED_ID = re.compile(r"(ENS[A-Z]*\d{9,})(?:\.\d+(?:_\d+)?)?(_PAR_Y)?", re.IGNORECASE)


def without_version(name: str) -> str:
    """An Ensembl id without its version. Other names, such as AC004381.6, need their number."""
    found = _VERSIONED_ID.fullmatch(name)
    return name if found is None else found[1] + (found[2] or "")


def _loosely(name: str) -> str:
    return without_version(name.strip()).casefold()


def _unique(names: Array) -> Array:
    from anndata.utils import make_index_unique

    with quiet_anndata():
        return np.asarray(make_index_unique(pd.Index(names, dtype=object)), dtype=object)


def _texts(names: Iterable[object]) -> Array:
    return np.array([str(name) for name in names], dtype=object)


def _before_made_unique(names: Array) -> Array:
    """`TBCE-1` was `TBCE` if that is here too. NKX2-1 stays, since no gene is called NKX2."""
    known, parts = set(names), (name.rpartition("-") for name in names)
    return _texts(stem if number.isdigit() and stem in known else stem + dash + number for stem, dash, number in parts)


def _are_row_numbers(names: Array) -> bool:
    """Entrez ids are digits too, but far sparser than row numbers, even after genes were filtered out."""
    if not len(names) or not all(name.isascii() and name.isdigit() and len(name) < 7 for name in names):
        return False
    return max(map(int, names)) <= max(70_000, 2 * len(names))


def _pair_off(places: Array, theirs: Array, ours: Array, spelling: Callable[[str], str]) -> None:
    """Fill the open places with unclaimed columns of the same name. Repeats pair in their order."""
    free, taken = defaultdict(list), set(places.tolist())
    for column in reversed(range(len(ours))):
        if column not in taken:
            free[spelling(ours[column])].append(column)
    for row in np.flatnonzero(places < 0):
        if columns := free.get(spelling(theirs[row])):
            places[row] = columns.pop()


@dataclass(frozen=True)
class GeneNames:
    """Both are made unique the way anndata does it: the second `TBCE` becomes `TBCE-1`."""

    ids: Array  # from the var index
    names: Array  # symbols if a column of them was named, or else the ids
    given: Array  # the names before they were made unique

    @staticmethod
    def of(var: pd.DataFrame, symbols: str | None) -> GeneNames:
        index = var.index
        # Seurat conversions number raw's genes, and keep their names in a column.
        if "_index" in var.columns and all(str(name).isdigit() for name in index):
            index = pd.Index(var["_index"])
        ids = given = _texts(index)
        if symbols is not None:
            if symbols not in var.columns:
                raise not_found("--gene-symbols column in var", symbols, var.columns)
            texts = Labels.of(var[symbols]).texts()
            given = np.where(texts == "", ids, texts)
        return GeneNames(_unique(ids), _unique(given), given)

    @staticmethod
    def from_table(table: pd.DataFrame) -> GeneNames:
        """From a stored table of `gene` and `gene_id`."""
        names = _texts(table["gene"])
        return GeneNames(_texts(table["gene_id"]), names, _before_made_unique(names))

    @cached_property
    def numbered(self) -> bool:
        """Whether the genes are known only by their row numbers."""
        return _are_row_numbers(self.names)

    @cached_property
    def _identities(self) -> list[Array]:
        """What tells these genes apart in another file, the surest first."""
        if np.array_equal(self.ids, self.names):
            return [self.ids]
        return [self.names] if _are_row_numbers(self.ids) and not self.numbered else [self.ids, self.names]

    def match(self, stored: pd.DataFrame) -> Array:
        """For each row of a table of `gene` and `gene_id` from another file, its column here, or -1."""
        other = GeneNames.from_table(stored)
        if np.array_equal(other.ids, self.ids) and (self.numbered or np.array_equal(other.names, self.names)):
            return np.arange(len(self.ids))
        places = np.full(len(other.ids), -1)
        for spelling in (str, _loosely):
            for theirs in other._identities:
                for ours in self._identities:
                    _pair_off(places, theirs, ours, spelling)
        if (places < 0).all() and (self.numbered or other.numbered):
            _pair_off(places, other.ids, self.ids, str)
        return places

    @cached_property
    def _columns(self) -> tuple[dict[str, set[int]], dict[str, set[int]]]:
        exact, loose = defaultdict(set), defaultdict(set)
        for column, spellings in enumerate(zip(self.ids, self.names, self.given, strict=True)):
            for name in set(spellings):
                exact[name].add(column)
                loose[_loosely(name)].add(column)
        return exact, loose

    def find(self, wanted: Sequence[str]) -> list[list[int]]:
        """The columns for each name or id: exact matches, or else those in another letter case or version."""
        exact, loose = self._columns
        return [sorted(exact.get(name) or loose.get(_loosely(name), ())) for name in wanted]
