"""The tested samples on their first two principal components, and what they can be coloured by."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError, not_found
from ...io.annotations import Annotations
from ...io.dataset import Dataset
from ...results.record import Record
from ...results.storage import slots_of_all_fits
from .reading import Reading

MOST_POINTS = 1000
MOST_LEVELS = 12
_MIXED = "(mixed)"
_MOST_COLUMNS_TRIED = 50


class Columns:
    """A dataset's obs columns and those of its sheet, each read once."""

    def __init__(self, dataset: Dataset, fit: Record) -> None:
        self.dataset = dataset
        self.fit = fit
        self._read: dict[str, pd.Series] = {}

    @cached_property
    def _annotations(self) -> Annotations:
        reading = self.fit.params.reading
        if Path(reading.metadata or "").is_file():
            with suppress(ClrseqError):  # the sheet no longer matches, and obs has what the fit used of it
                return Annotations(self.dataset, reading, [], quiet=True)
        return Annotations(self.dataset, replace(reading, metadata=None), [], quiet=True)

    @cached_property
    def names(self) -> list[str]:
        """Without those that fits added."""
        ours = slots_of_all_fits(self.dataset)
        return [name for name in self._annotations.names if f"obs/{name}" not in ours]

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._annotations:
            raise not_found("--color column", name, self.names)
        if name not in self._read:
            self._read[name] = self._annotations.typed(name)
        return self._read[name]


@dataclass(frozen=True, kw_only=True)
class SampleMap:
    points: pd.DataFrame  # `name`, `case`, `sample`, `x` and `y`, by position in the tested design
    shares: Array  # of the variance, on each axis
    responses: Array
    flagged: pd.DataFrame  # each flagged `sample`, at the mean `x` and `y` of its points
    cells: Array
    row_of_cell: Array

    def values_of(self, column: pd.Series) -> pd.Series:
        """For each point: the mean of its cells' numbers, or their common label."""
        values = pd.Series(column.array[self.cells])
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            numbers = pd.Series(values.to_numpy(float, na_value=np.nan)).replace([np.inf, -np.inf], np.nan)
            return numbers.groupby(self.row_of_cell).mean().reindex(self.points.index)
        groups = values.astype(str).where(values.notna()).astype(object).groupby(self.row_of_cell)
        return groups.first().where(groups.nunique() <= 1, _MIXED).reindex(self.points.index)

    def colourings(self, fit: Record, columns: Columns, most: int) -> dict[str, pd.Series]:
        """The columns that vary and can be told apart by colour. Those that its dimensions follow come first."""
        strength = fit.diagnostics.dimensions.groupby("column", observed=True)["r2"].max().fillna(0)
        names = sorted(columns.names, key=lambda name: (name != fit.params.groupby, -strength.get(name, 0)))
        found: dict[str, pd.Series] = {}
        for name in names[:_MOST_COLUMNS_TRIED]:
            with suppress(ClrseqError, TypeError, ValueError):  # a column that the fit does not use may hold anything
                values = self.values_of(columns[name])
                if values.nunique() > 1 and (values.dtype.kind == "f" or values.nunique() <= MOST_LEVELS):
                    found[name] = values
            if len(found) == most:
                break
        return found


def flagged_samples(fit: Record) -> pd.DataFrame:
    """`sample` and `case` of those that stand apart. An outlier of `test` is flagged in both groups."""
    table = fit.diagnostics.samples
    is_odd = table["outlier"].astype(str) != ""
    if fit.test and len(fit.test.samples):
        influential = fit.test.samples
        is_odd |= table["sample"].isin(influential.loc[influential["outlier"].astype(bool), "sample"])
    odd = table[is_odd].sort_values("distance", ascending=False)
    return pd.DataFrame({"sample": odd["sample"].astype(str), "case": odd["role"] == "case"})


def _components(values: Array) -> tuple[Array, Array]:
    """A gap counts as its gene's mean. Each axis points towards its longer tail."""
    values = np.nan_to_num(values - pd.DataFrame(values).mean().to_numpy()).astype(float)
    variances, vectors = np.linalg.eigh(values @ values.T)
    variances = variances.clip(min=0)
    scores = vectors[:, :-3:-1] * np.sqrt(variances[:-3:-1])
    return scores * np.where((scores**3).sum(axis=0) < 0, -1, 1), variances[:-3:-1] / (variances.sum() or 1)


def _with_controls(fit: Record, points: pd.DataFrame, responses: Array) -> Array:
    """After --control-response, the controls have a response too."""
    for index, profiles in enumerate(fit.gene_tests.profiles):
        if "control_response" in profiles.rows:
            known = profiles.rows.groupby("name", observed=True)["control_response"].mean()
            responses[:, index] = np.where(points["case"], responses[:, index], known.reindex(points["name"]))
    return responses


def sample_map(fit: Record, reading: Reading, most: int = MOST_POINTS) -> SampleMap:
    """On the model's genes. Nothing is removed, so batches and the difference between the groups show."""
    design = reading.tested.design
    samples = pd.DataFrame({"sample": design.units.texts().astype(str), "case": design.is_case})
    flagged = flagged_samples(fit)
    rows = design.some_rows(most)
    first_of_flagged = samples.reset_index().merge(flagged).drop_duplicates(["sample", "case"])["index"]
    rows = np.union1d(rows, first_of_flagged.to_numpy(int))
    genes = np.flatnonzero(fit.gene_table(0)["loading"].notna())
    scores, shares = _components(reading.tested.held[np.ix_(rows, genes)])
    points = samples.iloc[rows].assign(name=design.names[rows].astype(str), x=scores[:, 0], y=scores[:, 1])
    places = flagged.merge(points).groupby(["sample", "case"], sort=False)[["x", "y"]].mean().reset_index()
    is_shown = np.isin(reading.row_of_cell, rows)
    return SampleMap(
        points=points,
        shares=shares,
        responses=_with_controls(fit, points, design.responses[rows]),
        flagged=places,
        cells=reading.cells[is_shown],
        row_of_cell=reading.row_of_cell[is_shown],
    )
