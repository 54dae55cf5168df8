"""From stored values to the fitted genes' expression."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Rows, row_sums, stored_values, with_values


def scale_rows(rows: Rows, factors: Array) -> Rows:
    spread = np.repeat(factors, np.diff(rows.indptr)) if sparse.issparse(rows) else factors[:, None]
    return with_values(rows, stored_values(rows) * spread)


def reciprocal(depth: Array) -> Array:
    return np.divide(1, depth, out=np.zeros(len(depth)), where=depth > 0)


@dataclass(frozen=True)
class Normaliser:
    genes: Array | None  # columns to keep, or None for all
    target_sum: float  # 0 leaves the values as they are
    # Each column's part in a row's depth, for a file whose genes differ from the fit's.
    depth_weights: Array | None = None

    def depth(self, rows: Rows) -> Array:
        return row_sums(rows) if self.depth_weights is None else rows @ self.depth_weights

    def __call__(self, rows: Rows) -> Rows:
        chosen = rows if self.genes is None else rows[:, self.genes]
        if not self.target_sum:
            return chosen.astype(np.float64)
        scaled = scale_rows(chosen, self.target_sum * reciprocal(self.depth(rows)))
        np.log1p(stored_values(scaled), out=stored_values(scaled))
        return scaled
