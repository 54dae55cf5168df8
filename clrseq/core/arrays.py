"""Dense and sparse rows, handled alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = Any  # a dense array or a SciPy sparse matrix

_VALUES_IN_CACHE = 250_000


def dense(rows: Rows) -> Array:
    return rows.toarray() if sparse.issparse(rows) else rows


def stack(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    return sparse.vstack(blocks, format="csr") if sparse.issparse(blocks[0]) else np.concatenate(blocks)


def stored_values(rows: Rows) -> Array:
    return rows.data if sparse.issparse(rows) else rows


def with_values(rows: Rows, values: Array) -> Rows:
    """The same layout with other values, sharing the index arrays."""
    if not sparse.issparse(rows):
        return values
    return sparse.csr_matrix((values, rows.indices, rows.indptr), shape=rows.shape)


def gaps_as_zeros(rows: Rows) -> Rows:
    values = stored_values(rows)
    if not np.isnan(values.max(initial=0)):
        return rows
    return with_values(rows, np.where(np.isnan(values), 0, values))


def row_sums(rows: Rows) -> Array:
    if not sparse.issparse(rows):
        return rows.sum(axis=1, dtype=np.float64)
    sums, filled = np.zeros(rows.shape[0]), np.flatnonzero(np.diff(rows.indptr))
    sums[filled] = np.add.reduceat(rows.data, rows.indptr[filled], dtype=np.float64)
    return sums


def weighted_squares(rows: Array, weights: Array) -> Array:
    """Each column's sum of squares, in double precision."""
    total, step = np.zeros(rows.shape[1]), max(1, _VALUES_IN_CACHE // max(rows.shape[1], 1))
    for start in range(0, len(rows), step):
        total += weights[start : start + step] @ np.square(rows[start : start + step], dtype=float)
    return total


def detections(rows: Rows) -> Array:
    """In how many rows each gene is neither zero nor missing."""
    seen = with_values(rows, (np.abs(stored_values(rows)) > 0).astype(np.float32))
    return (seen.T @ np.ones(rows.shape[0], np.float32)).astype(np.int64)


def indicator(codes: Array, n_codes: int, values: Array | None = None) -> sparse.csr_matrix:
    """The matrix that sums rows by code. Rows coded -1 are left out."""
    rows = np.flatnonzero(codes >= 0)
    data = np.ones(len(rows)) if values is None else values[rows]
    return sparse.csr_matrix((data, (codes[rows], rows)), shape=(n_codes, len(codes)))


def mean_by(codes: Array, n_codes: int, rows: Rows) -> Array:
    counts = np.bincount(codes[codes >= 0], minlength=n_codes)
    return dense(indicator(codes, n_codes) @ rows) / np.maximum(counts, 1)[:, None]


def with_intercept(covariates: Array) -> Array:
    return np.hstack([np.ones((len(covariates), 1)), covariates])


def genes_by_row(rows: Rows) -> Array:
    """How many genes are not zero in each row."""
    if not sparse.issparse(rows):
        return np.count_nonzero(rows, axis=1).astype(np.int32)
    if rows.data.all():
        return np.diff(rows.indptr).astype(np.int32)
    return row_sums(with_values(rows, (rows.data != 0).astype(np.float32))).astype(np.int32)


def orthonormal(columns: Array) -> Array:
    """A basis of the span of some columns, each of which is on a unit scale or is zero but for rounding."""
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths**2 > 1e-9 * len(columns)]


def robust_z(values: Array, kinds: Array, least_spread: float) -> Array:
    """Each value against the median of its kind, in units of the pooled median deviation."""
    apart = np.full(len(values), np.nan)
    for kind in np.unique(kinds[~np.isnan(values)]):
        apart[kinds == kind] = values[kinds == kind] - np.nanmedian(values[kinds == kind])
    if np.isnan(apart).all():
        return apart
    return apart / max(1.4826 * float(np.nanmedian(np.abs(apart))), least_spread)
