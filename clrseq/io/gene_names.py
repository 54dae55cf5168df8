"""Which gene is which, within a file and between files."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import not_found
from ..tables.labels import Labels
from ..tables.row_numbers import holds_row_numbers
from .store import quiet_anndata

# The var column that names the groups of a protein table, whose index has their accessions.
FIRST_GENE = "first_gene"
# GENCODE adds a second number to ids that it lifted to an older assembly: ENSG00000223972.5_2.
_VERSIONED_ID = re.compile(r"(ENS[A-Z]*\d{9,})(?:\.\d+(?:_\d+)?)?(_PAR_Y)?", re.IGNORECASE)


def without_version(name: str) -> str:
    """An Ensembl id without its version. Other names, such as AC004381.6, need their number."""
    found = _VERSIONED_ID.fullmatch(name)
    return name if found is None else found[1] + (found[2] or "")


def _loosely(name: str) -> str:
    return without_version(name.strip()).casefold()


def _unique(names: Array) -> Array:
    if len(set(names)) == len(names):
        return names
    from anndata.utils import make_index_unique

    with quiet_anndata():
        return np.asarray(make_index_unique(pd.Index(names, dtype=object)), dtype=object)


def _texts(names: ArrayLike) -> Array:
    return np.array(list(map(str, np.asarray(names, dtype=object).tolist())), dtype=object)


def _before_made_unique(names: Array) -> Array:
    """`TBCE-1` was `TBCE` if that is here too. NKX2-1 stays, since no gene is called NKX2."""
    known, parts = set(names), (name.rpartition("-") for name in names)
    return _texts([stem if last.isdigit() and stem in known else stem + dash + last for stem, dash, last in parts])


def _pair_off(places: Array, theirs: Array, ours: Array) -> None:
    """Fill the open places with unclaimed columns of the same name, exact matches first."""
    spelling: Callable[[str], str]
    for spelling in (str, _loosely):
        open_rows = np.flatnonzero((places < 0) & (theirs != ""))
        if not len(open_rows):
            return
        free = defaultdict(list)
        for column in np.setdiff1d(np.arange(len(ours)), places)[::-1]:
            free[spelling(ours[column])].append(column)
        for row in open_rows:
            columns = free.get(spelling(theirs[row]))
            if columns:
                places[row] = columns.pop()


def _ensembl_column(var: pd.DataFrame, ids: Array) -> Array | None:
    """Where the index holds symbols, scanpy's 10x reader and others keep the ids in a column."""

    def are_ensembl(names: Array) -> bool:
        return 2 * sum(bool(_VERSIONED_ID.fullmatch(str(name))) for name in names) > len(names)

    if not are_ensembl(ids[:50]):
        for _, column in var.items():
            if column.dtype.kind == "O" and are_ensembl(column.iloc[:50].to_numpy()):
                return Labels.of(column).texts()
    return None


@dataclass(frozen=True)
class GeneNames:
    """Both are made unique the way anndata does it: the second `TBCE` becomes `TBCE-1`."""

    ids: Array  # from the var index
    names: Array  # symbols if a column of them was named, or else the ids
    given: Array  # the names before they were made unique
    ensembl: Array | None = None  # from a var column, if the index has other names

    @staticmethod
    def of(var: pd.DataFrame, symbols: str | None) -> GeneNames:
        index = var.index
        # Seurat conversions number raw's genes, and keep their names in a column.
        if "_index" in var.columns and all(str(name).isdigit() for name in index):
            index = pd.Index(var["_index"])
        ids = given = _texts(index)
        if symbols is None and FIRST_GENE in var.columns:
            symbols = FIRST_GENE
        if symbols is not None and (symbols != index.name or symbols in var.columns):
            if symbols not in var.columns:
                raise not_found("--gene-symbols column in var", symbols, var.columns)
            texts = Labels.of(var[symbols]).texts()
            given = np.where(texts == "", ids, texts)
        return GeneNames(_unique(ids), _unique(given), given, _ensembl_column(var, ids))

    @staticmethod
    def from_table(table: pd.DataFrame) -> GeneNames:
        """From a stored table of `gene` and `gene_id`."""
        names = _texts(table["gene"])
        return GeneNames(_texts(table["gene_id"]), names, _before_made_unique(names))

    @cached_property
    def numbered(self) -> bool:
        """Whether the genes are known only by their row numbers."""
        return holds_row_numbers("", self.names)

    @property
    def _numbers(self) -> Array:
        return self.names if all(name.isdigit() for name in self.names) else self.ids

    @cached_property
    def _stable_ids(self) -> Array:
        """Blank where the ids are only row numbers, which mean nothing in another file."""
        return np.full(len(self.ids), "", dtype=object) if holds_row_numbers("", self.ids) else self.ids

    @cached_property
    def _symbols(self) -> Array:
        """Blank where a row number stands in for a missing symbol."""
        return np.where((self._stable_ids == "") & (self.names == self.ids), "", self.names)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.ids, dtype=object)

    def match(self, stored: pd.DataFrame) -> Array:
        """For each row of a table of `gene` and `gene_id` from another file, its column here, or -1."""
        ids, names = stored["gene_id"].to_numpy(object), stored["gene"].to_numpy(object)
        places = self._index.get_indexer(ids) if self._index.is_unique else np.full(len(ids), -1)
        is_known = (places >= 0).all() and pd.Index(places).is_unique
        if is_known and np.array_equal(self.names[places], names):
            return places
        other = GeneNames.from_table(stored)
        if np.array_equal(other.ids, self.ids) and np.array_equal(other.names, self.names):
            return np.arange(len(self.ids))
        places = np.full(len(other.ids), -1)
        if self.numbered or other.numbered:
            _pair_off(places, other._numbers, self._numbers)
            return places
        _pair_off(places, other._stable_ids, self._stable_ids)
        ids = self._stable_ids if self.ensembl is None else self.ensembl
        _pair_off(places, other._stable_ids, ids)
        symbols = other._symbols
        if (places >= 0).any() and all(_VERSIONED_ID.fullmatch(name) for name in ids[places[places >= 0][:20]]):
            # Of two genes with one symbol, the one whose id is absent must not take the other's place.
            symbols = np.where(pd.Index(other.given).duplicated(keep=False), "", symbols)
        for theirs, ours in ((symbols, self._symbols), (other._stable_ids, self._symbols), (symbols, ids)):
            _pair_off(places, theirs, ours)
        found = places >= 0
        if found.any() and np.array_equal(other.ids[found], self.ids[places[found]]):
            _pair_off(places, other.ids, self.ids)  # the numbering is the same, so genes with no symbol match too
        return places

    def ambiguous(self, stored: pd.DataFrame, all_stored: pd.DataFrame | None = None) -> Array:
        """A mask of the table's rows that `match` gives one of several genes here, with no id to choose by.

        If the table is only some of its file's genes, `all_stored` has them all. A name that the other file repeats
        too is paired in order, since both then have one annotation.
        """
        places = self.match(stored)
        is_repeated = pd.Index(self.given).duplicated(keep=False)
        theirs = GeneNames.from_table(stored)
        their_names = set(_texts((stored if all_stored is None else all_stored)["gene"]))
        later_copies = pd.Index(self.given).duplicated() & (self.names != self.given)
        repeated_there = {
            name
            for name, copy in zip(self.given[later_copies], self.names[later_copies], strict=True)
            if copy in their_names
        }
        found = np.zeros(len(places), bool)
        for row in np.flatnonzero((places >= 0) & is_repeated[places]):
            column = places[row]
            own_id = self._stable_ids[column] if self.ensembl is None else self.ensembl[column]
            is_by_id = own_id not in ("", self.names[column]) and _loosely(own_id) == _loosely(theirs.ids[row])
            found[row] = not is_by_id and self.given[column] not in repeated_there
        return found

    @cached_property
    def _columns(self) -> tuple[dict[str, set[int]], dict[str, set[int]]]:
        exact, loose = defaultdict(set), defaultdict(set)
        ensembl = self.ids if self.ensembl is None else self.ensembl
        for column, spellings in enumerate(zip(self.ids, self.names, self.given, ensembl, strict=True)):
            for name in set(spellings) - {""}:
                exact[name].add(column)
                loose[_loosely(name)].add(column)
        return exact, loose

    def find(self, wanted: Sequence[str]) -> list[list[int]]:
        """The columns for each name or id: exact matches, or else those in another letter case or version."""
        exact, loose = self._columns
        return [sorted(exact.get(name) or loose.get(_loosely(name), set())) for name in wanted]
