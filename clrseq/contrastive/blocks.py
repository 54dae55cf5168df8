"""A study held so that any weighting of its blocks (folds or samples) gives moments."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Rows, stored_values
from .moments import Moments, Pattern, StudyMoments
from .scatter import Scatter


def response_patterns(responses: Array) -> tuple[list[Pattern], Array]:
    """The distinct patterns of observed responses, and each row's."""
    packed = np.packbits(~np.isnan(responses), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}" if packed.shape[1] > 1 else "u1").ravel()
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return [tuple((~np.isnan(responses[row])).tolist()) for row in first], codes


def side_columns(responses: Array, covariates: Array) -> Array:
    return np.hstack([np.nan_to_num(responses), covariates])


@dataclass(frozen=True)
class RowBlocks:
    """The rows themselves: the lean choice when there are few, or very many genes."""

    rows: Rows
    responses: Array  # NaN where missing, and for the whole background
    covariates: Array
    block: Array
    full_width: int | None = None

    @cached_property
    def _patterns(self) -> tuple[list[Pattern], Array]:
        return response_patterns(self.responses)

    def moments(self, block_weights: Array | None = None) -> StudyMoments:
        weights = np.ones(len(self.block)) if block_weights is None else block_weights[self.block] * 1.0
        side = side_columns(self.responses, self.covariates)
        patterns, codes = self._patterns
        parts = {}
        for code, pattern in enumerate(patterns):
            chosen = np.flatnonzero((codes == code) & (weights > 0))
            if len(chosen):
                parts[pattern] = Moments.of(self.rows[chosen], side[chosen], weights[chosen])
        return StudyMoments(parts, self.full_width)

    def without_genes(self) -> GramBlocks:
        """The moments of the responses and covariates alone, which pool at no cost."""
        return replace(self, rows=np.zeros((len(self.block), 1))).as_grams()

    def as_grams(self) -> GramBlocks:
        parts: dict[tuple[int, Pattern], Moments] = {}
        for block in np.unique(self.block):
            alone = self.moments(np.arange(self.block.max() + 1) == block)
            parts |= {(int(block), pattern): part.formed() for pattern, part in alone.parts.items()}
        return GramBlocks(parts)


@dataclass(frozen=True)
class GramBlocks:
    """A Gram matrix for each block and pattern: its size does not grow with the number of cells."""

    parts: dict[tuple[int, Pattern], Moments]

    def moments(self, block_weights: Array | None = None) -> StudyMoments:
        parts, weights = defaultdict(list), defaultdict(list)
        for (block, pattern), part in sorted(self.parts.items()):
            weight = 1.0 if block_weights is None else float(block_weights[block])
            if weight > 0:
                parts[pattern].append(part)
                weights[pattern].append(weight)
        return StudyMoments({key: Moments.pool(parts[key], weights[key]) for key in sorted(parts)})

    def without_genes(self) -> GramBlocks:
        blank: dict[str, Any] = {"mean": np.zeros(1), "scatter": Scatter(1)}
        return GramBlocks({key: replace(part, **blank, cross=0 * part.cross[:1]) for key, part in self.parts.items()})

    def round_to_single_precision(self) -> None:
        """In place, so that the study is never held twice."""
        for key in self.parts:
            part = self.parts[key]
            if (gram := part.scatter.gram) is not None:
                self.parts[key] = replace(part, scatter=replace(part.scatter, gram=gram.astype(np.float32)))

    def __add__(self, other: GramBlocks) -> GramBlocks:
        parts = dict(self.parts)
        for key, part in other.parts.items():
            parts[key] = Moments.pool([parts[key], part]) if key in parts else part
        return GramBlocks(parts)


Blocks = RowBlocks | GramBlocks


def in_own_span(study: Blocks) -> tuple[Blocks, Array | None]:
    """Far fewer rows than genes lose nothing in an orthonormal basis of their span, where refits are cheaper."""
    if not isinstance(study, RowBlocks) or sparse.issparse(study.rows) or 2 * len(study.rows) > study.rows.shape[1]:
        return study, None
    basis, coordinates = np.linalg.qr(study.rows.T)
    return replace(study, rows=np.ascontiguousarray(coordinates.T), full_width=len(basis)), basis


def refit_bytes(study: Blocks) -> float:
    """About how much memory one refit works in."""
    if isinstance(study, GramBlocks):
        return 1e8 + 8 * 6 * len(next(iter(study.parts.values())).mean) ** 2
    return 1e8 + 3 * 12 * stored_values(study.rows).size
