"""The pass that gives the gene tests their sums, over every tested gene."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, stored_values, with_values
from ...io.matrix import Matrix
from ...io.passes.by_group import total_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from ...study.preprocess.normalise import Normaliser, scale_rows
from ...study.preprocess.pool_sums import PoolSums
from .regression import Sums
from .within_samples import Summand


@dataclass(frozen=True)
class Job:
    rows: Array
    normaliser: Normaliser
    summands: Sequence[Summand]


@dataclass
class _Totals:
    dense: Array
    squares: Array
    by_code: list[PoolSums]

    def __add__(self, other: _Totals) -> _Totals:
        by_code = [mine + theirs for mine, theirs in zip(self.by_code, other.by_code, strict=True)]
        return _Totals(self.dense + other.dense, self.squares + other.squares, by_code)


def _sum_piece(normalisers: Sequence[Normaliser], piece: Piece) -> _Totals:
    rows, (columns, masks, *coded) = normalisers[piece.group](piece), piece.columns
    squares = with_values(rows, np.square(stored_values(rows))).T @ masks.astype(float)
    by_code = [
        PoolSums.of(scale_rows(rows, weights), codes) for codes, weights in zip(coded[::2], coded[1::2], strict=True)
    ]
    return _Totals((rows.T @ columns).T, squares.T, by_code)


def _subset(job: Job) -> Subset:
    coded: list[Any] = [
        column for each in job.summands if each.codes is not None for column in (each.codes, each.weights)
    ]
    dense_columns = np.hstack([each.columns for each in job.summands])
    return Subset(job.rows, (dense_columns, np.column_stack([each.rows for each in job.summands]), *coded))


def _parted(totals: _Totals, summands: Sequence[Summand]) -> Iterator[Sums]:
    start, coded = 0, iter(totals.by_code)
    for each, squares in zip(summands, totals.squares, strict=True):
        by_code = np.empty(0)
        if each.codes is not None:
            sums = next(coded)
            by_code = np.array([sums.pop(code) for code in range(each.codes.max() + 1)])
        yield Sums(totals.dense[start : (start := start + each.columns.shape[1])], by_code, squares)


def sum_genes(runner: Runner, matrix: Matrix, jobs: Sequence[Job]) -> list[list[Sums]]:
    task = partial(_sum_piece, [job.normaliser for job in jobs])
    totals = total_by_group(runner, matrix, [_subset(job) for job in jobs], task, "Testing genes")
    return [list(_parted(totals[index], job.summands)) for index, job in enumerate(jobs)]
