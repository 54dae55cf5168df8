"""A genes × genes sum of squares and products that need not be formed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.blas import get_blas_funcs

from ..core.arrays import Array, Rows, dense

Term: TypeAlias = tuple[Rows, Array]

_VALUES_PER_BLOCK = 4_000_000
_VALUES_IN_CACHE = 8192  # also too few for BLAS to start threads
_SMALL_MATRIX = 800
# Up to this many multiplications, OpenBLAS works on its operands without first copying them.
_SMALL_PRODUCT = 1_000_000


def _weighted_sum(matrices: Sequence[tuple[Array, float]]) -> Array | None:
    """A stretch at a time, so that the running sum stays in the processor's cache."""
    if not matrices:
        return None
    flat = [(matrix.ravel(), weight) for matrix, weight in matrices]
    total = np.zeros(len(flat[0][0]), np.result_type(*{values.dtype for values, _ in flat}))
    add_to = get_blas_funcs("axpy", dtype=total.dtype)
    for start in range(0, len(total), _VALUES_IN_CACHE):
        for values, weight in flat:
            add_to(values[start : start + _VALUES_IN_CACHE], total[start : start + _VALUES_IN_CACHE], a=weight)
    return total.reshape(matrices[0][0].shape)


def _symmetric_product(gram: Array, vectors: Array) -> Array:
    vectors, height = vectors.astype(gram.dtype, copy=False), 4 * min(_SMALL_PRODUCT // max(4 * vectors.size, 1), 4)
    if gram.dtype != np.float32 or not height:
        return (vectors.T @ gram).T.astype(float, copy=False)
    # Only refits round to single precision. Each has one core, on which a strip at a time is up to twice as fast.
    whole = len(gram) - len(gram) % height
    strips = gram[:whole].reshape(-1, height, len(gram)) @ np.asfortranarray(vectors)
    return np.concatenate([strips.reshape(whole, vectors.shape[1]), gram[whole:] @ vectors], dtype=float)


@dataclass(frozen=True)
class Scatter:
    """`gram + Σ rowsᵀ diag(weights) rows`. Negative weights centre sparse rows implicitly."""

    size: int
    gram: Array | None = None
    terms: tuple[Term, ...] = ()

    def dot(self, vectors: Array) -> Array:
        product = np.zeros(vectors.shape) if self.gram is None else _symmetric_product(self.gram, vectors)
        for rows, weights in self.terms:
            product += rows.T @ (weights[:, None] * (rows @ vectors))
        return product

    def diagonal(self) -> Array:
        diagonal = np.zeros(self.size) if self.gram is None else self.gram.diagonal().astype(float)
        for rows, weights in self.terms:
            if sparse.issparse(rows):
                diagonal += rows.power(2).T @ weights
            else:
                diagonal += np.einsum("i,ij,ij->j", weights, rows, rows)
        return diagonal

    def plus(self, rows: Array, weights: Array | float) -> Scatter:
        if not rows.any():
            return self
        return Scatter(self.size, self.gram, (*self.terms, (rows, np.broadcast_to(weights, len(rows)))))

    def matrix(self) -> Array:
        """The matrix itself, densifying a block of rows at a time."""
        gram = np.zeros((self.size, self.size)) if self.gram is None else self.gram.astype(float)
        step = max(1, _VALUES_PER_BLOCK // self.size)
        for rows, weights in self.terms:
            for start in range(0, len(weights), step):
                part = weights[start : start + step]
                block = dense(rows[start : start + step])
                if (part != 1).any():
                    block = block * np.sqrt(np.abs(part))[:, None]
                # `block.T @ block` runs as a symmetric rank-k update, at half the cost.
                gram += block.T @ (block if (part >= 0).all() else block * np.sign(part)[:, None])
        return gram

    def scaled(self, scale: Array) -> Scatter:
        """With each gene multiplied by a factor."""
        terms = [(rows @ sparse.diags(scale) if sparse.issparse(rows) else rows * scale, w) for rows, w in self.terms]
        return Scatter(self.size, None if self.gram is None else self.gram * scale * scale[:, None], tuple(terms))

    def leading(self, count: int) -> tuple[Array, Array]:
        """Up to `count` of the largest eigenvalues, and their eigenvectors."""
        n_rows = sum(len(weights) for _, weights in self.terms)
        if self.gram is None and n_rows <= min(self.size, _SMALL_MATRIX):
            rows = np.concatenate([dense(rows) for rows, _ in self.terms])
            lengths, left = np.linalg.eigh(rows @ rows.T)
            lengths, left = np.sqrt(lengths[kept := lengths > 1e-13 * lengths[-1]]), left[:, kept]
            root = (left * lengths).T
            values, vectors = np.linalg.eigh(root * np.concatenate([weights for _, weights in self.terms]) @ root.T)
            values, vectors = values[-count:], rows.T @ (left / lengths @ vectors[:, -count:])
        elif self.size <= _SMALL_MATRIX or count >= self.size - 1:
            values, vectors = np.linalg.eigh(self.matrix())
        else:
            from scipy.sparse.linalg import LinearOperator, eigsh

            product = LinearOperator((self.size,) * 2, lambda vector: self.dot(vector.reshape(-1, 1)), dtype=float)
            start = product @ np.random.default_rng(0).standard_normal(self.size)
            values, vectors = eigsh(product, count, v0=start, tol=1e-10)
        order = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:count]
        return values[order], vectors[:, order]

    def eigen(self, without: Array | None = None) -> tuple[Array, Array]:
        """The positive eigenvalues, largest first, and their eigenvectors; outside an orthonormal basis if given."""

        def outside(columns: Array) -> Array:
            return columns if without is None else columns - without @ (without.T @ columns)

        if self.gram is not None or sum(len(weights) for _, weights in self.terms) >= self.size:
            values, vectors = np.linalg.eigh(outside(outside(self.matrix()).T))
        else:
            basis, root = np.linalg.qr(outside(np.concatenate([dense(rows) for rows, _ in self.terms]).T))
            values, vectors = np.linalg.eigh(root * np.concatenate([weights for _, weights in self.terms]) @ root.T)
            vectors = basis @ vectors
        kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
        return values[kept], vectors[:, kept]

    @staticmethod
    def total(parts: Sequence[Scatter], weights: Sequence[float]) -> Scatter:
        gram = _weighted_sum([(part.gram, w) for part, w in zip(parts, weights, strict=True) if part.gram is not None])
        terms = [(rows, w * k) for part, k in zip(parts, weights, strict=True) for rows, w in part.terms]
        # Many thin terms are faster as one.
        thin = [term for term in terms if len(term[1]) < 64 and not sparse.issparse(term[0])]
        others = [term for term in terms if len(term[1]) >= 64 or sparse.issparse(term[0])]
        if thin:
            others.append((np.concatenate([t[0] for t in thin]), np.concatenate([t[1] for t in thin])))
        return Scatter(parts[0].size, gram, tuple(others))
