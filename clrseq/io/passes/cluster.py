"""The same passes as Dask tasks: each reads a span of rows for itself."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import dask

from ...core.arrays import stack
from ...core.errors import ClrseqError
from ...core.notices import progress
from ...core.resources import default_threads
from ..matrix import DaskMatrix, Matrix, MemoryMatrix, Range, as_rows
from .stream import Stream, Subset, in_order

R = TypeVar("R")

_CHUNKS_IN_SHORT_SPAN = 4
# A span of a Dask array is held whole by its task.
_ARRAY_ROWS_IN_LONG_SPAN = 20_000
# Dask has its workers hand freed memory straight back to the system, so every chunk would fault its pages in anew.
_WORKER_SETTINGS = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


def _unset_all_but(names: set[str]) -> None:
    """Dask sets its workers' variables in this process too, where they would hold later fits to one thread."""
    for name in set(os.environ) - names:
        del os.environ[name]


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        address: Any = scheduler
        if workers:
            stack.enter_context(dask.config.set(_WORKER_SETTINGS))
            stack.callback(_unset_all_but, set(os.environ))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            address = stack.enter_context(cluster)
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClrseqError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). "
                "Check the address, or give --workers N to start a local cluster."
            ) from error
        with client:
            yield client


@dataclass(frozen=True)
class _Work:
    """What every span of a pass has in common. It goes to each worker once."""

    task: Callable[[Stream], Any]
    matrix: Matrix

    def itself(self) -> _Work:
        return self


def _on_stored_span(ranges: list[Range], subsets: list[Subset], work: _Work) -> Any:
    return work.task(Stream(work.matrix.read, ranges, subsets))


def _on_blocks(task: Callable[[Stream], R], first: int, subsets: list[Subset], *blocks: Any) -> R:
    matrix = MemoryMatrix(stack([as_rows(block) for block in blocks]))
    ranges = [(start + first, stop + first) for start, stop in matrix.ranges()]
    return task(Stream(lambda start, stop: matrix.read(start - first, stop - first), ranges, subsets))


def run_spans(
    client: Any,
    matrix: Matrix,
    subsets: Sequence[Subset],
    task: Callable[[Stream], R],
    label: str,
    *,
    long_spans: bool,
) -> Iterator[R]:
    """Tasks only read, so Dask can rerun those of a worker that dies.

    Long spans suit a task whose result has a fixed size; short ones, a result that grows with the rows.
    """
    ranges = matrix.ranges()
    slots = max(1, sum(client.nthreads().values())) if client else default_threads()
    if isinstance(matrix, DaskMatrix):
        length = max(1, _ARRAY_ROWS_IN_LONG_SPAN * len(ranges) // matrix.shape[0]) if long_spans else 1
    else:
        length = -(-len(ranges) // slots) if long_spans else _CHUNKS_IN_SHORT_SPAN
    spans = [slice(start, start + length) for start in range(0, len(ranges), length)]

    window = slots if long_spans else 3 * slots

    def within(span: slice) -> list[Subset]:
        return [subset.between(ranges[span][0][0], ranges[span][-1][1]) for subset in subsets]

    def submit(function: Callable, *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(function, *arguments, pure=False)

    def on_stored() -> Iterator[R]:
        # As a task's result, and not scattered, it outlives a worker that dies.
        work = submit(_Work(task, matrix).itself)
        return in_order(lambda span: submit(partial(_on_stored_span, ranges[span], within(span)), work), spans, window)

    def on_array(array: Any) -> Iterator[R]:
        blocks = array.to_delayed().ravel()
        for start in range(0, len(spans), slots):
            tasks = [
                dask.delayed(partial(_on_blocks, task, ranges[span][0][0], within(span)))(*blocks[span])
                for span in spans[start : start + slots]
            ]
            yield from dask.compute(*tasks, scheduler=client)

    results = on_array(matrix.values) if isinstance(matrix, DaskMatrix) else on_stored()
    yield from progress(results, len(spans), label)
