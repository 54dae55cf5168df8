"""Sums of squares and products: all that a fit needs of the values, whether they are held or streamed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, orthonormal
from .weights import Weights

_VALUES_IN_BLOCK = 250_000
# With more patterns than this, or matrices this small, going gene by gene is faster than going pattern by pattern.
_MOST_PATTERNS_IN_TURN = 64
_MOST_ENTRIES_BY_GENE = 9
# Of a column's own sum of squares: less than this is rounding error.
_ROUNDING = 1e-10


def gene_blocks(n_genes: int, values_per_gene: int) -> Iterator[slice]:
    """Few enough genes at a time for their working copies to stay in the processor's cache."""
    step = max(_VALUES_IN_BLOCK // max(values_per_gene, 1), 16)
    return (slice(start, start + step) for start in range(0, n_genes, step))


def known_values(values: Array, may_have_gaps: bool) -> Array:
    """In double precision, with zero for a gap. It may be the same array."""
    return (np.where(np.isnan(values), 0, values) if may_have_gaps else values).astype(float, copy=False)


def times(matrices: Array, pattern: Array, vectors: Array) -> Array:
    """Each gene's column of `vectors`, multiplied by its pattern's matrix."""
    if len(matrices) == 1:
        return matrices[0].dot(vectors)
    result = np.empty((matrices.shape[1], len(pattern)))
    if matrices[0].size > _MOST_ENTRIES_BY_GENE and len(matrices) <= _MOST_PATTERNS_IN_TURN:
        for code, matrix in enumerate(matrices):
            genes = np.flatnonzero(pattern == code)
            result[:, genes] = matrix.dot(vectors.take(genes, axis=1))
        return result
    for block in gene_blocks(len(pattern), matrices[0].size):
        result[:, block] = np.einsum("gij,jg->ig", matrices.take(pattern[block], axis=0), vectors[:, block])
    return result


def inverse_roots(gram: Array, size: Array) -> tuple[Array, Array]:
    """For each pattern, a matrix `R` such that `RᵀR` is the pseudo-inverse, and the rank.

    `size` is the scale against which an eigenvalue counts as zero.
    """
    values, vectors = np.linalg.eigh(gram)
    kept = values > _ROUNDING * size[:, None]
    scale = kept / np.sqrt(np.where(kept, values, 1))
    return np.swapaxes(vectors, 1, 2) * scale[:, :, None], kept.sum(axis=1)


def unit_scale(columns: Array) -> Array:
    """Centred, with a standard deviation of 1. A constant column becomes zero."""
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 1e-12 * np.abs(columns).max(axis=0, initial=0), spread, np.inf)


def nuisance_basis(covariates: Array) -> Array:
    """Orthonormal columns that span an intercept and the covariates."""
    return orthonormal(np.column_stack([np.ones(len(covariates)), unit_scale(covariates)]))


@dataclass(frozen=True)
class ModelMatrix:
    """A design as columns that are safe to square: a basis of the nuisance, then what it leaves of each term."""

    columns: Array
    n_nuisance: int
    lengths: Array  # that the terms were divided by

    @staticmethod
    def of(terms: Array, covariates: Array | None = None) -> ModelMatrix:
        """Covariates bring an intercept with them. With None, the terms are the whole design."""
        terms = terms[:, None] if terms.ndim == 1 else terms
        if covariates is None:
            return ModelMatrix.beyond(np.empty((len(terms), 0)), terms)
        centred = np.where(np.ptp(terms, axis=0) > 0, terms - terms.mean(axis=0), 0)
        return ModelMatrix.beyond(nuisance_basis(covariates), centred)

    @staticmethod
    def beyond(basis: Array, terms: Array) -> ModelMatrix:
        """For a nuisance that is given as orthonormal columns."""
        left = terms - basis @ (basis.T @ terms)
        lengths = np.linalg.norm(left, axis=0)
        lengths = np.where(lengths**2 > _ROUNDING * (terms**2).sum(axis=0), lengths, np.inf)
        return ModelMatrix(np.hstack([basis, left / lengths]), basis.shape[1], lengths)

    @property
    def nuisance(self) -> Array:
        return self.columns[:, : self.n_nuisance]

    @property
    def terms(self) -> Array:
        return self.columns[:, self.n_nuisance :]


@dataclass(frozen=True)
class Sums:
    """With `D` the design's columns, `y` a gene's values and `W` its weights."""

    gram: Array  # DᵀWD, for each pattern of weights
    df: Array  # the rows that count in each pattern, less any columns that were removed
    size: Array  # each pattern's mean weight, which sets the scale of rounding error
    pattern: Array
    products: Array  # DᵀWy: columns × genes
    squares: Array  # yᵀWy

    @staticmethod
    def streamed(columns: Array, weights: Weights, products: Array, squares: Array) -> Sums:
        """From the products and squares that a pass over the rows added up."""
        table = weights.table
        if table.shape[1] < columns.shape[1] or columns.size * columns.shape[1] > 100 * _VALUES_IN_BLOCK:
            gram = np.array([(columns.T * each) @ columns for each in table.T])
        else:
            pairs = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
            gram = (table.T @ pairs).reshape(table.shape[1], columns.shape[1], columns.shape[1])
        return Sums(gram, np.count_nonzero(table, axis=0), table.mean(axis=0), weights.pattern, products, squares)

    @staticmethod
    def of(values: Array, columns: Array, weights: Weights) -> Sums:
        n_genes = values.shape[1]
        products, squares = np.empty((columns.shape[1], n_genes)), np.empty(n_genes)
        may_have_gaps = not weights.table.all()
        for block in gene_blocks(n_genes, len(values)):
            known = known_values(values[:, block], may_have_gaps)
            weighted = known * weights.spread(weights.table, block)
            products[:, block] = columns.T @ weighted
            squares[block] = np.einsum("ij,ij->j", weighted, known)
        return Sums.streamed(columns, weights, products, squares)

    def without(self, count: int) -> Sums:
        """With the first columns regressed out of the others and out of the values."""
        if not count:
            return self
        roots, rank = inverse_roots(self.gram[:, :count, :count], self.size)
        overlap = np.swapaxes(roots @ self.gram[:, :count, count:], 1, 2)
        explained = times(roots, self.pattern, self.products[:count])
        left = self.squares - (explained**2).sum(axis=0)
        varies = left > 1e-13 * self.squares
        return replace(
            self,
            gram=self.gram[:, count:, count:] - overlap @ np.swapaxes(overlap, 1, 2),
            df=self.df - rank,
            products=(self.products[count:] - times(overlap, self.pattern, explained)) * varies,
            squares=left * varies,
        )
