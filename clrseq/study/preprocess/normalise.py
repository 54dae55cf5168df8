"""From stored values to normalised, logged expression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows, dense, gaps_as_zeros, row_sums, stored_values, with_values
from ...io.matrix import Matrix
from ...io.passes.by_group import collect_by_group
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


def _quartile_shares(seen: Array, piece: Piece) -> tuple[Array]:
    return (upper_quartile_shares(gaps_as_zeros(piece.values), seen),)


def _totals_and_factors(reference: Array, piece: Piece) -> tuple[Array, Array]:
    rows = gaps_as_zeros(piece.values)
    return row_sums(rows), tmm_factors(rows, reference)


class RobustDepths(NamedTuple):
    depths: Array  # each row's total times its TMM factor; the factors' geometric mean is 1
    reference: Array  # the sample that the others were set against
    reference_factor: float


def robust_depths(runner: Runner, matrix: Matrix, rows: Sequence[Array], seen: Sequence[Array]) -> list[RobustDepths]:
    """For each group of rows, in two passes that all share. `seen` marks the genes that some row of a group has."""

    def by_group(function: Callable, own: Sequence[Array]) -> list[list[Array]]:
        functions = [partial(function, each) for each in own]
        return collect_by_group(runner, matrix, list(map(Subset, rows)), functions, "Finding size factors")

    shares = by_group(_quartile_shares, seen)
    chosen = [int(members[reference_row(own)]) for members, (own,) in zip(rows, shares, strict=True)]
    references = [dense(gaps_as_zeros(matrix.read(row, row + 1)))[0].astype(float) for row in chosen]
    found = []
    for reference, (totals, factors) in zip(references, by_group(_totals_and_factors, references), strict=True):
        own = float(np.exp(-np.log(factors).mean()))
        found.append(RobustDepths(totals * factors * own, reference, own))
    return found
