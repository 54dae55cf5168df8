"""The columns that a fit does not use, read for some rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...results.storage import slots_of_all_fits
from ...study.design.reading import design_columns
from ...study.preprocess.pooled_file import TOTAL_COLUMN
from ...study.study import Study

# A wide sheet is read this many columns at a time.
_BATCH = 50
# Beyond this a number is no measurement, and its square would overflow.
_LARGEST = 1e100


@dataclass(frozen=True)
class Column:
    name: str
    values: Array  # numbers, or a code for each label; NaN where missing
    is_numeric: bool = True

    @staticmethod
    def of(name: str, series: pd.Series) -> Column:
        is_numeric = pd.api.types.is_numeric_dtype(series)
        if is_numeric:
            values = series.to_numpy(float, na_value=np.nan)
            return Column(name, np.where(np.abs(values) < _LARGEST, values, np.nan))
        codes = pd.factorize(series)[0]
        return Column(name, np.where(codes < 0, np.nan, codes), is_numeric=False)

    def take(self, rows: Array) -> Column:
        return replace(self, values=self.values[rows])

    def encoded(self, most_levels: int) -> Array | None:
        """Standardised numbers, or an indicator for each level; NaN where missing. None if the column is of no use."""
        is_missing = np.isnan(self.values)
        known = self.values[~is_missing]
        if not len(known) or known.min() == known.max():
            return None
        if self.is_numeric:
            return (self.values[:, None] - known.mean()) / max(known.std(), 1 / _LARGEST)
        levels = np.unique(known)
        if len(levels) > most_levels:
            return None
        return np.where(is_missing[:, None], np.nan, self.values[:, None] == levels)


def unused_columns(study: Study, rows: Array) -> Iterator[list[Column]]:
    """All of them, in batches, for these rows of the file."""
    columns = study.columns
    used = {*design_columns(study.options), study.options.sample, TOTAL_COLUMN}
    ours = slots_of_all_fits(columns.dataset)
    names = [name for name in columns.names if name not in used and f"obs/{name}" not in ours]
    for start in range(0, len(names), _BATCH):
        batch = []
        for name in names[start : start + _BATCH]:
            try:
                batch.append(Column.of(name, columns.typed(name).iloc[rows]))
            except (ClrseqError, TypeError, ValueError):
                continue  # it holds neither numbers nor labels, so no fit could use it
        yield batch
