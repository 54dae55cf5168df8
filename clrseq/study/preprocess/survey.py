"""The first pass: the scale of the values, each row's depth, each gene's mean and variance, each sample's sums."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import (
    Array,
    Rows,
    dense,
    detections,
    gaps_as_zeros,
    genes_by_row,
    row_sums,
    stored_values,
    with_values,
)
from ...core.options.choices import Flavor, Scale
from ...io.dataset import Expression
from ...io.matrix import Matrix
from ...io.passes.by_group import total_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from .normalise import Normaliser, reciprocal
from .pool_sums import PoolSums
from .scale import guess_scale, needs_normalising, settle_scale
from .values import ValueSummary

_ROWS_TO_GUESS_FROM = 32


@dataclass(frozen=True)
class GeneStatistics:
    count: int
    mean: Array
    squares: Array  # about the mean

    @staticmethod
    def of(rows: Rows, factors: Array) -> GeneStatistics:
        """Of the rows, each times its factor. A row whose factor is zero does not count."""
        if np.isnan(stored_values(rows).max(initial=0)):  # a gap takes its gene's mean
            scaled = dense(rows)[factors != 0] * factors[factors != 0, None]
            is_gap = np.isnan(scaled)
            mean = np.nansum(scaled, axis=0) / np.maximum(len(scaled) - is_gap.sum(axis=0), 1)
            return GeneStatistics.of(np.where(is_gap, mean, scaled), np.ones(len(scaled)))
        count = np.count_nonzero(factors)
        values = stored_values(rows).astype(np.float64, copy=False)
        mean = with_values(rows, values).T @ factors / max(count, 1)
        if sparse.issparse(rows):
            squares = with_values(rows, np.square(values)).T @ factors**2 - count * mean**2
        else:
            apart = values * factors[:, None]
            apart -= mean
            apart[factors == 0] = 0
            squares = np.einsum("ij,ij->j", apart, apart)
        return GeneStatistics(int(count), mean, squares)

    def __add__(self, other: GeneStatistics) -> GeneStatistics:
        count, apart = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + self.count * share * apart**2
        return GeneStatistics(count, self.mean + share * apart, squares)

    @property
    def variance(self) -> Array:
        """Exactly zero for a gene that is constant but for rounding."""
        varies = self.squares > 1e-13 * self.count * self.mean**2
        return np.where(varies, self.squares, 0) / max(self.count - 1, 1)


class RowFacts(NamedTuple):
    depth: Array
    detected: Array
    signature: Array


@dataclass
class GroupSurvey:
    """Statistics are of each row's shares of its depth, of unlogged values, or of the values themselves."""

    values: ValueSummary
    statistics: GeneStatistics
    detected: Array
    facts: list[RowFacts]
    sums: PoolSums | None

    def __add__(self, other: GroupSurvey) -> GroupSurvey:
        return GroupSurvey(
            self.values + other.values,
            self.statistics + other.statistics,
            self.detected + other.detected,
            self.facts + other.facts,
            self.sums and other.sums and self.sums + other.sums,
        )

    @cached_property
    def by_row(self) -> RowFacts:
        return RowFacts(*map(np.concatenate, zip(*self.facts, strict=True)))


@dataclass(frozen=True)
class Survey:
    scale: Scale
    flavor: Flavor
    values: ValueSummary
    groups: dict[int, GroupSurvey]

    @property
    def n_seen(self) -> int:
        """How many genes some row has."""
        return int(np.count_nonzero(np.sum([group.detected for group in self.groups.values()], axis=0)))

    @property
    def missing_share(self) -> float:
        """Among those genes. A gap in any other gene counts for next to nothing, but still counts."""
        cells = self.values.rows * self.n_seen
        return min(self.values.missing, max(cells - self.values.nonzero, 1)) / max(cells, 1)


def is_filled(depth: Array, scale: Scale) -> Array:
    """A row with no expression at all is empty, unless zeros are just values like any other."""
    return np.ones(len(depth), bool) if scale == "asis" else depth != 0


def _look(scale: Scale, flavor: Flavor, log_base: float | None, probe: Array, piece: Piece) -> GroupSurvey:
    rows = with_values(piece.values, stored_values(piece.values).astype(np.float64))
    depth, known = row_sums(rows), rows
    if np.isnan(depth).any():
        known = gaps_as_zeros(rows)
        depth = row_sums(known)
    values = ValueSummary.of(piece.values, piece.rows, depth)
    detected = genes_by_row(known if values.missing else piece.values)
    facts = RowFacts(depth, detected, (known @ probe).astype(np.float32))
    sums = PoolSums.of(rows, piece.columns[0]) if piece.columns else None
    factors = reciprocal(depth) if needs_normalising(scale) else is_filled(depth, scale).astype(float)
    # A wrong first guess at the scale can overflow; the pass is then repeated.
    with np.errstate(all="ignore"):
        if flavor == "seurat" and not needs_normalising(scale):
            rows = with_values(rows, np.expm1(stored_values(rows) * np.log(log_base or np.e)))
        return GroupSurvey(values, GeneStatistics.of(rows, factors), detections(piece.values), [facts], sums)


def _flavor_for(values: ValueSummary, scale: Scale, flavor: Flavor) -> Flavor:
    if flavor != "auto":
        return flavor
    return "variance" if scale == "asis" or values.smallest < 0 else "seurat"


def first_rows_of(matrix: Matrix, rows: Array) -> Rows:
    """A few rows from the first of these on, with any value that is not finite as zero."""
    some = matrix.read(int(rows[0]), min(int(rows[0]) + _ROWS_TO_GUESS_FROM, matrix.shape[0]))
    return with_values(some, np.nan_to_num(stored_values(some), posinf=0, neginf=0))


def take_survey(
    runner: Runner, expression: Expression, subsets: Sequence[Subset], asked: Scale, flavor: Flavor, probe: Array
) -> Survey:
    """Guess the scale from a few rows, and read again in the rare case that the whole file disagrees.

    A subset that has a column gets the sums of the pools that it codes.
    """
    some = first_rows_of(expression.matrix, next(subset.rows for subset in subsets if len(subset.rows)))
    values = ValueSummary.of(some, np.empty(0), row_sums(some))
    scale = asked if asked != "auto" else guess_scale(values) or "linear"
    while True:
        assumed = scale, _flavor_for(values, scale, flavor)
        look = partial(_look, *assumed, expression.log_base, probe)
        groups = total_by_group(runner, expression.matrix, subsets, look, "Reading")
        values = reduce(operator.add, (group.values for group in groups.values()))
        scale = settle_scale(values, asked, expression)
        if assumed == (scale, _flavor_for(values, scale, flavor)):
            return Survey(*assumed, values, groups)


def logged_statistics(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], normalisers: Sequence[Normaliser]
) -> dict[int, GeneStatistics]:
    """Of normalised, logged expression. It takes a pass of its own, since it needs the median depth."""

    def look(piece: Piece) -> GeneStatistics:
        return GeneStatistics.of(normalisers[piece.group](piece), np.ones(len(piece.rows)))

    return total_by_group(runner, matrix, subsets, look, "Measuring gene variances")
