"""Which gene is which, within a file and between files."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design.labels import Labels
from ..errors import not_found
from ..io.store import quiet_anndata


def _unique(names: Array) -> Array:
    from anndata.utils import make_index_unique

    with quiet_anndata():
        return np.asarray(make_index_unique(pd.Index(names, dtype=object)), dtype=object)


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
        ids = given = np.array([str(name) for name in index], dtype=object)
        if symbols is not None:
            if symbols not in var.columns:
                raise not_found("--gene-symbols column in var", symbols, var.columns)
            texts = Labels.of(var[symbols]).texts()
            given = np.where(texts == "", ids, texts)
        return GeneNames(_unique(ids), _unique(given), given)

    def match(self, stored: pd.DataFrame) -> Array:
        """For each row of a table of `gene` and `gene_id` from another file, its column here, or -1."""
        ours = [pd.Index(names, dtype=object) for names in (self.ids, self.names)]
        found = [
            index.get_indexer(pd.Index(stored[name], dtype=object)) for index in ours for name in ("gene_id", "gene")
        ]
        return max(found, key=lambda places: (places >= 0).sum())

    def find(self, wanted: Sequence[str]) -> list[list[int]]:
        """The columns for each name or id: exact matches, or else those in another letter case."""
        exact, loose = defaultdict(set), defaultdict(set)
        for column, spellings in enumerate(zip(self.ids, self.names, self.given, strict=True)):
            for name in spellings:
                exact[name].add(column)
                loose[name.casefold()].add(column)
        return [sorted(exact.get(name) or loose.get(name.casefold(), set())) for name in wanted]
