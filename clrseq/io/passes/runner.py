"""Running a pass over chosen rows of a matrix, on a pool of threads; and running a job for each group."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from ...core.errors import ClrseqError, missing_extra
from ...core.notices import progress, without_progress
from ...core.processes import in_order, in_processes
from ...core.resources import at_most_threads, available_memory, default_threads, granting_threads
from ..matrix import DaskMatrix, Matrix
from .stream import Piece, Stream, Subset

if TYPE_CHECKING:
    from .remote import Cluster

R = TypeVar("R")

# Jobs are made until they hold this much, and are then run side by side.
_BYTES_IN_WAVE = 2e8
_BYTES_IN_REMOTE_WAVE = 2e9
# What a job needs as it runs: this many times what it holds, and room for small things.
_WORKING_COPIES = 4
_BYTES_FOR_JOB = 1e8


class Job(NamedTuple, Generic[R]):
    run: Callable[[], R]  # it can be pickled, draws no random numbers and gives no notices
    size: float  # the bytes that it holds


def _run(job: Job[R]) -> R:
    with without_progress():
        return job.run()


def _next_wave(jobs: Iterator[Job[R]], most_bytes: float) -> list[Job[R]]:
    wave, size = [], 0.0
    for job in jobs:
        wave.append(job)
        size += job.size
        if size > most_bytes:
            break
    return wave


class Runner:
    """Runs passes here, or on a Dask cluster that can reach the matrix."""

    def __init__(self, threads: int = 1, cluster: Cluster | None = None) -> None:
        self.threads = threads
        self.cluster = cluster

    def is_remote(self, matrix: Matrix) -> bool:
        return isinstance(matrix, DaskMatrix) or (self.cluster is not None and matrix.shareable)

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

            yield from run_spans(self.cluster, matrix, subsets, task, label, long_spans=True)
            return
        with self._stream(matrix, subsets, label) as stream:
            result = task(stream)
        yield result

    def map(self, matrix: Matrix, subsets: Sequence[Subset], function: Callable[[Piece], R], label: str) -> Iterator[R]:
        """The function's result on each piece, in the order of the rows."""
        if self.is_remote(matrix := matrix.ready()):
            from .cluster import run_spans

            spans = run_spans(self.cluster, matrix, subsets, lambda s: list(s.map(function)), label, long_spans=False)
            for results in spans:
                yield from results
            return
        with self._stream(matrix, subsets, label) as stream:
            yield from stream.map(function)

    def _in_waves(self, jobs: Iterator[Job[R]]) -> Iterator[R]:
        most_bytes = min(_BYTES_IN_REMOTE_WAVE if self.cluster else _BYTES_IN_WAVE, available_memory() / 8)
        while wave := _next_wave(jobs, most_bytes):
            largest = max(job.size for job in wave)
            if self.cluster and largest < most_bytes:
                yield from in_order(self.cluster.sharing(_run), wave, 2 * self.cluster.slots())
            else:
                yield from in_processes(_run, wave, _WORKING_COPIES * largest + _BYTES_FOR_JOB)
            wave.clear()

    def each(self, jobs: Iterable[Job[R]], count: int, label: str) -> Iterator[R]:
        """The results of `count` jobs, in order. Several are shared among the workers, or else among the cores."""
        if count == 1:
            return (job.run() for job in jobs)
        return progress(self._in_waves(iter(jobs)), count, label)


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
        cluster = None
        if scheduler or workers:
            try:
                from .remote import connect

                cluster = stack.enter_context(connect(scheduler, workers))
            except ImportError:
                raise missing_extra("Running on a cluster", "dask") from None
        yield Runner(threads, cluster)
