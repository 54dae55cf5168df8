"""From a group's estimates to its record."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..analyses.genes.driver import TestedGenes
from ..analyses.model.estimate import Estimate
from ..analyses.model.heldout import heldout_results
from ..analyses.model.row_scores import RowScores
from ..io.passes.stream import Piece
from ..results.columns import FIRST_NAMES
from ..results.contrastive_expression import Contraster, design_subset
from ..results.diagnostics import Diagnostics
from ..results.record import Provenance, Record, combined
from ..results.sections import DesignSummary, PooledSamples, Survival, Witness
from ..study.design.design import Design
from ..study.study import GroupStudy, Pooled, Study


def _reason_table(counts: dict[str, int]) -> pd.DataFrame:
    return pd.DataFrame(
        {"reason": pd.Series(list(counts), dtype=object), "count": np.array(list(counts.values()), int)}
    )


def _design_summary(study: Study, group: GroupStudy) -> DesignSummary:
    design, n_cells = group.design, study.table.n_cells
    cells = np.ones(len(design.rows), int) if n_cells is None else n_cells[design.rows]
    return DesignSummary(
        unit=design.unit,
        response_by_sample=design.unit == "samples",
        sample_names=list(design.samples.names) if design.samples else [],
        left_out=_reason_table(study.table.left_out_of(group.index)),
        genes_dropped=_reason_table(group.genes_dropped),
        cases=int(design.is_case.sum()),
        controls=int((~design.is_case).sum()),
        case_cells=int(cells[design.is_case].sum()),
        control_cells=int(cells[~design.is_case].sum()),
        case_samples=design.n_units(cases=True),
        control_samples=design.n_units(cases=False),
    )


def _pooled_samples(pooled: Pooled, estimate: Estimate, scores: RowScores) -> PooledSamples:
    group, design, shared = estimate.group, estimate.group.design, estimate.model.parameters.S.shape[1]
    contraster = Contraster(estimate.model, group.normaliser(group.genes), np.arange(len(group.genes)), design)
    piece = Piece(0, design.rows, design_subset(design).columns, pooled.bulk.values[design.rows])
    expression, contrastive = contraster.both(piece)
    return PooledSamples(
        obs=pd.DataFrame({"sample": design.names, "case": design.is_case, "n_cells": pooled.bulk.n_cells[design.rows]}),
        design=design.packed(),
        expression=expression,
        contrastive=contrastive,
        scores=scores.latent[:, shared:],
        shared_scores=scores.latent[:, :shared],
        predicted=scores.predicted,
    )


def _survival(study: Study, design: Design) -> Survival | None:
    units = design.pooled if design.has_replicates else design
    if units.event is None:
        return None
    cases = pd.DataFrame({"name": units.names.astype(str), "time": units.time, "event": units.event == 1})
    return Survival(event_labels=study.table.event_labels, cases=cases[units.is_case].reset_index(drop=True))


def _fitted_scores(estimate: Estimate, tested: TestedGenes, responses: Sequence[str]) -> pd.DataFrame:
    places, tables = np.searchsorted(tested.columns, estimate.group.genes), []
    for index, (name, scores) in enumerate(zip(responses, estimate.scores, strict=True)):
        tests = tested.tests.table.iloc[index * len(tested.columns) + places]
        tables.append(tests.assign(**scores, response=name)[["gene", *FIRST_NAMES, "response"]])
    return combined(tables)


def record_of(
    header: Provenance,
    key: str,
    study: Study,
    estimate: Estimate,
    scores: RowScores,
    tested: TestedGenes,
    diagnostics: Diagnostics,
    witness: Witness,
) -> Record:
    group, solution, options = estimate.group, estimate.solution, header.params
    heldout, predictors = heldout_results(estimate, scores, study.families, options)
    return Record(
        **vars(header),
        key=key,
        group=study.table.groups.names[group.index] if options.split_by else None,
        **vars(estimate.model.parameters),
        offsets=estimate.model.offsets,
        log_likelihood=solution.log_likelihood,
        converged=solution.converged,
        steps=solution.steps,
        at_floor=estimate.at_floor,
        heldout_r2=estimate.heldout.r_squared,
        heldout_folds=len(estimate.heldout.models),
        heldout=heldout,
        genes=pd.DataFrame({"gene": study.genes.names[group.genes], "gene_id": study.genes.ids[group.genes]}),
        scores=_fitted_scores(estimate, tested, options.response),
        preprocessing=estimate.preprocessing,
        covariates=group.encodings,
        response_levels=study.table.response_levels,
        design=_design_summary(study, group),
        warnings=group.warnings,
        samples=_pooled_samples(study.pooled, estimate, scores) if study.pooled else None,
        survival=_survival(study, group.design),
        gene_tests=tested.tests,
        predictors=predictors,
        diagnostics=diagnostics,
        witness=witness,
        cv=estimate.cv,
    )
