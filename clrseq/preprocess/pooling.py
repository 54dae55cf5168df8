"""Pseudobulk sums, for every cell type in one pass."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy import sparse

from ..arrays import Array, detections, row_sums
from ..errors import ClrseqError
from ..io.dataset import Expression
from ..options import Aggregate, Scale
from ..passes.runner import Runner
from ..passes.stream import Piece, Stream, Subset
from ..resources import require_memory
from .scale import ValueSummary


@dataclass
class _Totals:
    sums: Array  # units × genes
    detected: Array  # cell types × genes
    empty: list[Array]  # the cells with no expression
    values: ValueSummary

    def __add__(self, other: _Totals) -> _Totals:
        self.sums += other.sums
        return _Totals(self.sums, self.detected + other.detected, self.empty + other.empty, self.values + other.values)


@dataclass(frozen=True)
class Pseudobulk:
    values: Array  # units × genes
    n_cells: Array
    empty: Array  # a mask of the cells
    detected: Array  # for each cell type, the cells in which each gene is seen
    scale: Scale  # of the cells


def _sum_piece(piece: Piece) -> tuple:
    (unit,), depth = piece.columns, row_sums(piece.values)
    values = ValueSummary.of(piece, depth)
    present, starts = np.unique(unit, return_index=True)
    rows, bounds = piece.values, np.append(starts, len(unit))
    if not sparse.issparse(rows):
        sums = np.add.reduceat(rows, starts, dtype=np.float64)
    else:
        # A unit's cells are adjacent, so they can be read as one row whose repeated entries add up.
        sums = sparse.csr_matrix(
            (rows.data.astype(float), rows.indices, rows.indptr[bounds]), (len(starts), rows.shape[1])
        )
        if np.prod(sums.shape) < 4 * rows.nnz:
            sums = sums.toarray()
    return piece.group, present, sums, detections(rows), piece.rows[depth == 0], values


def _sum_stream(n_units: int, n_genes: int, stream: Stream) -> _Totals:
    detected = np.zeros((len(stream.subsets), n_genes), np.int64)
    totals = _Totals(np.zeros((n_units, n_genes)), detected, [], ValueSummary())
    for group, present, sums, seen, empty, values in stream.map(_sum_piece):
        if sparse.issparse(sums):
            places = np.repeat(present * n_genes, np.diff(sums.indptr)) + sums.indices
            np.add.at(totals.sums.ravel(), places, sums.data)
        else:
            for unit, row in zip(present, sums, strict=True):
                totals.sums[unit] += row
        totals.detected[group] += seen
        totals.empty.append(empty)
        totals.values += values
    return totals


def aggregate(
    runner: Runner, expression: Expression, unit: Array, cell_type: Array, scale: Scale, how: Aggregate
) -> Pseudobulk:
    """`unit` and `cell_type` hold a code for each cell. Cells whose unit is -1 are left out."""
    unit = unit.astype(np.int64)
    n_units, n_genes = int(unit.max()) + 1, expression.matrix.shape[1]
    require_memory(
        2.5 * 8 * n_units * n_genes,
        f"Summing {n_genes:,} genes for each of {n_units:,} samples and groups",
        "Check that --sample and --split-by name the right columns, or raise --min-cells.",
    )
    members = [np.flatnonzero((cell_type == code) & (unit >= 0)) for code in range(cell_type.max() + 1)]
    subsets = [Subset(rows, (unit[rows],), sort=True) for rows in members]
    task = partial(_sum_stream, n_units, n_genes)
    totals = reduce(operator.add, runner.reduce(expression.matrix, subsets, task, "Summing cells"))

    totals.values.check(scale, expression)
    scale = totals.values.scale(scale)
    if how == "sum" and scale != "counts":
        others = " or ".join(expression.alternatives)
        raise ClrseqError(
            f"Pseudobulk sums need counts, and {expression.name} holds other values (scale: {scale}). "
            + (f"Give {others} if the counts are there, or " if others else "Give ")
            + "--aggregate mean to average the values. For corrected counts, give --input-scale counts."
        )
    empty = np.zeros(len(unit), bool)
    empty[np.concatenate(totals.empty)] = scale != "asis"
    n_cells = np.bincount(unit[(unit >= 0) & ~empty], minlength=n_units)
    if how == "mean":
        totals.sums /= np.maximum(n_cells, 1)[:, None]
    return Pseudobulk(totals.sums, n_cells, empty, totals.detected, scale)
