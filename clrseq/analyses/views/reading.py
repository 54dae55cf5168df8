"""Every tested gene's values, read again from the matrix. Many groups share one pass over it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.arrays import Array, dense, gaps_as_zeros, row_sums
from ...io.dataset import Dataset, PathLike
from ...io.matrix import Matrix
from ...io.passes.by_group import collect_by_group, total_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from ...results.changes import changed, with_all_rows, witnessed
from ...results.record import Record
from ...results.reopening import FittedData
from ...study.design.design import Design
from ...study.preprocess.normalise import Normaliser
from ...study.preprocess.pool_sums import PoolSums
from ...study.preprocess.source import Source
from ...study.tested_values import (
    TestedValues,
    is_pooled_for_tests,
    pooled_values,
    precision_for,
    rows_to_hold,
    tested_values,
)

# Groups share a pass while together they hold no more values than this.
_VALUES_IN_PASS = 50_000_000


@dataclass(frozen=True)
class Reading:
    tested: TestedValues
    cells: Array  # the rows of the matrix behind it
    row_of_cell: Array  # their positions in its design


@dataclass(frozen=True)
class _Group(FittedData):
    """One of several fits of the same input, which the first opens for all."""

    first: _Group | None = None

    @cached_property
    def _input(self) -> tuple[Dataset, Source]:
        return (self.first or FittedData(self.dataset, self.fit, self.source))._input

    @property
    def is_pooled(self) -> bool:
        return self.fit.samples is not None or is_pooled_for_tests(self.design)

    @cached_property
    def cells(self) -> Design:
        if self.fit.samples:
            return self._pools_of_cells(self._input[0])
        if self.is_pooled:
            return self.design
        return self.design.take(rows_to_hold(self.design, len(self.columns)))

    @cached_property
    def columns(self) -> Array:
        self.fit.require("gene_id", "the tests of every gene")
        dataset, source = self._input
        table = self.fit.gene_table(0)
        columns = pd.Index(source.genes.ids).get_indexer(table["gene_id"])
        if (columns < 0).any() or not np.array_equal(source.genes.names[columns], table["gene"]):
            columns = source.genes.match(table)
        if (columns < 0).any():
            raise changed(dataset, "set of genes")
        return columns

    @property
    def n_values(self) -> int:
        return (len(self.cells.pooled.rows) if self.is_pooled else len(self.cells.rows)) * len(self.columns)

    def matrix_for(self, groups: Sequence[_Group]) -> Matrix:
        """It checks all their rows as it is read."""
        return witnessed(*self._input, with_all_rows([each.fit for each in groups]))

    def read(self, piece: Piece) -> tuple[Array, Array, Array]:
        """The tested genes' stored values, and each row's depth and total."""
        totals = row_sums(gaps_as_zeros(piece.values))
        depths = self._normaliser.depth(piece) if self.fit.preprocessing.target_sum else totals
        return dense(piece.values[:, self.columns]), depths, totals

    @cached_property
    def _normaliser(self) -> Normaliser:
        genes = self._input[1].genes
        return self.fit.preprocessing.normaliser(genes, genes.match(self.fit.genes))

    def reading(self, tested: TestedValues) -> Reading:
        return Reading(tested, self.cells.rows, self.cells.pool if self.is_pooled else np.arange(len(self.cells.rows)))


def _sums_of(piece: Piece) -> PoolSums:
    return PoolSums.of(piece.values, piece.columns[0])


def _pooled(runner: Runner, groups: Sequence[_Group]) -> Iterator[TestedValues]:
    subsets = [Subset(each.cells.rows, (each.cells.pool,)) for each in groups]
    totals = total_by_group(runner, groups[0].matrix_for(groups), subsets, _sums_of, "Summing")
    for index, group in enumerate(groups):
        sums = np.array([totals[index].pop(code) for code in range(len(group.cells.pooled.rows))])
        by_totals = group.fit.params.size_factors == "total"
        yield pooled_values(group.cells, group.fit.preprocessing, group.columns, sums, by_totals)


def _unpooled(runner: Runner, groups: Sequence[_Group]) -> Iterator[TestedValues]:
    subsets = [Subset(each.cells.rows) for each in groups]
    readers = [each.read for each in groups]
    found = collect_by_group(runner, groups[0].matrix_for(groups), subsets, readers, "Reading genes")
    for group in groups:
        stored, depths, totals = found.pop(0)
        stored = stored.astype(precision_for(stored.size), copy=False)
        rows = np.arange(len(stored))
        yield tested_values(group.cells, group.fit.preprocessing, group.columns, rows, stored, depths, totals)


def _batches(groups: Sequence[_Group]) -> Iterator[list[_Group]]:
    batch: list[_Group] = []
    for group in groups:
        is_full = sum(each.n_values for each in batch) + group.n_values > _VALUES_IN_PASS
        if batch and (is_full or group.is_pooled != batch[0].is_pooled or group.fit.preprocessing.has_gaps):
            yield batch
            batch = []
        batch.append(group)
    yield batch


def readings(runner: Runner, dataset: Dataset, fits: Sequence[Record], source: PathLike | None) -> Iterator[Reading]:
    """One for each fit. It raises a ClrseqError if the matrix is out of reach, or has changed."""
    first = _Group(dataset, fits[0], source)
    for batch in _batches([first, *(_Group(dataset, fit, source, first) for fit in fits[1:])]):
        if len(batch) == 1:
            found = iter([batch[0].tested_values(runner)])
        else:
            found = _pooled(runner, batch) if batch[0].is_pooled else _unpooled(runner, batch)
        for group, tested in zip(batch, found, strict=True):
            yield group.reading(tested)
