"""Chosen rows of a matrix, a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...core.arrays import Array, Rows
from ...core.notices import progress
from ...core.processes import in_order
from ..matrix import Range

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Subset:
    """Ascending row numbers, with arrays that hold an entry for each of those rows."""

    rows: Array
    columns: tuple[Array, ...] = ()

    def between(self, start: int, stop: int) -> Subset:
        span = slice(*np.searchsorted(self.rows, [start, stop]))
        return Subset(self.rows[span], tuple(column[span] for column in self.columns))

    def piece(self, group: int, chunk: Rows, start: int) -> Piece:
        """These rows of the chunk that begins at `start` and holds them all."""
        whole = len(self.rows) == chunk.shape[0]
        return Piece(group, self.rows, self.columns, chunk if whole else chunk[self.rows - start])


@dataclass(frozen=True)
class Piece:
    """One subset's share of one chunk."""

    group: int
    rows: Array
    columns: tuple[Array, ...]
    values: Rows


@dataclass(frozen=True)
class Stream:
    """Some chunks of a matrix, as a task sees them."""

    read: Callable[[int, int], Rows]
    ranges: Sequence[Range]
    subsets: Sequence[Subset]
    pool: ThreadPoolExecutor | None = None
    threads: int = 1
    label: str | None = None

    def parallel(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        if (pool := self.pool) is None:
            return map(function, items)
        return in_order(lambda item: pool.submit(function, item), items, self.threads)

    def map(self, function: Callable[[Piece], R]) -> Iterator[R]:
        def process(bounds: Range) -> list[R]:
            parts = [(group, subset.between(*bounds)) for group, subset in enumerate(self.subsets)]
            parts = [(group, part) for group, part in parts if len(part.rows)]
            chunk = self.read(*bounds) if parts else None
            return [function(part.piece(group, chunk, bounds[0])) for group, part in parts]

        chunks = self.parallel(process, self.ranges)
        for results in progress(chunks, len(self.ranges), self.label) if self.label else chunks:
            yield from results
