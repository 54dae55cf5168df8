"""Some rows of the tested values, as a test sees them. Held and streamed rows give the same sums."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, indicator
from ...linear_model import Sums, Weights


@dataclass(frozen=True)
class Values:
    held: Array  # rows × genes; NaN where missing
    weights: Weights  # for all the rows, whether they are held or not
    least_variance: Array | float = field(default=0.0, kw_only=True)  # of each gene, at a weight of 1

    @staticmethod
    def unweighted(held: Array) -> Values:
        return Values(held, Weights.by_row(np.ones(len(held)), held.shape[1]))

    @property
    def held_rows(self) -> Array:
        return np.arange(len(self.held))

    @property
    def n_rows(self) -> int:
        return len(self.weights.table)

    @cached_property
    def held_weights(self) -> Weights:
        """Zero for a gap."""
        return self.weights.of_rows(self.held_rows).with_gaps(self.held)

    @property
    def has_gaps(self) -> bool:
        return self.held_weights.table.shape[1] > self.weights.table.shape[1]

    def of_rows(self, rows: Array) -> Values:
        """Those in a mask."""
        return self if rows.all() else replace(self, held=self.held[rows], weights=self.weights.of_rows(rows))

    def sums(self, columns: Array) -> Sums:
        return Sums.of(self.held, columns, self.held_weights)

    def sample_sums(self, samples: Array, column: Array) -> Array:
        """Samples × genes: the sum of column × value, with the typical gene's weights."""
        return indicator(samples, samples.max() + 1, column * self.weights.typical) @ self.held
