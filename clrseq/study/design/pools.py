"""Which cells are pooled into each pseudobulk, and the design of those pools."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import Array, indicator
from ...core.errors import ClrseqError, listing


def unit_codes(used: Array, *codes: Array) -> Array:
    """A code for each combination that occurs among the used rows, and -1 for the others."""
    key = np.zeros(int(used.sum()), np.int64)
    for column in codes:
        key = key * (int(column.max()) + 1) + column[used]
    unit = np.full(len(used), -1, np.int64)
    unit[used] = np.unique(key, return_inverse=True)[1]
    return unit


def first_rows(unit: Array) -> Array:
    codes, first = np.unique(unit, return_index=True)
    return first[codes >= 0]


def means_by_unit(values: Array, unit: Array, n_cells: Array | None = None) -> Array:
    """Each column's mean in each unit, ignoring NaN. Rows that are pseudobulks already weigh as their cells do."""
    known, sums = ~np.isnan(values), indicator(unit, int(unit.max()) + 1, n_cells)
    # Measured from a unit's first row, a value that is the same throughout comes back exactly.
    first = np.nan_to_num(values[first_rows(unit)])
    with np.errstate(invalid="ignore"):
        return first + (sums @ np.where(known, values - first[unit], 0)) / (sums @ known.astype(float))


def covariates_by_unit(table: pd.DataFrame, unit: Array, sample_names: Array, n_cells: Array | None) -> pd.DataFrame:
    """Numbers are averaged. Categories must not vary."""
    groups, columns = table[unit >= 0].groupby(unit[unit >= 0]), {}
    for name in table:
        if not isinstance(table[name].dtype, pd.CategoricalDtype):
            columns[name] = means_by_unit(table[[name]].to_numpy(float), unit, n_cells)[:, 0]
        elif (mixed := groups[name].nunique().to_numpy() > 1).any():
            raise ClrseqError(
                f"The covariate {name!r} varies within the samples {listing(dict.fromkeys(sample_names[mixed]))}, "
                "so a pseudobulk has no one value of it. Leave it out, or give a --sample that tells them apart."
            )
        else:
            columns[name] = groups[name].first()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(sample_names)))


def filled(column: pd.Series, pools: Sequence[Array], how: Literal["mean", "median"] = "mean") -> pd.Series:
    """Cells that lack a value still belong in their pseudobulk's sum, so they take the value of the rest.

    `pools` holds the codes whose combinations are the pools. Without any, the column stays as it is.
    """
    if not len(pools) or not column.hasnans:
        return column
    groups = column.groupby([np.asarray(codes) for codes in pools])
    return column.fillna(groups.transform("first" if isinstance(column.dtype, pd.CategoricalDtype) else how))
