"""Weighted least squares for every gene, as in limma's `lmFit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .sums import ModelMatrix, Sums, gene_blocks, inverse_roots, times
from .weights import Weights


@dataclass(frozen=True)
class LinearFit:
    coefficients: Array  # terms × genes; NaN where a gene's values cannot tell
    unscaled: Array  # patterns × terms × terms; times a gene's variance, its coefficients' covariance
    pattern: Array
    variance: Array  # of the residuals; NaN with no degrees of freedom
    df_residual: Array
    df_prior: Array | float = 0.0  # what moderation added

    @staticmethod
    def of(sums: Sums, lengths: Array) -> LinearFit:
        """From sums that hold the terms alone. `lengths` are those of the model matrix."""
        roots, rank = inverse_roots(sums.gram, sums.size)
        inverse = np.swapaxes(roots, 1, 2) @ roots
        is_estimable = np.einsum("pij,pji->pi", inverse, sums.gram) > 1 - 1e-6
        scale = np.where(is_estimable, 1 / lengths, np.nan)
        coefficients = times(inverse, sums.pattern, sums.products)
        left = sums.squares - (coefficients * sums.products).sum(axis=0)
        df = (sums.df - rank)[sums.pattern].astype(float)
        return LinearFit(
            coefficients=coefficients * scale[sums.pattern].T,
            unscaled=inverse * scale[:, :, None] * scale[:, None, :],
            pattern=sums.pattern,
            variance=np.where(left > 1e-13 * sums.squares, left, 0) / np.where(df > 0, df, np.nan),
            df_residual=df,
        )

    @property
    def df_total(self) -> Array:
        """As in limma, no gene has more degrees of freedom than all genes together."""
        return np.minimum(self.df_residual + self.df_prior, self.df_residual[self.variance > 0].sum() or np.inf)

    def covariance(self) -> Array:
        """Genes × terms × terms."""
        return self.unscaled[self.pattern] * self.variance[:, None, None]

    @staticmethod
    def of_estimates(effect: Array, variance: Array, df: Array) -> LinearFit:
        """One coefficient for each gene, given with its own sampling variance."""
        return LinearFit(effect[None], np.ones((1, 1, 1)), np.zeros(len(effect), int), variance, df)


def fit(
    values: Array, design: Array, weights: Weights | Array | None = None, covariates: Array | None = None
) -> LinearFit:
    """`values` is rows × genes, and may have NaN.

    With `covariates`, even none, those and an intercept are fitted too, and only the design's terms are returned.
    """
    matrix = ModelMatrix.of(design, covariates)
    sums = Sums.of(values, matrix.columns, Weights.of(values, weights))
    return LinearFit.of(sums.without(matrix.n_nuisance), matrix.lengths)


def _explained(sums: Sums) -> tuple[Array, Array]:
    """The columns' coefficients, and which genes vary beyond them."""
    roots = inverse_roots(sums.gram, sums.size)[0]
    coefficients = times(np.swapaxes(roots, 1, 2) @ roots, sums.pattern, sums.products)
    # Rounding error is not variation.
    return coefficients, sums.squares - (coefficients * sums.products).sum(axis=0) > 1e-13 * sums.squares


def residuals(values: Array, columns: Array, weights: Weights | Array | None = None, out: Array | None = None) -> Array:
    """What some columns of a model matrix leave of each gene. Gaps stay NaN. `out` may be the values themselves."""
    coefficients, varies = _explained(Sums.of(values, columns, Weights.of(values, weights)))
    left = np.empty_like(values) if out is None else out
    for block in gene_blocks(values.shape[1], len(values)):
        np.subtract(values[:, block], columns.dot(coefficients[:, block]), out=left[:, block])
    left[:, ~varies] *= 0
    return left


def weighted_residuals(values: Array, columns: Array, weights: Weights) -> Array:
    """Residuals times the roots of their weights, for one block of genes with zeros in its gaps."""
    roots = weights.spread(np.sqrt(weights.table))
    left = values * roots
    sums = Sums.streamed(columns, weights, columns.T @ (left * roots), np.einsum("ij,ij->j", left, left))
    coefficients, varies = _explained(sums)
    explained = columns.dot(coefficients)
    explained *= roots
    left -= explained
    left[:, ~varies] = 0
    return left
