"""From stored values to normalised, logged expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows, dense, gaps_as_zeros, row_sums, stored_values, with_values
from ...io.matrix import Matrix
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from .size_factors import reference_row, tmm_factors, upper_quartile_shares

# Gives each row's depth: what its values are divided by.
Depth: TypeAlias = Callable[[Piece], Array]


def scale_rows(rows: Rows, factors: Array) -> Rows:
    spread = np.repeat(factors, np.diff(rows.indptr)) if sparse.issparse(rows) else factors[:, None]
    return with_values(rows, stored_values(rows) * spread)


def reciprocal(depth: Array) -> Array:
    return np.divide(1, depth, out=np.zeros(len(depth)), where=depth > 0)


@dataclass(frozen=True)
class KnownDepth:
    """From an earlier pass, by row of the matrix."""

    depths: Array

    def __call__(self, piece: Piece) -> Array:
        return self.depths[piece.rows]


@dataclass(frozen=True)
class MeasuredDepth:
    """A row's total over the genes that it has in common with a fit, and its size factor against the fit's
    reference."""

    columns: Array | None = None  # None for all
    share: float = 1.0  # that those genes had of the total in the fit
    reference: Array | None = None
    reference_factor: float = 1.0

    def __call__(self, piece: Piece) -> Array:
        rows = gaps_as_zeros(piece.values if self.columns is None else piece.values[:, self.columns])
        depth = row_sums(rows) / self.share
        return depth if self.reference is None else depth * tmm_factors(rows, self.reference) * self.reference_factor


def log_normalised(rows: Rows, sizes: Array) -> Rows:
    scaled = scale_rows(rows, reciprocal(sizes))
    np.log1p(stored_values(scaled), out=stored_values(scaled))
    return scaled


@dataclass(frozen=True)
class Normaliser:
    genes: Array | None  # columns to keep, or None for all
    target_sum: float = 0  # 0 leaves the values as they are
    depth: Depth = field(default_factory=MeasuredDepth)
    fill: Array | None = None  # for each kept gene, what stands in for a missing value

    def __call__(self, piece: Piece) -> Rows:
        rows = piece.values if self.genes is None else piece.values[:, self.genes]
        rows = log_normalised(rows, self.depth(piece) / self.target_sum) if self.target_sum else rows.astype(float)
        if self.fill is None or not np.isnan(stored_values(rows)).any():
            return rows
        return np.where(np.isnan(dense(rows)), self.fill, dense(rows))


def robust_depths(runner: Runner, matrix: Matrix, rows: Array, seen: Array) -> tuple[Array, Array, float]:
    """Each row's total times its TMM factor; the reference sample; and that sample's own factor.

    The factors' geometric mean is 1. `seen` marks the genes that some row has.
    """

    def for_rows(function: Callable[[Rows], Array]) -> Array:
        parts = runner.map(
            matrix, [Subset(rows)], lambda piece: function(gaps_as_zeros(piece.values)), "Finding size factors"
        )
        return np.concatenate(list(parts))

    chosen = int(rows[reference_row(for_rows(lambda values: upper_quartile_shares(values, seen)))])
    reference = dense(gaps_as_zeros(matrix.read(chosen, chosen + 1)))[0].astype(float)
    totals, factors = for_rows(lambda values: np.c_[row_sums(values), tmm_factors(values, reference)]).T
    own = float(np.exp(-np.log(factors).mean()))
    return totals * factors * own, reference, own
