"""Values that were not measured: NaN, and the zeros that protein search engines write in its place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Rows, dense
from ...core.options.choices import Scale, Zeros
from ...io.dataset import Expression
from .values import NotFiniteError, ValueSummary

# Expression with this share of true zeros comes from sequencing, where nothing goes unmeasured.
_SHARE_OF_TRUE_ZEROS = 0.01
_BAD_JOIN = (
    " Sequencing leaves no value unmeasured, so this looks like an outer join of matrices with different genes. Join "
    "them on the genes that all have, or fill in 0 where a gene was not seen. If these are intensities with gaps, give "
    "--input-scale linear, or log if they are logged."
)


def _zeros_as_gaps(rows: Rows) -> Array:
    return np.where(dense(rows) == 0, np.nan, dense(rows)).astype(rows.dtype, copy=False)


def with_zeros_missing(expression: Expression) -> Expression:
    return replace(expression, matrix=expression.matrix.changed(_zeros_as_gaps))


def are_zeros_missing(values: ValueSummary, scale: Scale, asked: Zeros, expression: Expression) -> bool:
    if asked != "auto":
        return asked == "missing"
    if scale == "counts" or values.smallest < 0:
        return False
    return expression.are_intensities or (values.are_intensities and values.zeros > 0)


def refuse_gaps(values: ValueSummary, advice: str) -> None:
    if values.first_missing is not None:
        raise NotFiniteError(*values.first_missing, np.nan, advice)


def refuse_bad_join(values: ValueSummary, scale: Scale, asked: Scale, n_genes: int) -> None:
    """`n_genes` counts those that some row has."""
    zeros = values.rows * n_genes - values.nonzero - values.missing
    has_true_zeros = values.smallest >= 0 and zeros > _SHARE_OF_TRUE_ZEROS * values.nonzero
    if scale == "counts" or (asked == "auto" and has_true_zeros):
        refuse_gaps(values, _BAD_JOIN)
