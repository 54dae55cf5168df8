"""A file's expression as every command sees it: its genes named, and features that are not genes silenced."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows, with_values
from ...io.dataset import Expression
from ...io.features import other_features
from ...io.gene_names import GeneNames


def _without(mask: Array, rows: Rows) -> Rows:
    if not sparse.issparse(rows):
        return np.where(mask, 0, rows).astype(rows.dtype)
    return with_values(rows, np.where(mask[rows.indices], 0, rows.data).astype(rows.dtype))


@dataclass(frozen=True)
class Source:
    expression: Expression
    genes: GeneNames
    other_features: Array  # columns that read as zero, so that they play no part in a row's depth
    kept_features: list[str]  # the ids of such features that were asked for by name
    warnings: list[str]


def open_source(expression: Expression, gene_symbols: str | None, wanted: Callable[[GeneNames], Array]) -> Source:
    """`wanted` marks the features to treat as genes, whatever they are."""
    genes = GeneNames.of(expression.var, gene_symbols)
    others, warnings = other_features(expression.var, genes)
    kept = others & wanted(genes) if others.any() else others
    if kept.any():
        others, warnings = other_features(expression.var, genes, kept)
    if others.any():
        expression = replace(expression, matrix=expression.matrix.changed(partial(_without, others)))
    return Source(expression, genes, others, list(genes.ids[kept]), warnings)
