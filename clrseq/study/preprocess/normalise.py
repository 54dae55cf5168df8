"""From stored values to normalised, logged expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows, dense, row_sums, stored_values, with_values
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
        rows = piece.values if self.columns is None else piece.values[:, self.columns]
        depth = row_sums(rows) / self.share
        return depth if self.reference is None else depth * tmm_factors(rows, self.reference) * self.reference_factor


@dataclass(frozen=True)
class Normaliser:
    genes: Array | None  # columns to keep, or None for all
    target_sum: float = 0  # 0 leaves the values as they are
    depth: Depth = field(default_factory=MeasuredDepth)

    def __call__(self, piece: Piece) -> Rows:
        chosen = piece.values if self.genes is None else piece.values[:, self.genes]
        if not self.target_sum:
            return chosen.astype(np.float64)
        scaled = scale_rows(chosen, self.target_sum * reciprocal(self.depth(piece)))
        np.log1p(stored_values(scaled), out=stored_values(scaled))
        return scaled


def robust_depths(runner: Runner, matrix: Matrix, rows: Array, seen: Array) -> tuple[Array, Array, float]:
    """Each row's total times its TMM factor; the reference sample; and that sample's own factor.

    The factors' geometric mean is 1. `seen` marks the genes that some row has.
    """

    def for_rows(function: Callable[[Piece], Array]) -> Array:
        return np.concatenate(list(runner.map(matrix, [Subset(rows)], function, "Finding size factors")))

    chosen = int(rows[reference_row(for_rows(lambda piece: upper_quartile_shares(piece.values, seen)))])
    reference = dense(matrix.read(chosen, chosen + 1))[0].astype(float)
    totals, factors = for_rows(lambda piece: np.c_[row_sums(piece.values), tmm_factors(piece.values, reference)]).T
    own = float(np.exp(-np.log(factors).mean()))
    return totals * factors * own, reference, own
