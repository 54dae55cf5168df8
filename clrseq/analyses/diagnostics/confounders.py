"""Unused columns that follow the response and explain the findings, as a batch may.

Another measure of the disease follows the response too, and must not be adjusted for. It usually leaves the response
a part in the findings, where a batch leaves it none. Since that is no sure sign, the column's heading counts too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ...core.arrays import Array, indicator, orthonormal, with_intercept
from ...linear_model.fdr import FDR
from ...results.diagnostics import Confounder
from ...results.gene_sections import GeneTests
from ...study.design.pools import means_by_unit
from ...study.tested_values import is_pooled_for_tests
from .columns import Column
from .headings import kind_of, names_labels
from .relations import explained, for_sheet, without
from .selection import Selection

_FEWEST_FINDINGS = 3
_FOLLOWS_R2 = 0.1
_FOLLOWS_PVAL = 0.05
# Beyond this share of the response, nothing can tell the two apart.
_INSEPARABLE_R2 = 0.9
# A column explains a finding if it is clearly linked to the gene, and adjusting for it halves the slope.
_LINK_PVAL = 0.01
_KEPT_SLOPE = 0.5
# The share of the leading findings that it must explain, with and without a heading that names a nuisance.
_EXPLAINED_IF_NAMED = 0.25
_EXPLAINED = 0.5


def _follows(response: Array, column: Column) -> tuple[float, float]:
    """The adjusted R² and its p-value, at little cost however many levels there are."""
    centred = response - response.mean()
    if column.is_numeric:
        numbers = column.values - column.values.mean()
        used = 1
        fitted = (numbers @ centred) ** 2 / max(numbers @ numbers, 1e-300)
    else:
        codes = np.unique(column.values, return_inverse=True)[1]
        used = int(codes.max())
        fitted = (np.bincount(codes, centred) ** 2 / np.bincount(codes)).sum()
    left = len(response) - 1 - used
    if not 0 < used <= left:
        return 0.0, 1.0
    share = min(fitted / max(centred @ centred, 1e-300), 1 - 1e-12)
    return 1 - (1 - share) * (left + used) / left, float(fdtrc(used, left, share / used / ((1 - share) / left)))


def _slopes(genes: Array, response: Array, nuisance: Array) -> Array:
    left = without(orthonormal(with_intercept(nuisance)), response)
    return left @ genes / max(left @ left, 1e-100)


def _is_cut_from(response: Array, codes: Array) -> bool:
    """Whether the levels are ranges of the response, as cirrhosis is of the stage."""
    ranges = pd.Series(response).groupby(codes).agg(["min", "max"]).sort_values(["min", "max"]).to_numpy()
    return bool((ranges[1:, 0] >= ranges[:-1, 1]).all())


class ConfounderCheck:
    """For one response, on the leading findings in the units that were tested."""

    def __init__(self, selection: Selection, tests: GeneTests, index: int, name: str) -> None:
        design, profiles = selection.group.design, tests.profiles[index]
        self.name = name
        self.n_columns = 0
        self.suspects: list[tuple[Column, float, Array]] = []
        count = len(tests.table) // len(tests.profiles)
        table = tests.table.iloc[index * count : (index + 1) * count]
        is_finding = pd.Index(profiles.genes).isin(table["gene"][table["effect_padj"] < FDR])
        self.genes = profiles.before[:, is_finding].astype(float)
        self.cells = np.empty(0, int)  # the file's rows that the columns must hold
        if not self.has_findings:
            return
        self.genes = np.nan_to_num(self.genes - np.nanmean(self.genes, axis=0))

        is_pooled = is_pooled_for_tests(design)
        units = design.pooled if is_pooled else design
        self.is_case = profiles.rows["case"].to_numpy()
        self.response = profiles.rows["response"].to_numpy()
        rows = _rows_named(units.names, units.is_case, profiles.rows["name"].to_numpy(), self.is_case)
        self.nuisance = units.covariates[rows]
        if design.unit == "within_samples":
            samples = np.unique(units.units.codes[rows], return_inverse=True)[1]
            self.nuisance = np.hstack([self.nuisance, indicator(samples, samples.max() + 1).toarray().T])
        self.cases = np.flatnonzero(~np.isnan(self.response))
        self.free_response = without(orthonormal(with_intercept(self.nuisance[self.cases])), self.response[self.cases])
        self.are_cells = not (is_pooled or selection.is_pooled or selection.group.preprocessing.rows_are_samples)

        self.unit_of_cell: Array | None = None
        if is_pooled or selection.is_pooled:
            place = np.full(len(units.rows), -1)
            place[rows] = np.arange(len(rows))
            unit = place[design.pool[selection.positions] if is_pooled else selection.positions]
            self.cells, self.unit_of_cell = selection.cells[unit >= 0], unit[unit >= 0]
        else:
            self.cells = design.rows[rows]

    @property
    def has_findings(self) -> bool:
        return self.genes.shape[1] >= _FEWEST_FINDINGS

    def _by_unit(self, columns: Sequence[Column]) -> Sequence[Column]:
        """A sample has its cells' mean, or their label if they all have the same."""
        if self.unit_of_cell is None or not columns:
            return columns
        present, first, codes = np.unique(self.unit_of_cell, return_index=True, return_inverse=True)
        values = np.column_stack([each.values for each in columns])
        is_mixed = np.array([not each.is_numeric for each in columns]) & (np.abs(values - values[first][codes]) > 0)
        means = np.full((len(self.response), len(columns)), np.nan)
        means[present] = means_by_unit(values, codes)
        kept = np.flatnonzero(~is_mixed.any(axis=0)).tolist()
        return [replace(columns[index], values=means[:, index]) for index in kept]

    def look_at(self, columns: Sequence[Column]) -> None:
        """They hold `cells`."""
        self.n_columns += len(columns)
        for column in self._by_unit([each for each in columns if self._may_be_nuisance(each)]):
            known = ~np.isnan(column.values[self.cases])
            if 2 * known.sum() < len(known):
                continue
            r2, pval = _follows(self.free_response[known], _as_used(column).take(self.cases[known]))
            if r2 >= _FOLLOWS_R2 and pval < _FOLLOWS_PVAL:
                self.suspects.append((column, r2, self.cases[known]))

    def _may_be_nuisance(self, column: Column) -> bool:
        """Most columns of single cells are computed from their expression, which they then seem to explain."""
        kind = kind_of(column.name)
        return kind == "nuisance" or (kind != "biology" and not self.are_cells)

    def _n_explained(self, column: Column, rows: Array, threshold: float) -> int:
        encoded = column.take(rows).encoded(len(rows))
        if encoded is None:
            return 0
        genes, nuisance = self.genes[rows], self.nuisance[rows]
        response = self.response[rows] / self.response[rows].std()
        before = _slopes(genes, response, nuisance)
        after = _slopes(genes, response, np.hstack([nuisance, encoded]))
        pval = explained(genes, [encoded], np.column_stack([nuisance, response]))[1][0]
        return int(((after * before < _KEPT_SLOPE * before**2) & (pval < threshold)).sum())

    def _acts_in_controls(self, column: Column, threshold: float) -> bool:
        """What moves the same genes in people without the disease is no measure of it."""
        encoded = column.take(~self.is_case).encoded(len(self.is_case))
        if encoded is None:
            return False
        pval = explained(self.genes[~self.is_case], [encoded], self.nuisance[~self.is_case])[1][0]
        return bool(np.mean(pval < threshold) >= _EXPLAINED)

    def _judge(self, given: Column, r2: float, rows: Array) -> Confounder | None:
        column, n_findings = _as_used(given), self.genes.shape[1]
        found = Confounder(
            response=self.name,
            column=column.name,
            r2=r2,
            explained=n_findings,
            leading=n_findings,
            holds_codes=given.is_numeric and not column.is_numeric,
        )
        if kind_of(column.name) == "nuisance":
            if r2 > _INSEPARABLE_R2:
                return replace(found, is_inseparable=True)
            count = self._n_explained(column, rows, _LINK_PVAL)
            is_notable = count >= max(_FEWEST_FINDINGS, _EXPLAINED_IF_NAMED * n_findings)
            return replace(found, explained=count) if is_notable else None
        threshold = for_sheet(_LINK_PVAL, self.n_columns)
        count = 0 if r2 > _INSEPARABLE_R2 else self._n_explained(column, rows, threshold)
        if count < max(_FEWEST_FINDINGS, _EXPLAINED * n_findings):
            return None
        values = column.values[rows]
        is_measure = len(np.unique(values)) > 2 and column.is_numeric
        may_be_disease = is_measure or _is_cut_from(self.response[rows], values)
        if may_be_disease and not self._acts_in_controls(column, threshold):
            return None
        return replace(found, explained=count)

    def confounders(self) -> list[Confounder]:
        found = filter(None, (self._judge(*suspect) for suspect in self.suspects))
        return sorted(found, key=lambda each: -each.explained)


def _as_used(column: Column) -> Column:
    """Batches that are numbered are still labels."""
    return replace(column, is_numeric=False) if column.is_numeric and names_labels(column.name) else column


def _rows_named(names: Array, is_case: Array, wanted: Array, wanted_is_case: Array) -> Array:
    """A sample may be both a case and a control, and rows may share a name."""
    if len(wanted) == len(names):
        return np.arange(len(names))
    rows = np.flatnonzero(pd.Index(names).isin(wanted))
    place = {(str(names[row]), is_case[row]): row for row in rows}
    return np.array([place[key] for key in zip(wanted, wanted_is_case, strict=True)])
