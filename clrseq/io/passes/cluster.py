"""The same passes as Dask tasks: each reads a span of rows for itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

import dask

from ...core.arrays import stack
from ...core.notices import progress
from ...core.processes import in_order
from ...core.resources import default_threads
from ..matrix import DaskMatrix, Matrix, MemoryMatrix, Range, as_rows
from .stream import Stream, Subset

if TYPE_CHECKING:
    from .remote import Cluster

R = TypeVar("R")

_CHUNKS_IN_SHORT_SPAN = 4
# A span of a Dask array is held whole by its task.
_ARRAY_ROWS_IN_LONG_SPAN = 20_000


def _spans(ranges: list[Range], length: int, band_rows: int) -> list[slice]:
    """Of at least `length` chunks, and of whole bands."""
    bounds = [0]
    for place, (start, _) in enumerate(ranges):
        if place - bounds[-1] >= length and start % band_rows == 0:
            bounds.append(place)
    return [slice(*pair) for pair in pairwise([*bounds, len(ranges)])]


def _on_stored_span(task: Callable[[Stream], R], matrix: Matrix, ranges: list[Range], subsets: list[Subset]) -> R:
    return task(Stream(matrix.read, ranges, subsets))


def _on_blocks(task: Callable[[Stream], R], first: int, subsets: list[Subset], *blocks: Any) -> R:
    matrix = MemoryMatrix(stack([as_rows(block) for block in blocks]))
    ranges = [(start + first, stop + first) for start, stop in matrix.ranges()]
    return task(Stream(lambda start, stop: matrix.read(start - first, stop - first), ranges, subsets))


def run_spans(
    cluster: Cluster | None,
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
    slots = cluster.slots() if cluster else default_threads()
    if isinstance(matrix, DaskMatrix):
        length = max(1, _ARRAY_ROWS_IN_LONG_SPAN * len(ranges) // matrix.shape[0]) if long_spans else 1
    else:
        length = -(-len(ranges) // slots) if long_spans else _CHUNKS_IN_SHORT_SPAN
    spans = _spans(ranges, length, matrix.band_rows)
    window = slots if long_spans else 3 * slots

    def within(span: slice) -> list[Subset]:
        return [subset.between(ranges[span][0][0], ranges[span][-1][1]) for subset in subsets]

    def on_stored() -> Iterator[R]:
        assert cluster is not None
        submit = cluster.sharing(partial(_on_stored_span, task, matrix))
        return in_order(lambda span: submit(ranges[span], within(span)), spans, window)

    def on_array(array: Any) -> Iterator[R]:
        if cluster:
            cluster.require_same_build()
        blocks = array.to_delayed().ravel()
        for start in range(0, len(spans), slots):
            tasks = [
                dask.delayed(partial(_on_blocks, task, ranges[span][0][0], within(span)))(*blocks[span])
                for span in spans[start : start + slots]
            ]
            with cluster.explaining() if cluster else nullcontext():
                results = dask.compute(*tasks, scheduler=cluster and cluster.client)
            yield from results

    results = on_array(matrix.values) if isinstance(matrix, DaskMatrix) else on_stored()
    yield from progress(results, len(spans), label)
