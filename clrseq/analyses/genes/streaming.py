"""The sums of rows that are too many to hold, from one pass over them.

The pass multiplies the values by a few columns. Any design that those columns span can be fitted afterwards.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...contrastive.blocks import response_patterns
from ...core.arrays import Array, stored_values, with_values
from ...io.matrix import Matrix
from ...io.passes.by_group import total_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from ...linear_model import Sums
from ...linear_model.sums import unit_scale
from ...study.preprocess.normalise import scale_rows
from ...study.preprocess.pool_sums import PoolSums
from ...study.tested_values import TestedValues, Transform
from .values import Values


@dataclass(frozen=True)
class _Task:
    """What a worker needs of one group."""

    genes: Array
    transform: Transform
    centre: Array  # of the transformed values
    pattern: Array
    axes: Array  # that give the shared scores
    mean_scores: Array  # of the cases, or for a part of controls of those
    n_by_sample: int  # how many of the columns are also summed within samples


@dataclass
class _Totals:
    products: Array
    squares: Array
    by_sample: list[PoolSums]
    scores: list[Array]

    def __add__(self, other: _Totals) -> _Totals:
        by_sample = [mine + theirs for mine, theirs in zip(self.by_sample, other.by_sample, strict=True)]
        return _Totals(
            self.products + other.products, self.squares + other.squares, by_sample, self.scores + other.scores
        )


def _sum_piece(tasks: Sequence[_Task], piece: Piece) -> _Totals:
    task = tasks[piece.group]
    columns, sizes, weights, samples = piece.columns
    rows = task.transform.function(piece.values[:, task.genes], sizes)
    scores = rows @ task.axes - task.mean_scores
    if sparse.issparse(rows):
        row = np.repeat(np.arange(len(sizes), dtype=np.int32), np.diff(rows.indptr))
        factors = weights[row, 0 if weights.shape[1] == 1 else task.pattern[rows.indices]]
    else:
        rows = rows - task.centre  # large means would cost the squares their digits
        factors = weights[:, task.pattern]
    weighted = with_values(rows, stored_values(rows) * factors)
    columns = np.hstack([columns, scores])
    products = (weighted.T @ columns).T
    squares = with_values(rows, stored_values(rows) * stored_values(weighted)).T @ np.ones(len(sizes))
    by_sample = [PoolSums.of(scale_rows(weighted, column), samples) for column in columns.T[: task.n_by_sample]]
    return _Totals(products, squares, by_sample, [scores])


def _in_terms_of(known: Array, wanted: Array) -> Array:
    return np.linalg.lstsq(known.T @ known, known.T @ wanted, rcond=1e-13)[0]


@dataclass(frozen=True)
class _Part:
    """Rows that every test uses or leaves out together."""

    products: Array  # columns × genes
    squares: Array
    samples: Array
    by_sample: Array  # the first columns × those samples × genes


@dataclass(frozen=True)
class StreamedValues(Values):
    is_held: Array
    columns: Array
    samples: Array
    part: Array  # of each row
    parts: list[_Part]

    @property
    def held_rows(self) -> Array:
        return np.flatnonzero(self.is_held)

    @property
    def _own_parts(self) -> list[_Part]:
        return [self.parts[code] for code in np.flatnonzero(np.bincount(self.part))]

    def of_rows(self, rows: Array) -> StreamedValues:
        return replace(
            self,
            held=self.held[rows[self.is_held]],
            weights=self.weights.of_rows(rows),
            is_held=self.is_held[rows],
            columns=self.columns[rows],
            samples=self.samples[rows],
            part=self.part[rows],
        )

    def sums(self, columns: Array) -> Sums:
        products = np.sum([part.products for part in self._own_parts], axis=0)
        squares = np.sum([part.squares for part in self._own_parts], axis=0)
        return Sums.streamed(columns, self.weights, _in_terms_of(self.columns, columns).T @ products, squares)

    def sample_sums(self, samples: Array, column: Array) -> Array:
        mixture = _in_terms_of(self.columns[:, : len(self.parts[0].by_sample)], column)
        present = np.unique(self.samples)
        sums = np.zeros((len(present), self.held.shape[1]))
        for part in self._own_parts:
            sums[np.searchsorted(present, part.samples)] += np.tensordot(mixture, part.by_sample, 1)
        return sums


@dataclass(frozen=True)
class Request:
    tested: TestedValues
    variables: Array  # whose slopes will be tested; NaN where missing
    axes: Array


def _mean_of_group(tested: TestedValues, cases: bool) -> Array:
    """On the scale of the transform's function."""
    rows = tested.design.is_case[tested.held_rows, None] == cases
    mean = tested.mean + tested.held.mean(axis=0, where=rows, dtype=float)
    return (mean - tested.transform.intercept) / tested.transform.slope


def _finished(totals: _Totals, samples: Array, slope: Array) -> _Part:
    present = np.unique(samples) if totals.by_sample else samples[:0]
    by_sample = np.array([[sums.pop(code) for code in present.tolist()] for sums in totals.by_sample])
    return _Part(
        totals.products * slope, totals.squares * slope**2, present, by_sample * slope if by_sample.size else by_sample
    )


def stream(runner: Runner, matrix: Matrix, requests: Sequence[Request]) -> list[tuple[StreamedValues, Array]]:
    """For each request, its values and its rows' shared scores."""
    tasks, layouts = [], []
    subsets: list[Subset] = []
    for request in requests:
        tested, design = request.tested, request.tested.design
        variables = np.column_stack([np.ones(len(design.rows)), unit_scale(np.nan_to_num(request.variables))])
        columns = np.hstack([variables, unit_scale(design.covariates)])
        part = response_patterns(np.column_stack([np.where(design.is_case, 0, np.nan), request.variables]))[1]
        transform = tested.transform
        task = _Task(
            genes=tested.columns,
            transform=transform,
            centre=_mean_of_group(tested, cases=True),
            pattern=tested.weights.pattern,
            axes=request.axes * transform.slope[:, None],
            mean_scores=np.empty(0),
            n_by_sample=variables.shape[1] if design.samples else 0,
        )
        members = [np.flatnonzero(part == code) for code in range(part.max() + 1)]
        layouts.append((columns, part, list(enumerate(members, len(subsets)))))
        for rows in members:
            by_row = columns, tested.sizes, tested.weights.table, design.units.codes
            subsets.append(Subset(design.rows[rows], tuple(each[rows] for each in by_row)))
            tasks.append(replace(task, mean_scores=_mean_of_group(tested, design.is_case[rows[0]]) @ task.axes))
    totals = total_by_group(runner, matrix, subsets, partial(_sum_piece, tasks), "Testing genes") if subsets else {}

    found = []
    for request, (columns, part, numbered) in zip(requests, layouts, strict=True):
        tested, samples = request.tested, request.tested.design.units.codes
        scores = np.empty((len(part), request.axes.shape[1]))
        for index, rows in numbered:
            scores[rows] = np.concatenate(totals[index].scores)
        values = StreamedValues(
            held=tested.held,
            weights=tested.weights,
            is_held=np.isin(np.arange(len(part)), tested.held_rows),
            columns=np.hstack([columns, scores]),
            samples=samples,
            part=part,
            parts=[_finished(totals.pop(index), samples[rows], tested.transform.slope) for index, rows in numbered],
        )
        found.append((values, scores))
    return found
