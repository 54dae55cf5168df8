"""Which cells are pooled into each pseudobulk, and the design of those pools."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ClrseqError, listing
from ..options import FitOptions
from .design import varies_within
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


def covariates_by_unit(table: pd.DataFrame, unit: Array, sample_names: Array) -> pd.DataFrame:
    """Numbers are averaged. Categories must not vary."""
    groups, columns = table[unit >= 0].groupby(unit[unit >= 0]), {}
    for name in table:
        categorical = isinstance(table[name].dtype, pd.CategoricalDtype)
        if categorical and (mixed := groups[name].nunique().to_numpy() > 1).any():
            raise ClrseqError(
                f"The covariate {name!r} varies within the samples {listing(dict.fromkeys(sample_names[mixed]))}, "
                "so a pseudobulk has no one value of it. Leave it out, or give a --sample that tells them apart."
            )
        columns[name] = groups[name].first() if categorical else groups[name].mean()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(sample_names)))


def responses_by_unit(responses: Array, unit: Array, sample_names: Array, mean: bool) -> Array:
    values, codes = responses[unit >= 0], unit[unit >= 0]
    groups = pd.DataFrame(values).groupby(codes)
    if not mean and (mixed := varies_within(codes, values)).any():
        raise ClrseqError(
            f"The response varies within the samples {listing(dict.fromkeys(sample_names[mixed]))}. "
            "Give --mean-response to pseudobulk with each sample's mean, or fit the cells without pseudobulking."
        )
    return (groups.mean() if mean else groups.first()).to_numpy(dtype=float)


def too_few_cells(min_cells: int) -> str:
    return f"in samples of under {min_cells} cells (--min-cells)"


def by_sample(roster: Roster, options: FitOptions) -> tuple[Array, Roster]:
    """Each cell's pseudobulk row, and the roster of those rows. Samples with too few cells are left out."""
    assert roster.samples is not None
    keys = (roster.groups.codes, roster.samples.codes, roster.is_case)
    unit = unit_codes(roster.used, *keys)
    roster.leave_out(np.bincount(unit[roster.used])[unit] < options.min_cells, too_few_cells(options.min_cells))
    require_cases(roster)
    unit = unit_codes(roster.used, *keys)
    first = first_rows(unit)
    names = roster.samples.take(first).texts()
    return unit, replace(
        roster,
        names=names,
        used=np.ones(len(first), bool),
        is_case=roster.is_case[first],
        responses=responses_by_unit(roster.responses, unit, names, options.mean_response),
        covariates=covariates_by_unit(roster.covariates, unit, names),
        samples=roster.samples.take(first),
        groups=roster.groups.take(first),
    )
