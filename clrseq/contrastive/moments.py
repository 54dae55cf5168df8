"""Counts, means and centred products: all that the model needs of a set of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Rows
from ..core.errors import UnfittableError
from .scatter import Scatter

# Which responses a row has. Background rows have none.
Pattern: TypeAlias = tuple[bool, ...]


@dataclass(frozen=True)
class Moments:
    """Moments of expression and of side columns: the responses (0 where missing), then covariates.

    Products are kept about the means, so that large means cost no accuracy.
    """

    count: float
    mean: Array
    side_mean: Array
    scatter: Scatter
    cross: Array  # genes × side columns
    side: Array  # side columns × side columns

    @staticmethod
    def of(rows: Rows, side: Array, weights: Array | None = None) -> Moments:
        weights = np.ones(len(side)) if weights is None else weights
        count = float(weights.sum())
        mean = rows.T @ weights / count
        side_mean = weights @ side / count
        side = side - side_mean
        if sparse.issparse(rows):
            scatter = Scatter(len(mean), terms=((rows, weights),)).plus(mean[None], -count)
        else:
            rows = rows - mean
            scatter = Scatter(len(mean), terms=((rows, weights),))
        weighted = side * weights[:, None]
        return Moments(count, mean, side_mean, scatter, rows.T @ weighted, side.T @ weighted)

    @staticmethod
    def pool(parts: Sequence[Moments], weights: Sequence[float] | None = None) -> Moments:
        """The moments of the union, each part taken `weight` times."""
        weights = [1.0] * len(parts) if weights is None else weights
        if len(parts) == 1 and weights[0] == 1:
            return parts[0]
        counts = np.array([part.count for part in parts]) * weights
        means = np.array([part.mean for part in parts])
        side_means = np.array([part.side_mean for part in parts])
        mean, side_mean = counts @ means / counts.sum(), counts @ side_means / counts.sum()
        apart, side_apart = means - mean, side_means - side_mean
        weighted = side_apart * counts[:, None]
        return Moments(
            float(counts.sum()),
            mean,
            side_mean,
            Scatter.total([part.scatter for part in parts], weights).plus(apart, counts),
            apart.T @ weighted + sum(part.cross * w for part, w in zip(parts, weights, strict=True)),
            side_apart.T @ weighted + sum(part.side * w for part, w in zip(parts, weights, strict=True)),
        )

    def without_scatter(self) -> Moments:
        return replace(self, scatter=Scatter(len(self.mean)))

    def formed(self) -> Moments:
        return replace(self, scatter=Scatter(len(self.mean), self.scatter.matrix()))


@dataclass(frozen=True)
class StudyMoments:
    """The moments of a study, apart for the background and for each pattern of missing responses."""

    parts: dict[Pattern, Moments]
    full_width: int | None = None  # the number of genes, where the rows are given within their own span

    @property
    def n_responses(self) -> int:
        return len(next(iter(self.parts)))

    @property
    def n_genes(self) -> int:
        return self.full_width or self.width

    @property
    def width(self) -> int:
        return len(next(iter(self.parts.values())).mean)

    @property
    def foreground(self) -> dict[Pattern, Moments]:
        return {pattern: part for pattern, part in self.parts.items() if any(pattern)}

    @property
    def background(self) -> Moments | None:
        return self.parts.get((False,) * self.n_responses)

    @property
    def case_mean(self) -> Array:
        parts = self.foreground.values()
        return np.average([part.mean for part in parts], axis=0, weights=[part.count for part in parts])

    def with_response(self, response: int, scatter: bool = True) -> Moments:
        """The cases that have this response."""
        parts = [part for pattern, part in self.parts.items() if pattern[response]]
        if not parts:
            raise UnfittableError("A response has no value in any case.")
        return Moments.pool(parts if scatter else [part.without_scatter() for part in parts])

    def for_response(self, response: int) -> StudyMoments:
        """The study as if it had this response alone."""
        parts = {(True,): self.with_response(response)} | ({(False,): self.background} if self.background else {})
        kept = np.r_[response, self.n_responses : len(parts[True,].side_mean)]
        return StudyMoments(
            {
                pattern: replace(
                    part, side_mean=part.side_mean[kept], cross=part.cross[:, kept], side=part.side[np.ix_(kept, kept)]
                )
                for pattern, part in parts.items()
            },
            self.full_width,
        )
