"""Pseudobulk sums, for every cell type in one pass."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ...core.arrays import Array, detections, row_sums, stored_values, with_values
from ...core.errors import ClrseqError
from ...core.options.choices import Aggregate, Scale
from ...core.resources import require_memory
from ...io.dataset import Expression
from ...io.passes.by_group import total_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from .gaps import refuse_gaps
from .normalise import scale_rows
from .pool_sums import PoolSums
from .scale import settle_scale
from .values import ValueSummary


@dataclass
class _Totals:
    sums: PoolSums
    detected: PoolSums  # by unit, or all under the code 0
    values: ValueSummary
    depths: list[Array]
    signatures: list[Array]

    def __add__(self, other: _Totals) -> _Totals:
        return _Totals(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Pseudobulk:
    values: Array  # units × genes
    n_cells: Array
    detected: Array  # the cells in which each gene is seen, for each cell type or each unit
    scale: Scale  # of the cells
    summary: ValueSummary
    # For each cell.
    empty: Array
    signature: Array


def _sum_piece(probe: Array, detect_by_unit: bool, piece: Piece) -> _Totals:
    (unit, weight), rows = piece.columns, with_values(piece.values, stored_values(piece.values).astype(np.float64))
    depth, signature = row_sums(rows), (rows @ probe).astype(np.float32)
    values = ValueSummary.of(piece.values, piece.rows, depth)
    if detect_by_unit:
        detected = PoolSums.of(with_values(rows, (stored_values(rows) != 0).astype(float)), unit)
    else:
        detected = PoolSums(rows.shape[1], {0: detections(piece.values)})
    sums = PoolSums.of(rows if (weight == 1).all() else scale_rows(rows, weight), unit)
    return _Totals(sums, detected, values, [depth], [signature])


def aggregate(
    runner: Runner,
    expression: Expression,
    unit: Array,
    cell_type: Array | None,
    scale: Scale,
    how: Aggregate,
    probe: Array,
    n_cells: Array | None = None,
) -> Pseudobulk:
    """`unit` and `cell_type` hold a code for each row, and rows whose unit is -1 are left out.

    With no cell types, detections are counted by unit. `n_cells` is for rows that are pseudobulks already.
    """
    unit = unit.astype(np.int64)
    n_units, n_genes = int(unit.max()) + 1, expression.matrix.shape[1]
    require_memory(
        2.5 * 8 * n_units * n_genes,
        f"Summing {n_genes:,} genes for each of {n_units:,} samples and groups",
        "Check that --sample and --split-by name the right columns, or raise --min-cells.",
    )
    cells = np.ones(len(unit)) if n_cells is None else n_cells.astype(float)
    weight = cells if how == "mean" else np.ones(len(unit))
    kinds = np.zeros(len(unit), int) if cell_type is None else cell_type
    members = [np.flatnonzero((kinds == code) & (unit >= 0)) for code in range(kinds.max() + 1)]
    subsets = [Subset(rows, (unit[rows], weight[rows])) for rows in members]
    task = partial(_sum_piece, probe, cell_type is None)
    totals: dict[int, _Totals] = total_by_group(runner, expression.matrix, subsets, task, "Summing cells")

    summary = reduce(operator.add, (each.values for each in totals.values()))
    refuse_gaps(summary, " Cells with gaps cannot be pooled. Replicates of proteomics need --sample alone.")
    scale = settle_scale(summary, scale, expression)
    if how == "sum" and scale != "counts":
        others = " or ".join(expression.alternatives)
        raise ClrseqError(
            f"Pseudobulk sums need counts, and {expression.name} holds other values (scale: {scale}). "
            + (f"Give {others} if the counts are there, or " if others else "Give ")
            + "--aggregate mean to average the values. For corrected counts, give --input-scale counts."
        )
    values, detected = (
        np.zeros((n_units, n_genes)),
        np.zeros((n_units if cell_type is None else len(members), n_genes), np.int32),
    )
    empty, signature = np.zeros(len(unit), bool), np.zeros(len(unit), np.float32)
    for kind, each in totals.items():
        empty[members[kind]] = (np.concatenate(each.depths) == 0) & (scale != "asis")
        signature[members[kind]] = np.concatenate(each.signatures)
        for code in list(each.sums.by_pool):
            values[code] = each.sums.pop(code)
        for code in list(each.detected.by_pool):
            detected[code if cell_type is None else kind] = each.detected.pop(code)
    kept = (unit >= 0) & ~empty
    sizes = np.bincount(unit[kept], cells[kept], minlength=n_units).astype(int)
    if how == "mean":
        values /= np.maximum(sizes, 1)[:, None]
    return Pseudobulk(values, sizes, detected, scale, summary, empty, signature)
