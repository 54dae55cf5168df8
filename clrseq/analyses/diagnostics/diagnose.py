"""Relating a fit's dimensions and leading loadings to the study's other columns, and looking over its samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ...core.arrays import Array, dense
from ...core.errors import ClrseqError
from ...io.passes.by_group import read_rows
from ...io.passes.runner import Runner
from ...results.diagnostics import Diagnostics
from ...results.gene_sections import GeneTests
from ...results.storage import slots_of_all_fits
from ...study.design.pools import means_by_unit
from ...study.design.reading import design_columns
from ...study.design.replication import varies_within
from ...study.preprocess.pooled_file import TOTAL_COLUMN
from ...study.study import Study
from ..model.estimate import Estimate
from ..model.row_scores import RowScores
from .depth import depth_links
from .quality import sample_quality
from .relations import DEPTH, DETECTED, DRIVING_PVAL, DRIVING_R2, as_columns, explained

_MOST_CELLS = 5000
_MOST_SAMPLES = 2000
_MOST_COLUMNS = 150
_TOP_LOADINGS = 20
# A column drives the loadings if it drives this many of their genes.
_DRIVEN_GENES = 3
# One that follows the response may be the disease itself, which no one should adjust for.
_RESPONSE_R2 = 0.2


class _Scores:
    """For a selection of a fit's cells: what the columns are set against."""

    expression: Array  # of the genes with the top loadings

    def __init__(self, study: Study, estimate: Estimate, latent: Array, hashes: Array) -> None:
        self.group, self.is_pooled = estimate.group, study.pooled is not None
        cells, positions = study.cells_of(self.group)
        chosen = np.sort(np.argsort(hashes[cells])[:_MOST_CELLS])
        self.cells, self.positions = cells[chosen], positions[chosen]
        self.rows = np.unique(self.positions)
        found, design = estimate.model.parameters, self.group.design
        self.top = np.argsort(-np.abs(found.loadings()).max(axis=1), kind="stable")[:_TOP_LOADINGS]
        self.gene_names = study.genes.names[self.group.genes[self.top]]
        shared, latent = found.S.shape[1], latent[self.positions].astype(float)
        self.blocks = {
            "Shared": latent[:, :shared],
            "Case-specific": np.where(design.is_case[self.positions, None], latent[:, shared:], np.nan),
        }

    def explain(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """A column that belongs to samples is judged on their means."""
        design = self.group.design
        nuisance = np.column_stack([design.is_case, design.covariates])[self.positions]
        if self.is_pooled or design.has_replicates:
            pools = np.unique(design.pool[self.positions], return_inverse=True)[1]
            if self.is_pooled or not varies_within(pools, np.nan_to_num(columns)).any():
                scores, columns, nuisance = (means_by_unit(each, pools) for each in (scores, columns, nuisance))
        return explained(scores, columns, nuisance)


def _relate(scores: _Scores, name: str, columns: Array, may_drive: bool) -> tuple[list[tuple], list[tuple]]:
    relations = [
        (f"{kind} {index + 1}", name, r2, pval)
        for kind, block in scores.blocks.items()
        for index, (r2, pval) in enumerate(zip(*scores.explain(block, columns), strict=True))
        if not np.isnan(r2)
    ]
    responses = scores.group.design.responses[scores.positions]
    if not may_drive or any(scores.explain(each[:, None], columns)[0] > _RESPONSE_R2 for each in responses.T):
        return relations, []
    r2, pval = scores.explain(scores.expression, columns)
    driven = np.flatnonzero((r2 >= DRIVING_R2) & (pval < DRIVING_PVAL))
    if len(driven) >= _DRIVEN_GENES or 0 in driven:
        return relations, [(name, f"the top loadings ({', '.join(scores.gene_names[driven[:4]])})", r2[driven].mean())]
    strong = [row for row in relations if row[2] >= DRIVING_R2 and row[3] < DRIVING_PVAL]
    if not strong:
        return relations, []
    kind, number = (best := max(strong, key=lambda row: row[2]))[0].rsplit(" ", 1)
    return relations, [(name, f"{kind.lower()} dimension {number}", best[2])]


def _own_columns(scores: _Scores) -> dict[str, Array]:
    facts, is_asis = scores.group.facts, scores.group.preprocessing.scale == "asis"
    columns = {} if is_asis else {DEPTH: np.log(facts.depth), DETECTED: facts.detected}
    return {name: values[scores.positions] for name, values in columns.items()}


def _sample_table(study: Study, estimate: Estimate, values: Array) -> pd.DataFrame:
    """Depth and detected genes are those of a sample's median cell, or of the pseudobulk."""
    group, design = estimate.group, estimate.group.design
    n_cells, steps = study.table.n_cells, group.preprocessing
    table = pd.DataFrame(
        {
            "sample": design.units.texts().astype(str),
            "role": np.where(design.is_case, "case", "control"),
            "n_cells": 1 if n_cells is None else n_cells[design.rows].astype(int),
            "depth": group.facts.depth if steps.target_sum else np.nan,
            "detected": group.facts.detected.astype(float),
        }
    )
    if estimate.pool_means is not None:
        ways = {"sample": "first", "role": "first", "n_cells": "sum", "depth": "median", "detected": "median"}
        return sample_quality(table.groupby(design.pool).agg(ways), estimate.pool_means)
    if len(table) > _MOST_SAMPLES or not (steps.rows_are_samples or design.samples):
        return table[:0].assign(distance=0.0, outlier="")
    return sample_quality(table, values)


def diagnose(
    runner: Runner,
    study: Study,
    estimates: Sequence[Estimate],
    row_scores: Sequence[RowScores],
    tests: Sequence[GeneTests],
) -> Iterator[Diagnostics]:
    columns, options, hashes = study.columns, study.options, study.row_hashes
    selections = [
        _Scores(study, each, scores.latent, hashes) for each, scores in zip(estimates, row_scores, strict=True)
    ]
    matrices, normalisers = zip(*(study.fitted_rows(each.group) for each in estimates), strict=True)
    # A table of samples needs every row; the relations need only those of the chosen cells.
    wanted = [
        np.arange(len(g.group.design.rows)) if len(g.group.design.rows) <= _MOST_SAMPLES else g.rows for g in selections
    ]
    rows = [selection.group.design.rows[positions] for selection, positions in zip(selections, wanted, strict=True)]
    found = read_rows(runner, matrices[0], rows, normalisers, "Checking samples")
    for selection, positions, values in zip(selections, wanted, found, strict=True):
        selection.expression = dense(values[:, selection.top])[np.searchsorted(positions, selection.positions)]

    used = {*design_columns(options), options.sample, TOTAL_COLUMN}
    ours = slots_of_all_fits(columns.dataset)
    names = [name for name in columns.names if name not in used and f"obs/{name}" not in ours][:_MOST_COLUMNS]
    tables: list[tuple[list, list]] = [([], []) for _ in selections]

    def add(index: int, name: str, values: pd.Series, may_drive: bool) -> None:
        if (encoded := as_columns(values)) is not None:
            for table, more in zip(tables[index], _relate(selections[index], name, encoded, may_drive), strict=True):
                table += more

    for index, selection in enumerate(selections):
        for name, values in _own_columns(selection).items():
            add(index, name, pd.Series(values), may_drive=False)
        for name, values in zip(options.response, selection.group.design.responses[selection.positions].T, strict=True):
            add(index, name, pd.Series(values), may_drive=False)
    for name in names:
        with suppress(ClrseqError, TypeError, ValueError):  # a column that the fit does not use may hold anything
            column = columns.typed(name)
            for index, selection in enumerate(selections):
                add(index, name, column.iloc[selection.cells], may_drive=True)

    for estimate, (relations, drivers), values in zip(estimates, tables, found, strict=True):
        is_whole = values.shape[0] == len(estimate.group.design.rows) and estimate.pool_means is None
        yield Diagnostics(
            dimensions=pd.DataFrame(relations, columns=["dimension", "column", "r2", "pval"]).astype(
                {"r2": float, "pval": float}
            ),
            drivers=pd.DataFrame(drivers, columns=["column", "drives", "r2"])
            .astype({"r2": float})
            .sort_values("r2", ascending=False),
            depth=depth_links(estimate.group, options.response, options.groupby),
            samples=_sample_table(study, estimate, dense(values) if is_whole else np.empty(0)),
        )
