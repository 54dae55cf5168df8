"""All the checks on a study, with one pass over its matrix and one over its unused columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Rows, dense
from ...core.resources import threads_for
from ...io.passes.by_group import read_rows
from ...io.passes.runner import Runner
from ...results.diagnostics import Diagnostics
from ...results.gene_sections import GeneTests
from ...study.study import Study
from ..model.estimate import Estimate
from ..model.row_scores import RowScores
from .columns import Column, unused_columns
from .confounders import ConfounderCheck
from .copies import Pair, copied_pairs, joined
from .depth import depth_links
from .dimensions import DimensionCheck
from .driving_samples import driving_samples
from .extremes import extreme_responses
from .patient_ids import PatientIdCheck
from .quality import sample_table
from .selection import MOST_SAMPLES, Selection


class _GroupChecks:
    """Those that go through the unused columns. `values` holds the fitted genes in the rows that were read."""

    def __init__(
        self, study: Study, selection: Selection, values: Rows, estimate: Estimate, latent: Array, tests: GeneTests
    ) -> None:
        self.selection = selection
        self.values = values
        self.pool_means = estimate.pool_means
        self.tests = tests
        self.dimensions = DimensionCheck(study, selection, estimate, latent, values)
        self.ids = None if study.options.sample else PatientIdCheck(selection, values)
        checks = [ConfounderCheck(selection, tests, *response) for response in enumerate(study.options.response)]
        self.confounders = [each for each in checks if each.has_findings]

    @property
    def cells(self) -> Array:
        """The file's rows that some check needs."""
        return np.concatenate([self.selection.cells, *(each.cells for each in self.confounders)])

    def look_at(self, columns: Sequence[Column], cells: Array) -> None:
        """The columns hold these rows of the file, in rising order."""

        def taken(wanted: Array) -> list[Column]:
            places = np.searchsorted(cells, wanted)
            return [each.take(places) for each in columns]

        selected = taken(self.selection.cells)
        self.dimensions.look_at(selected)
        if self.ids:
            self.ids.look_at(selected)
        for check in self.confounders:
            check.look_at(taken(check.cells))

    def copied_pairs(self, id_column: str | None) -> list[Pair]:
        """Apart from those that --sample ties together, or that a column which is named as an id would."""
        group = self.selection.group
        design = group.design
        if group.preprocessing.rows_are_samples and self.selection.is_whole:
            candidates = self.ids.candidates if self.ids else []
            ids = [each.column.values for each in candidates if each.column.name == id_column]
            return copied_pairs(dense(self.values), design, ids[0] if ids else design.units.codes)
        if self.pool_means is not None and len(self.pool_means) <= MOST_SAMPLES:
            return copied_pairs(self.pool_means, design.pooled, design.pooled.units.codes)
        return []


def _summed_up(study: Study, groups: Sequence[_GroupChecks]) -> list[Diagnostics]:
    """What is wrong with the sheet or the samples is given to every group alike, so that it is said once."""
    options = study.options
    extremes = extreme_responses([each.selection.group.design for each in groups], options.response)
    candidates = [candidate for each in groups if each.ids for candidate in each.ids.candidates]
    patient_id = min(candidates, key=lambda each: each.rank).found if candidates else None
    id_column = patient_id.column if patient_id else None
    copies = joined([pair for each in groups for pair in each.copied_pairs(id_column)])
    ids = {each.column.name for each in candidates}
    extreme_cases = {(each.response, each.case) for each in extremes}
    found = []
    for checks in groups:
        confounders = [each for check in checks.confounders for each in check.confounders() if each.column not in ids]
        driving = driving_samples(checks.tests, options.response)
        diagnostics = Diagnostics(
            dimensions=checks.dimensions.table(),
            drivers=checks.dimensions.drivers(named_already=ids | {each.column for each in confounders}),
            samples=sample_table(study, checks.selection, checks.values, checks.pool_means),
            depth=depth_links(checks.selection.group, options.response, options.groupby),
            extreme_responses=extremes,
            driving_samples=[each for each in driving if (each.response, each.sample) not in extreme_cases],
            copies=copies,
            patient_id=patient_id,
            confounders=confounders,
        )
        found.append(diagnostics)
    return found


def diagnose(
    runner: Runner,
    study: Study,
    estimates: Sequence[Estimate],
    row_scores: Sequence[RowScores],
    tests: Sequence[GeneTests],
) -> list[Diagnostics]:
    selections = [Selection.of(study, each.group) for each in estimates]
    matrices, normalisers = zip(*(study.fitted_rows(each.group) for each in estimates), strict=True)
    rows = [each.group.design.rows[each.read] for each in selections]
    values = read_rows(runner, matrices[0], rows, normalisers, "Checking samples")
    with threads_for(0):  # every matrix here is small
        groups = [
            _GroupChecks(study, selection, values[index], estimates[index], row_scores[index].latent, tests[index])
            for index, selection in enumerate(selections)
        ]
        cells = np.unique(np.concatenate([each.cells for each in groups]))
        for columns in unused_columns(study, cells):
            for each in groups:
                each.look_at(columns, cells)
        return _summed_up(study, groups)
