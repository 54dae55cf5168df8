"""The first pass: the scale of the values, each cell's depth and each gene's mean and variance."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np
from scipy import sparse

from ..arrays import Array, Rows, detections, row_sums, stored_values, with_values
from ..io.dataset import Expression
from ..io.matrix import Matrix
from ..options import Flavor, Scale
from ..passes.by_group import total_by_group
from ..passes.runner import Runner
from ..passes.stream import Piece, Subset
from .normalise import Normaliser, reciprocal
from .scale import ValueSummary, needs_normalising


@dataclass(frozen=True)
class GeneStatistics:
    count: int
    mean: Array
    squares: Array  # about the mean

    @staticmethod
    def of(rows: Rows, factors: Array) -> GeneStatistics:
        """Of the rows, each times its factor. A row whose factor is zero does not count."""
        count = np.count_nonzero(factors)
        values = stored_values(rows).astype(np.float64)
        mean = with_values(rows, values).T @ factors / max(count, 1)
        if sparse.issparse(rows):
            squares = with_values(rows, np.square(values, out=values)).T @ factors**2 - count * mean**2
        else:
            squares = ((values * factors[:, None] - mean)[factors != 0] ** 2).sum(axis=0)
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


@dataclass
class GroupSurvey:
    """Statistics are of each cell's shares of its depth, of unlogged values, or of the values themselves."""

    values: ValueSummary
    statistics: GeneStatistics
    detected: Array
    depths: list[Array] = field(default_factory=list)

    def __add__(self, other: GroupSurvey) -> GroupSurvey:
        return GroupSurvey(
            self.values + other.values,
            self.statistics + other.statistics,
            self.detected + other.detected,
            self.depths + other.depths,
        )


@dataclass(frozen=True)
class Survey:
    scale: Scale
    flavor: Flavor
    groups: dict[int, GroupSurvey]


def is_filled(depth: Array, scale: Scale) -> Array:
    """A cell with no expression at all is empty, unless zeros are just values like any other."""
    return np.ones(len(depth), bool) if scale == "asis" else depth != 0


def _look(scale: Scale, flavor: Flavor, log_base: float | None, piece: Piece) -> GroupSurvey:
    rows, depth = piece.values, row_sums(piece.values)
    values = ValueSummary.of(piece, depth)
    factors = reciprocal(depth) if needs_normalising(scale) else is_filled(depth, scale).astype(float)
    # A wrong first guess at the scale can overflow; the pass is then repeated.
    with np.errstate(all="ignore"):
        if flavor == "seurat" and not needs_normalising(scale):
            rows = with_values(rows, np.expm1(stored_values(rows) * np.log(log_base or np.e)))
        return GroupSurvey(values, GeneStatistics.of(rows, factors), detections(piece.values), [depth])


def _plan(values: ValueSummary, scale: Scale, flavor: Flavor) -> tuple[Scale, Flavor]:
    scale = values.scale(scale)
    if flavor == "auto":
        flavor = "variance" if scale == "asis" or values.smallest < 0 else "seurat"
    return scale, flavor


def take_survey(
    runner: Runner, expression: Expression, subsets: Sequence[Subset], scale: Scale, flavor: Flavor
) -> Survey:
    """Guess the scale from a few rows, and read again in the rare case that the whole file disagrees."""
    matrix = expression.matrix
    first = min(int(subset.rows[0]) for subset in subsets if len(subset.rows))
    sample = matrix.read(first, min(first + 32, matrix.shape[0]))
    sample = with_values(sample, np.nan_to_num(stored_values(sample), posinf=0, neginf=0))
    plan = _plan(ValueSummary.of(Piece(0, np.empty(0), (), sample), row_sums(sample)), scale, flavor)
    while True:
        groups = total_by_group(runner, matrix, subsets, partial(_look, *plan, expression.log_base), "Reading")
        values = reduce(operator.add, (group.values for group in groups.values()))
        values.check(scale, expression)
        if plan == (settled := _plan(values, scale, flavor)):
            return Survey(*plan, groups)
        plan = settled


def logged_statistics(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], targets: Sequence[float]
) -> dict[int, GeneStatistics]:
    """Of normalised, logged expression. It takes a pass of its own, since it needs the median depth."""

    def look(piece: Piece) -> GeneStatistics:
        return GeneStatistics.of(Normaliser(None, targets[piece.group])(piece.values), np.ones(len(piece.rows)))

    return total_by_group(runner, matrix, subsets, look, "Measuring gene variances")
