"""Which cells are pooled into each pseudobulk, and the design of those pools."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Array, indicator
from ...core.errors import ClrseqError, listing
from ...core.options.fitting import FitOptions
from .replication import varies_within
from .roster import Roster, require_cases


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


def too_few_cells(min_cells: int) -> str:
    return f"in samples of under {min_cells} cells (--min-cells)"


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


def _responses_by_unit(roster: Roster, unit: Array, sample_names: Array, mean: bool) -> Array:
    values, codes = roster.responses[unit >= 0], unit[unit >= 0]
    if mean:
        return means_by_unit(roster.responses, unit, roster.n_cells)
    if (mixed := varies_within(codes, values)).any():
        raise ClrseqError(
            f"The response varies within the samples {listing(dict.fromkeys(sample_names[mixed]))}. "
            "Give --mean-response to use each sample's mean, or fit the cells without --pseudobulk."
        )
    return pd.DataFrame(values).groupby(codes).first().to_numpy(dtype=float)


def by_sample(roster: Roster, options: FitOptions) -> tuple[Array, Roster]:
    """Each cell's pseudobulk row, and the roster of those rows. Samples with too few cells are left out."""
    assert roster.samples is not None
    keys, weights = (roster.groups.codes, roster.samples.codes, roster.is_case), roster.n_cells
    unit = unit_codes(roster.used, *keys)
    sizes = np.bincount(unit[roster.used], None if weights is None else weights[roster.used])
    roster.leave_out(sizes[unit] < options.min_cells, too_few_cells(options.min_cells))
    require_cases(roster)
    unit = unit_codes(roster.used, *keys)
    first, controls = first_rows(unit), roster.control_responses
    names = roster.samples.take(first).texts()
    return unit, replace(
        roster,
        names=names,
        used=np.ones(len(first), bool),
        is_case=roster.is_case[first],
        responses=_responses_by_unit(roster, unit, names, options.mean_response),
        control_responses=None if controls is None else means_by_unit(controls, unit, weights),
        covariates=covariates_by_unit(roster.covariates, unit, names, weights),
        samples=roster.samples.take(first),
        groups=roster.groups.take(first),
        n_cells=None,
    )
