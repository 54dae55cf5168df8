"""Genes in every sample, on one scale and in an order that shows their pattern."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.options.choices import Score
from ...results.rankings import signed
from ...results.record import Record
from .curves import changes_of, curves_of
from .gene_values import GeneValues

_ORDER_OF_SHAPES = ["rising", "peak", "falling", "dip", ""]


def heatmap_rows(fit: Record, response: int, by: Score, genes: Sequence[str]) -> pd.DataFrame:
    """By gene, from those that rise to those that fall. With curves, by `shape` and then by `when` they change."""
    if curves_of(fit, response) is None:
        table = fit.gene_table(response).set_index("gene").loc[list(genes)]
        return table.loc[signed(table, by).sort_values(ascending=False, kind="stable").index, []]
    table = changes_of(fit, response).loc[list(genes)]
    return table.iloc[np.lexsort((table["when"], table["shape"].map(_ORDER_OF_SHAPES.index)))]


def standardised(values: GeneValues) -> Array:
    """Genes × rows, in standard deviations from the cases' mean. Gaps stay NaN."""
    cases = pd.DataFrame(values.measured[values.is_case], dtype=float)
    return ((values.measured - cases.mean().to_numpy()) / np.fmax(cases.std(ddof=0).to_numpy(), 1e-9)).T


def column_at(values: GeneValues, response: Array) -> Array:
    """Where among the ordered rows a value of the response falls."""
    cases = np.flatnonzero(values.is_case)
    middles = pd.Series(cases).groupby(values.column("response")[cases]).mean()
    return np.interp(response, middles.index, middles)
