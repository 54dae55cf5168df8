"""Running a pass over chosen rows of a matrix, on a pool of threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..errors import ClrseqError, missing_extra
from ..feedback import progress
from ..io.matrix import DaskMatrix, Matrix, Range
from ..model.scatter import Array, Rows
from ..resources import at_most_threads, default_threads

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Subset:
    """Ascending row numbers, with arrays that hold an entry for each of those rows."""

    rows: Array
    columns: tuple[Array, ...] = ()
    sort: bool = False  # give each piece in the order of the first column

    def between(self, start: int, stop: int) -> Subset:
        span = slice(*np.searchsorted(self.rows, [start, stop]))
        return Subset(self.rows[span], tuple(column[span] for column in self.columns), self.sort)

    def piece(self, group: int, chunk: Rows, start: int) -> Piece:
        """These rows of the chunk that begins at `start` and holds them all."""
        order = np.argsort(self.columns[0], kind="stable") if self.sort else slice(None)
        rows = self.rows[order]
        whole = np.array_equal(rows - start, np.arange(chunk.shape[0]))
        return Piece(group, rows, tuple(c[order] for c in self.columns), chunk if whole else chunk[rows - start])


@dataclass(frozen=True)
class Piece:
    """One subset's share of one chunk."""

    group: int
    rows: Array
    columns: tuple[Array, ...]
    values: Rows


def in_order(submit: Callable[[T], Any], items: Iterable[T], window: int) -> Iterator[Any]:
    """Results in the order of `items`, with few in flight: sums repeat exactly and memory stays flat."""
    pending: deque[Future[Any]] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) > window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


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


class Runner:
    """Runs passes here, or on a Dask cluster when it has a client that can reach the matrix."""

    def __init__(self, threads: int = 1, client: Any = None) -> None:
        self.threads, self.client = threads, client

    def _is_remote(self, matrix: Matrix) -> bool:
        return isinstance(matrix, DaskMatrix) or (self.client is not None and matrix.shareable)

    @contextmanager
    def _stream(self, matrix: Matrix, subsets: Sequence[Subset], label: str) -> Iterator[Stream]:
        ranges = matrix.ranges()
        if self.threads == 1 or len(ranges) == 1:
            yield Stream(matrix.read, ranges, subsets, label=label)
            return
        # Chunks already run side by side, so BLAS must not multiply the threads.
        with at_most_threads(1), ThreadPoolExecutor(self.threads) as pool:
            yield Stream(matrix.read, ranges, subsets, pool, self.threads, label)

    def reduce(self, matrix: Matrix, subsets: Sequence[Subset], task: Callable[[Stream], R], label: str) -> Iterator[R]:
        """The task's result on each span of rows, in order, for the caller to add up. Here, there is one."""
        if self._is_remote(matrix):
            from .cluster import run_spans

            yield from run_spans(self.client, matrix, subsets, task, label, long_spans=True)
            return
        with self._stream(matrix, subsets, label) as stream:
            result = task(stream)
        yield result

    def map(self, matrix: Matrix, subsets: Sequence[Subset], function: Callable[[Piece], R], label: str) -> Iterator[R]:
        """The function's result on each piece, in the order of the rows."""
        if self._is_remote(matrix):
            from .cluster import run_spans

            spans = run_spans(self.client, matrix, subsets, lambda s: list(s.map(function)), label, long_spans=False)
            for results in spans:
                yield from results
            return
        with self._stream(matrix, subsets, label) as stream:
            yield from stream.map(function)


@contextmanager
def running(threads: int | None, scheduler: str | None = None, workers: int | None = None) -> Iterator[Runner]:
    """A runner, with every numerical thread pool bounded while it lasts."""
    if (threads is not None and threads < 1) or (workers is not None and workers < 1):
        raise ClrseqError("--threads and --workers must be at least 1.")
    if scheduler and workers:
        raise ClrseqError("Give --scheduler to use a cluster or --workers to start one, not both.")
    threads = threads or default_threads()
    with ExitStack() as stack:
        stack.enter_context(at_most_threads(threads))
        client = None
        if scheduler or workers:
            try:
                from .cluster import connect

                client = stack.enter_context(connect(scheduler, workers))
            except ImportError:
                raise missing_extra("Running on a cluster", "dask") from None
        yield Runner(threads, client)
