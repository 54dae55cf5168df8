"""Precision weights. A missing value is a weight of zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

# Up to this many patterns, a matrix product copies their columns faster than indexing does.
_FEW_PATTERNS = 16


@dataclass(frozen=True)
class Weights:
    """Genes with the same weights share a pattern, and so share the work on the design."""

    table: Array  # rows × patterns
    pattern: Array  # each gene's

    @staticmethod
    def by_row(weights: Array, n_genes: int) -> Weights:
        return Weights(weights[:, None], np.zeros(n_genes, int))

    @staticmethod
    def of(values: Array, weights: Weights | Array | None) -> Weights:
        """From a weight for each row or for each value, if there are any, and the gaps in the values."""
        n_rows, n_genes = values.shape
        if weights is None:
            weights = np.ones(n_rows)
        if not isinstance(weights, Weights):
            weights = Weights.by_row(weights, n_genes) if weights.ndim == 1 else Weights(weights, np.arange(n_genes))
        return weights.with_gaps(values)

    def with_gaps(self, values: Array) -> Weights:
        gapped = np.flatnonzero(np.isnan(values.sum(axis=0)))
        if not len(gapped):
            return self
        pattern = self.pattern.copy()
        pattern[gapped] = self.table.shape[1] + np.arange(len(gapped))
        own = self.of_genes(gapped) * ~np.isnan(values[:, gapped])
        return Weights(np.hstack([self.table, own]), pattern)

    def of_genes(self, genes: Array | slice = slice(None)) -> Array:
        """Rows × genes."""
        return self.table[:, self.pattern[genes]]

    def spread(self, by_pattern: Array, genes: Array | slice = slice(None)) -> Array:
        """Finite values for each row and pattern, as rows × genes; or as one column, if there is one pattern."""
        count = by_pattern.shape[1]
        if count == 1:
            return by_pattern
        if count <= _FEW_PATTERNS:
            return by_pattern @ np.eye(count).take(self.pattern[genes], axis=1)
        return by_pattern.take(self.pattern[genes], axis=1)

    @property
    def typical(self) -> Array:
        """The rows' weights in the middle gene's pattern."""
        return self.table[:, int(np.median(self.pattern))]

    def of_rows(self, rows: Array) -> Weights:
        return Weights(self.table[rows], self.pattern)

    def for_genes(self, genes: Array | slice) -> Weights:
        used, pattern = np.unique(self.pattern[genes], return_inverse=True)
        return Weights(self.table[:, used], pattern)
