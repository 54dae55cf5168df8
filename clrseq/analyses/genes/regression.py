"""The least-squares slope of every gene on one variable, from a single pass over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import linear_model
from ...core.arrays import Array
from ...linear_model import LinearFit, t_test


@dataclass(frozen=True)
class Sums:
    """What a regression needs of the expression `X`."""

    dense: Array  # (its dense columns)ᵀ X
    by_code: Array  # the sum of weight × row for each code
    squares: Array  # of each gene, over its rows


@dataclass(frozen=True)
class Slopes:
    fit: LinearFit
    # For slopes that are compared across paired samples: each sample's code, its part in the effect, its residuals.
    samples: Array | None = None
    influence: Array | None = None
    residuals: Array | None = None

    @property
    def effect(self) -> Array:
        return t_test(self.fit).effect

    @property
    def variance(self) -> Array:
        return self.fit.variance

    @property
    def unscaled(self) -> float:
        return float(self.fit.unscaled.item())

    @property
    def freedom(self) -> int:
        return 0 if np.isnan(self.unscaled) else int(self.fit.df_residual[0])


def left_by(variable: Array, basis: Array) -> Array:
    """Zero if the basis explains it all."""
    left = variable - basis @ (basis.T @ variable)
    return left if left @ left > 1e-10 * ((variable - variable.mean()) ** 2).sum() > 0 else np.zeros(len(left))


def left_over(squares: Array, explained: Array) -> Array:
    """Exactly zero where only rounding error is left."""
    return np.where((left := squares - explained) > 1e-13 * squares, left, 0)


class Regression:
    """`gene ~ nuisance + variable`, over the rows in a mask. The arrays have an entry for every row."""

    codes: Array | None = None
    weights: Array | None = None

    def __init__(self, rows: Array, nuisance: Array, variable: Array) -> None:
        self.rows = rows
        self.matrix = linear_model.ModelMatrix.of(variable[rows], nuisance[rows])
        self.length = float(self.matrix.lengths[0])
        self.freedom = int(rows.sum()) - self.matrix.n_nuisance - bool(np.isfinite(self.length))
        self.columns = np.zeros((len(rows), self.matrix.columns.shape[1]))
        self.columns[rows] = self.matrix.columns

    def residual_variance(self, sums: Sums) -> Array:
        return np.nan_to_num(self.slopes(sums).variance)

    def slopes(self, sums: Sums) -> Slopes:
        weights = linear_model.Weights.by_row(np.ones(self.rows.sum()), len(sums.squares))
        whole = linear_model.Sums.streamed(self.matrix.columns, weights, sums.dense, sums.squares)
        whole = replace(whole, gram=whole.gram.round())  # the columns are orthonormal
        return Slopes(LinearFit.of(whole.without(self.matrix.n_nuisance), self.matrix.lengths))

    def by_sample(self, sums: Sums, values: Array, samples: Array) -> Slopes:
        """As `slopes`, where the rows are at hand and each is a sample."""
        columns = self.columns[self.rows]
        return replace(
            self.slopes(sums),
            samples=samples[self.rows],
            influence=columns[:, -1] / (self.length or 1),
            residuals=values[self.rows] - columns @ sums.dense,
        )


class SampleMeans:
    """The mean of each code's rows."""

    def __init__(self, codes: Array) -> None:
        self.rows, self.columns = np.ones(len(codes), bool), np.empty((len(codes), 0))
        self.codes, self.weights = codes, 1 / np.bincount(codes)[codes]
