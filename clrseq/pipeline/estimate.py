"""Fitting each group's model, with its gene scores and its held-out R²."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import UnfittableError
from ..feedback import track
from ..model import dimensions, em
from ..model.dimensions import Setting
from ..model.problem import pose
from ..model.scores import gene_scores
from ..model.solver import Model, solve
from ..options import FitOptions
from ..passes.runner import Runner
from ..resampling.folds import Folds, HeldOut, validate
from ..resampling.selection import GRID
from ..resources import threads_for
from .cross_validation import FIT_FOLDS, SELECTION_FOLDS, cross_validate, fold_request, folds_of
from .gather import gather
from .prepare import Plan, Prepared, skip


@dataclass(frozen=True)
class Estimate:
    plan: Plan
    model: Model
    solution: em.Solution
    at_floor: list[str]
    case_mean: Array
    scores: list[dict[str, Array]]
    fold: Array
    heldout: HeldOut
    cv: dict[str, Any] | None
    notes: list[str]


def _estimate(plan: Plan, fold: Array, folds: Folds, options: FitOptions) -> Estimate:
    moments = folds.study.moments()
    problem, offsets = pose(moments, alpha=options.alpha, center=options.center)
    heldout, cv, notes = None, None, []
    if options.dims == "auto":
        dimensions.resolve(problem, 1, options.shared_dims)
        selection, cv = cross_validate(folds, problem, GRID, options.shared_dims, [options.alpha], options.response)
        dims, heldout = selection.chosen.dims, selection.nested
        dims = dimensions.resolve(problem, dims.specific, options.shared_dims or dims.shared)
    else:
        dims = dimensions.resolve(problem, options.dims, options.shared_dims)
        shrunk = dims.specific if options.shared_dims is not None else min(dims)
        if options.dims is None and shrunk < dimensions.DEFAULT_DIMS:
            notes.append(
                f"The default of {dimensions.DEFAULT_DIMS} dimensions of each kind is cut to {dims.shared} shared and "
                f"{dims.specific} case-specific for a study of this size. Give --dims to choose."
            )
    solution = solve(problem, dims, seed=options.seed)
    found = solution.parameters
    scores = gene_scores(found, moments, moments if folds.units is folds.study else folds.units.moments())
    at_floor, case_mean = em.floors_reached(problem, found), moments.case_mean
    del moments, problem  # the folds need room for Gram matrices of their own
    try:
        heldout = heldout or validate(folds, Setting(dims, options.alpha), track)
    except UnfittableError:
        heldout = HeldOut([], np.full(len(options.response), np.nan))
    return Estimate(plan, Model(found, offsets), solution, at_floor, case_mean, scores, fold, heldout, cv, notes)


def estimate_all(runner: Runner, prepared: Prepared, options: FitOptions) -> list[Estimate]:
    """Groups that cannot be fitted are added to `prepared.skipped`."""
    most = SELECTION_FOLDS if options.dims == "auto" else FIT_FOLDS
    requests = [
        fold_request(plan.cohort, plan.normaliser, len(plan.genes), plan.density, plan.cohort.folds(most, options.seed))
        for plan in prepared.plans
    ]
    estimates, studies = [], gather(runner, prepared.matrix, requests)
    for plan, request in zip(prepared.plans, requests, strict=True):
        folds = folds_of(plan.cohort, next(studies), request.block, options.center, options.seed)
        try:
            with threads_for(len(request.rows) * request.n_genes):
                estimates.append(_estimate(plan, request.block, folds, options))
        except UnfittableError as error:
            skip(prepared.skipped, plan.group, error, options)
        del folds
    return estimates
