"""The least-squares slope of every gene on one variable, from a single pass over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, orthonormal, with_intercept


@dataclass(frozen=True)
class Sums:
    """What a regression needs of the expression `X`."""

    dense: Array  # (its dense columns)ᵀ X
    by_code: Array  # the sum of weight × row for each code
    squares: Array  # of each gene, over its rows


@dataclass(frozen=True)
class Slopes:
    effect: Array
    variance: Array  # of the residuals
    unscaled: float  # times `variance`, the effect's sampling variance
    freedom: int
    # For slopes that are compared across paired samples: each sample's code, its part in the effect, its residuals.
    samples: Array | None = None
    influence: Array | None = None
    residuals: Array | None = None

    @staticmethod
    def unknown(n_genes: int) -> Slopes:
        return Slopes(np.full(n_genes, np.nan), np.full(n_genes, np.nan), np.nan, 0)


def unit_scale(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 1e-12 * np.abs(columns).max(axis=0, initial=0), spread, np.inf)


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
        basis = orthonormal(with_intercept(unit_scale(nuisance[rows])))
        left = left_by(variable[rows], basis)
        self.length = float(np.linalg.norm(left))
        self.freedom = int(rows.sum()) - basis.shape[1] - bool(self.length)
        self.columns = np.zeros((len(rows), basis.shape[1] + 1))
        self.columns[rows] = np.column_stack([basis, left / (self.length or 1)])

    def residual_variance(self, sums: Sums) -> Array:
        return left_over(sums.squares, (sums.dense**2).sum(axis=0)) / max(self.freedom, 1)

    def slopes(self, sums: Sums) -> Slopes:
        if not self.length or self.freedom < 1:
            return Slopes.unknown(len(sums.squares))
        varies = left_over(sums.squares, (sums.dense[:-1] ** 2).sum(axis=0)) > 0
        effect = np.where(varies, sums.dense[-1] / self.length, 0)
        return Slopes(effect, self.residual_variance(sums), self.length**-2, self.freedom)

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
