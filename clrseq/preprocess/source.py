"""A file's expression as every command sees it: its genes named, and features that are not genes silenced."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array, Rows, with_values
from ..io.dataset import Dataset, Expression
from .features import other_features
from .gene_names import GeneNames


def _without(mask: Array, rows: Rows) -> Rows:
    if not sparse.issparse(rows):
        return np.where(mask, 0, rows).astype(rows.dtype)
    return with_values(rows, np.where(mask[rows.indices], 0, rows.data).astype(rows.dtype))


@dataclass(frozen=True)
class Source:
    expression: Expression
    genes: GeneNames
    other_features: Array  # columns that read as zero, so that they play no part in a row's depth
    warnings: list[str]


def open_source(dataset: Dataset, layer: str | None, use_raw: bool, gene_symbols: str | None) -> Source:
    expression = dataset.expression(layer, use_raw)
    genes = GeneNames.of(expression.var, gene_symbols)
    others, warnings = other_features(expression.var, genes)
    if others.any():
        expression = replace(expression, matrix=expression.matrix.changed(partial(_without, others)))
    return Source(expression, genes, others, warnings)
