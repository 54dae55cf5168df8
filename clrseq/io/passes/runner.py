"""Running a pass over chosen rows of a matrix, on a pool of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from ...core.errors import ClrseqError, missing_extra
from ...core.resources import at_most_threads, default_threads, granting_threads
from ..matrix import DaskMatrix, Matrix
from .stream import Piece, Stream, Subset

R = TypeVar("R")


class Runner:
    """Runs passes here, or on a Dask cluster when it has a client that can reach the matrix."""

    def __init__(self, threads: int = 1, client: Any = None) -> None:
        self.threads, self.client = threads, client

    def is_remote(self, matrix: Matrix) -> bool:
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
        if self.is_remote(matrix := matrix.ready()):
            from .cluster import run_spans

            yield from run_spans(self.client, matrix, subsets, task, label, long_spans=True)
            return
        with self._stream(matrix, subsets, label) as stream:
            result = task(stream)
        yield result

    def map(self, matrix: Matrix, subsets: Sequence[Subset], function: Callable[[Piece], R], label: str) -> Iterator[R]:
        """The function's result on each piece, in the order of the rows."""
        if self.is_remote(matrix := matrix.ready()):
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
        stack.enter_context(granting_threads(threads))
        client = None
        if scheduler or workers:
            try:
                from .cluster import connect

                client = stack.enter_context(connect(scheduler, workers))
            except ImportError:
                raise missing_extra("Running on a cluster", "dask") from None
        yield Runner(threads, client)
