"""A column that looks like a patient's id, in a fit without --sample.

Its levels must be laid out as people are, and rows of one level must be alike in expression.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Rows, dense, orthonormal, with_intercept
from ...results.diagnostics import PatientId
from .columns import Column
from .headings import kind_of
from .relations import without
from .selection import Selection

_MOST_ROWS_COMPARED = 600
_MOST_GENES = 500
# Without a heading that says so. Cells come from fewer people than bulk samples do.
_FEWEST_PEOPLE = 6
_FEWEST_DONORS_OF_CELLS = 4
_FEWEST_NAMED_PEOPLE = 3
# Batches hold more samples than this.
_FEW_ROWS = 4
# In standard errors, with and without a heading that names people.
_ALIKE_IF_NAMED = 2.0
_ALIKE = 4.0


class Candidate(NamedTuple):
    rank: tuple[bool, bool, int]  # the least is best: by its heading, then text before numbers, then the coarsest
    column: Column
    found: PatientId


@dataclass(frozen=True, kw_only=True)
class _Layout:
    """How a column's levels divide the rows. Arrays have an entry for each level."""

    cases: Array
    controls: Array
    has_one_response: bool  # in every level, although the column is no mere renaming of the response

    @property
    def sizes(self) -> Array:
        return self.cases + self.controls

    @property
    def is_paired(self) -> bool:
        return bool(max(self.cases.max(), self.controls.max()) == 1 and np.mean(self.sizes == 2) > 0.5)

    def is_nested(self, fewest: int) -> bool:
        """Whether each level holds only cases or only controls, as people do and batches should not."""
        counts = np.count_nonzero(self.cases), np.count_nonzero(self.controls)
        return bool(sum(counts) == len(self.cases) and 2 * min(counts) >= fewest)


class PatientIdCheck:
    def __init__(self, selection: Selection, values: Rows) -> None:
        self.selection = selection
        self.values = values
        design = selection.group.design
        self.is_case = design.is_case[selection.positions]
        self.response = design.responses[selection.positions, 0]
        self.are_cells = not selection.group.preprocessing.rows_are_samples
        self.fewest = _FEWEST_DONORS_OF_CELLS if self.are_cells else _FEWEST_PEOPLE
        self.candidates: list[Candidate] = []

    @cached_property
    def _likeness(self) -> tuple[Array, Array]:
        """Some of the selected cells, and their correlations beyond the design."""
        design, positions = self.selection.group.design, self.selection.positions
        cells = np.argsort(np.argsort(design.shuffled)[positions])[:_MOST_ROWS_COMPARED]
        values = dense(self.values[np.searchsorted(self.selection.read, positions[cells])])
        values = values[:, np.argsort(-values.mean(axis=0), kind="stable")[:_MOST_GENES]].astype(float)
        responses = np.nan_to_num(design.responses / np.nanmax(np.abs(design.responses), axis=0))
        terms = np.column_stack([design.is_case, design.covariates, responses])[positions[cells]]
        rows = without(orthonormal(with_intercept(terms)), values)
        rows /= np.maximum(rows.std(axis=0), 1e-9)
        # A few strong programmes would drown what is a person's own, so no direction keeps much more than its share.
        strengths, directions = np.linalg.eigh(rows @ rows.T)
        usual = np.median(strengths[strengths >= 1e-9 * strengths[-1]])
        products = (directions * np.clip(strengths, 0, 2 * usual)) @ directions.T
        lengths = np.sqrt(np.maximum(np.diag(products), 1e-100))
        return cells, products / lengths / lengths[:, None]

    def _are_alike(self, column: Column, least_z: float) -> bool:
        """Clearly so on the whole, and in most levels."""
        cells, likeness = self._likeness
        first, second = np.triu_indices(len(cells), 1)
        values, pairs = column.values[cells], likeness[first, second]
        together = values[first] == values[second]
        if not together.any() or together.all():
            return False
        excess = pairs[together] - pairs[~together].mean()
        levels = np.unique(values[first[together]], return_inverse=True)[1]
        is_clear = excess.sum() > least_z * pairs[~together].std() * np.sqrt(len(excess))
        return bool(is_clear and np.median(np.bincount(levels, excess)) > 0)

    def _layout(self, values: Array) -> _Layout:
        known = ~np.isnan(values)
        levels, codes = np.unique(values[known], return_inverse=True)
        is_case, response = self.is_case[known], self.response[known]
        has_response = ~np.isnan(response)
        some_response = np.full(len(levels), np.nan)
        some_response[codes[has_response]] = response[has_response]
        is_constant = (some_response[codes] == response)[has_response].all()
        cases = np.bincount(codes[is_case], minlength=len(levels))
        # The controls make one more level, and a study may have two kinds of them.
        is_renaming = is_constant and len(levels) <= len(np.unique(response[has_response])) + 2
        return _Layout(
            cases=cases,
            controls=np.bincount(codes[~is_case], minlength=len(levels)),
            has_one_response=bool(is_constant and not is_renaming and (cases > 1).sum() >= _FEWEST_NAMED_PEOPLE),
        )

    def _is_laid_out_as_people(self, column: Column, layout: _Layout) -> bool:
        kind = kind_of(column.name)
        if (layout.sizes > 1).sum() < self.fewest or kind == "biology":
            return False
        # Whatever the levels are called, the response was then measured once for each.
        if layout.has_one_response:
            return True
        if kind == "nuisance":
            return False
        if column.is_numeric:
            return layout.is_paired
        return layout.sizes.max() <= _FEW_ROWS or layout.is_nested(self.fewest)

    def look_at(self, columns: Sequence[Column]) -> None:
        """They hold the selected cells."""
        for column in columns:
            known = column.values[~np.isnan(column.values)]
            if 2 * len(known) < len(column.values) or (known % 1).any():
                continue
            layout = self._layout(column.values)
            if len(layout.sizes) < _FEWEST_NAMED_PEOPLE or layout.sizes.max() == 1:
                continue
            kind = kind_of(column.name)
            is_named = kind == "person" or (kind == "specimen" and self.are_cells)
            if not (is_named or self._is_laid_out_as_people(column, layout)):
                continue
            if self._are_alike(column, _ALIKE_IF_NAMED if is_named else _ALIKE):
                found = PatientId(column=column.name, is_paired=layout.is_paired)
                rank = (not is_named, column.is_numeric and not is_named, len(layout.sizes))
                self.candidates.append(Candidate(rank, column, found))
