"""Reading each group's tested values from the matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Rows, dense, detections
from ..core.resources import available_memory, require_memory
from ..io.matrix import Matrix
from ..io.passes.by_group import apply_by_group, total_by_group
from ..io.passes.runner import Runner
from ..io.passes.stream import Piece, Subset
from .design.design import Design
from .preprocess.pool_sums import PoolSums
from .study import GroupStudy, Study, pool_codes
from .tested_values import (
    TestedValues,
    is_detected,
    is_pooled_for_tests,
    pool_rows,
    pooled_values,
    precision_for,
    rows_to_hold,
    tested_values,
)

# Groups share a pass while their rows together have no more values than this, and leave so much memory free for each.
_VALUES_IN_PASS = 100_000_000
_BYTES_FREE_FOR_VALUE = 32
_WORKING_COPIES = 3
# With gaps, each value has a weight in double precision, for the cases' test and for that against controls.
_BYTES_FOR_OWN_WEIGHT = 36


class Unscaled(NamedTuple):
    """A group's values as they were read."""

    group: GroupStudy
    scaled: Callable[[], TestedValues]  # to be called once, in any process
    size: int  # in bytes
    is_whole: bool  # whether every unit is held


def _columns_of(columns: Array, piece: Piece) -> Rows:
    return piece.values[:, columns] if sparse.issparse(piece.values) else piece.values.take(columns, axis=1)


def _bytes_to_test(sizes: list[int], has_gaps: bool) -> int:
    """All groups' values are held together, and are worked on a group at a time."""
    held = [size * np.dtype(precision_for(size)).itemsize for size in sizes]
    return sum(held) + _WORKING_COPIES * max(held) + (_BYTES_FOR_OWN_WEIGHT * max(sizes) if has_gaps else 0)


def read_dense(runner: Runner, matrix: Matrix, wanted: Sequence[tuple[Array, Array]], has_gaps: bool) -> list[Array]:
    """For each pair of rows and columns, the stored values, in one pass."""
    shapes = [(len(rows), len(columns)) for rows, columns in wanted]
    require_memory(
        _bytes_to_test([height * width for height, width in shapes], has_gaps),
        f"Testing {shapes[0][1]:,} genes in {sum(height for height, _ in shapes):,} rows",
        "Leave out some genes with --exclude-genes, or give the job more memory.",
    )
    found: list[Array] = [np.empty(shape, precision_for(shape[0] * shape[1])) for shape in shapes]
    filled = [0] * len(wanted)
    subsets = [Subset(rows) for rows, _ in wanted]
    readers = [partial(_columns_of, columns) for _, columns in wanted]
    for index, rows in apply_by_group(runner, matrix, subsets, readers, "Reading genes"):
        found[index][filled[index] : filled[index] + rows.shape[0]] = dense(rows)
        filled[index] += rows.shape[0]
    return found


def _sums_of(piece: Piece) -> PoolSums:
    return PoolSums.of(piece.values, piece.columns[0])


def pool_sums(runner: Runner, matrix: Matrix, design: Design, has_gaps: bool) -> Array:
    """Pools × all the matrix's genes."""
    if has_gaps:
        return pool_rows(design, read_dense(runner, matrix, [(design.rows, np.arange(matrix.shape[1]))], has_gaps)[0])
    sums = total_by_group(runner, matrix, [Subset(design.rows, (design.pool,))], _sums_of, "Summing")[0]
    return np.array([sums.pop(code) for code in range(len(design.pooled.rows))])


def _tested_columns(group: GroupStudy, detected: Array, n_units: int, are_samples: bool) -> Array:
    return np.union1d(np.flatnonzero(group.testable & is_detected(detected, n_units, are_samples)), group.genes)


def _pooled(runner: Runner, study: Study, group: GroupStudy) -> Unscaled:
    design, steps = group.design, group.preprocessing
    require_memory(
        24 * len(design.pooled.rows) * len(group.testable),
        f"Testing {len(group.testable):,} genes in {len(design.pooled.rows):,} samples",
        "Check that --sample names the right column.",
    )
    if group.sums is None or steps.has_gaps:
        sums = pool_sums(runner, study.matrix, design, steps.has_gaps)
    else:
        codes = pool_codes(study.table, design.rows[design.pooled.rows])
        sums = np.array([group.sums.of_pool(code) for code in codes.tolist()])
    columns = _tested_columns(group, detections(sums), len(sums), are_samples=True)
    scaled = partial(pooled_values, design, steps, columns, sums, by_totals=study.options.size_factors == "total")
    return Unscaled(group, scaled, sums.nbytes, is_whole=True)


def _in_one_pass(runner: Runner, study: Study, batch: list[tuple[GroupStudy, Array, Array]]) -> Iterator[Unscaled]:
    wanted = [(group.design.rows[held], columns) for group, held, columns in batch]
    found = read_dense(runner, study.matrix, wanted, batch[0][0].preprocessing.has_gaps)
    for group, held, columns in batch:
        design, stored = group.design, found.pop(0)
        depths = group.depth.depths[design.rows]
        scaled = partial(tested_values, design, group.preprocessing, columns, held, stored, depths, group.facts.depth)
        yield Unscaled(group, scaled, stored.nbytes, is_whole=len(held) == len(design.rows))


def read_for_tests(runner: Runner, study: Study, groups: Sequence[GroupStudy]) -> Iterator[Unscaled]:
    batch: list[tuple[GroupStudy, Array, Array]] = []
    for group in groups:
        design, steps = group.design, group.preprocessing
        if is_pooled_for_tests(design):
            yield _pooled(runner, study, group)
            continue
        columns = _tested_columns(group, group.detected, len(design.rows), bool(steps.rows_are_samples))
        # Sums cannot stand in for the rows where each gene has gaps or a Cox model of its own.
        needs_rows = steps.has_gaps or design.time is not None
        batch.append(
            (group, np.arange(len(design.rows)) if needs_rows else rows_to_hold(design, len(columns)), columns)
        )
        n_values = sum(len(held) * len(columns) for _, held, columns in batch)
        if n_values > min(_VALUES_IN_PASS, available_memory() / _BYTES_FREE_FOR_VALUE):
            yield from _in_one_pass(runner, study, batch)
            batch = []
    if batch:
        yield from _in_one_pass(runner, study, batch)
