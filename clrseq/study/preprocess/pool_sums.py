"""Sums of rows by pool, which add up over chunks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows


class _Entries(NamedTuple):
    """Values that are still to be added at their columns. A chunk of many pools has too few to fill a row each."""

    columns: Array
    values: Array


@dataclass
class PoolSums:
    n_genes: int
    by_pool: dict[int, Array | _Entries]

    @staticmethod
    def of(rows: Rows, pool: Array) -> PoolSums:
        order = np.argsort(pool, kind="stable")
        present, starts = np.unique(pool[order], return_index=True)
        rows, width = rows if (np.diff(pool) >= 0).all() else rows[order], rows.shape[1]
        sums: Any
        if not sparse.issparse(rows):
            sums = np.add.reduceat(rows, starts, dtype=np.float64)
        else:
            values, offsets = rows.data.astype(float, copy=False), rows.indptr[np.append(starts, len(pool))]
            if len(present) * width > 2 * len(values):
                sums = [_Entries(rows.indices[a:b], values[a:b]) for a, b in pairwise(offsets)]
            else:
                # A pool's cells are adjacent, so they can be read as one row whose repeated entries add up.
                sums = sparse.csr_matrix((values, rows.indices, offsets), (len(present), width)).toarray()
        return PoolSums(width, dict(zip(present.tolist(), sums, strict=True)))

    def pop(self, pool: int) -> Array:
        found = self.of_pool(pool)
        self.by_pool.pop(pool, None)
        return found

    def of_pool(self, pool: int) -> Array:
        """A pool's sum, as an array that keeps no chunk alive."""
        found = self.by_pool.get(pool)
        if found is None:
            return np.zeros(self.n_genes)
        if isinstance(found, _Entries):
            return np.bincount(found.columns, found.values, self.n_genes).astype(float, copy=False)
        return found.astype(float, copy=found.base is not None)

    def __add__(self, other: PoolSums) -> PoolSums:
        for pool, more in other.by_pool.items():
            self.by_pool[pool] = total = self.pop(pool)
            if isinstance(more, _Entries):
                np.add.at(total, more.columns, more.values)
            else:
                total += more
        return self
