"""The Gram matrix of sparse rows, compiled."""

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.compiling import compiled

# This many rows stay in the processor's cache while every gene looks through them.
_ROWS_AT_ONCE = 1000


@compiled
def _centred_gram(data: Array, genes: Array, offsets: Array, mean: Array) -> Array:
    n_rows, size = len(offsets) - 1, len(mean)
    gram = np.zeros((size, size))
    for top in range(0, n_rows, _ROWS_AT_ONCE):
        bottom = min(top + _ROWS_AT_ONCE, n_rows)
        # For each gene, where its entries are, and where their rows begin.
        starts = np.zeros(size + 1, np.int64)
        for entry in range(offsets[top], offsets[bottom]):
            starts[genes[entry] + 1] += 1
        starts = np.cumsum(starts)
        filled, spans = starts[:-1].copy(), np.empty((starts[-1], 2), np.uint32)
        for row in range(top, bottom):
            for entry in range(offsets[row], offsets[row + 1]):
                spans[filled[genes[entry]], 0], spans[filled[genes[entry]], 1] = offsets[row], entry
                filled[genes[entry]] += 1
        for gene in range(size):
            products = gram[gene]
            for span in range(starts[gene], starts[gene + 1]):
                value = data[spans[span, 1]]
                for entry in range(spans[span, 0], spans[span, 1] + np.uint32(1)):
                    products[genes[entry]] += value * data[entry]
    # A row's genes are sorted, so only the lower triangle has been filled.
    for left in range(0, size, 32):
        for gene in range(left, size):
            for other in range(left, min(left + 32, gene + 1)):
                gram[gene, other] -= n_rows * mean[gene] * mean[other]
                gram[other, gene] = gram[gene, other]
    return gram


def centred_gram(rows: sparse.csr_matrix, mean: Array) -> Array:
    rows.sort_indices()
    return _centred_gram(rows.data, rows.indices.astype(np.uint32), rows.indptr.astype(np.uint32), mean)
