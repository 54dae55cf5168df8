"""Fitting each group's model and the predictors beside it, on all rows and without each fold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...contrastive import dimensions, em
from ...contrastive.blocks import RowBlocks
from ...contrastive.dimensions import Setting
from ...contrastive.fitted import Model, Predictor
from ...contrastive.moments import Moments, StudyMoments
from ...contrastive.predictors.links import working_response
from ...contrastive.predictors.ridge import total_and_shared
from ...contrastive.problem import pose
from ...contrastive.resampling.folds import Folds, HeldOut, validate
from ...contrastive.resampling.selection import GRID
from ...contrastive.scores import model_scores
from ...contrastive.solver import solve
from ...core.arrays import Array
from ...core.errors import ClrseqError, UnfittableError
from ...core.notices import track
from ...core.options.fitting import FitOptions
from ...core.resources import threads_for
from ...io.passes.runner import Job, Runner
from ...results.sections import CrossValidation
from ...study.gather import Gathered, gather, request_for
from ...study.preprocess.normalise import KnownDepth
from ...study.preprocess.preprocessing import Preprocessing
from ...study.study import GroupStudy, Study, reason_to_skip
from .cross_validation import FIT_FOLDS, SELECTION_FOLDS, cross_validate, folds_of

_LEADING_GENES = 10
# On dense rows up to this size, BLAS threads gain little, and on a busy machine they cost fivefold.
_MOST_VALUES_ON_ONE_CORE = 10_000_000


@dataclass(frozen=True)
class FoldedRidges:
    total: Predictor
    by_fold: list[Predictor]  # the total model without each fold
    r_squared: Array  # held out: the total and the shared model × responses


@dataclass(frozen=True)
class Estimate:
    group: GroupStudy
    preprocessing: Preprocessing
    model: Model
    solution: em.Solution
    at_floor: list[str]
    scores: list[dict[str, Array]]
    fold: Array
    heldout: HeldOut
    ridges: FoldedRidges
    pool_means: Array | None
    cv: CrossValidation | None
    notes: list[str]

    @property
    def leading_genes(self) -> Array:
        """The columns of the matrix that lead the model's own orders: genes × responses."""
        orders = ("loading", "association", "weight")
        best = [[np.argsort(-np.abs(scores[by]))[:_LEADING_GENES] for by in orders] for scores in self.scores]
        return self.group.genes[np.reshape(best, (len(best), -1)).T]


def _ridges(folds: Folds, model: Model, heldout: HeldOut, family: str) -> FoldedRidges:
    if family == "poisson":
        assert isinstance(folds.units, RowBlocks)
        folds = replace(folds, units=replace(folds.units, responses=working_response(folds.units.responses, family)))
    by_fold, errors = [], []
    for fold, without in enumerate(track(heldout.models, "Fitting ridge regressions")):
        both = total_and_shared(folds.units.moments(folds.without(fold)), without.parameters.shared_basis())
        by_fold.append(both[0])
        errors.append(folds.errors(fold, both[:2]))
    r_squared = folds.r_squared(np.sum(errors, axis=0)) if errors else np.full((2, len(heldout.r_squared)), np.nan)
    return FoldedRidges(total_and_shared(folds.units.moments(), model.parameters.shared_basis())[0], by_fold, r_squared)


def _with_moments(preprocessing: Preprocessing, moments: StudyMoments) -> Preprocessing:
    parts = list(moments.parts.values())
    between = Moments.pool([part.without_scatter() for part in parts])
    squares = between.scatter.diagonal() + sum(part.scatter.diagonal() for part in parts)
    return replace(
        preprocessing,
        case_mean=moments.case_mean,
        control_mean=moments.background.mean if moments.background else None,
        spread=np.sqrt(np.maximum(squares, 0) / between.count),
    )


def _estimate(group: GroupStudy, fold: Array, gathered: Gathered, options: FitOptions) -> Estimate:
    folds = folds_of(group.design, gathered, fold, options.center, options.seed)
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
    model = Model(solution.parameters, offsets)
    scores, at_floor = model_scores(model.parameters, moments), em.floors_reached(problem, model.parameters)
    preprocessing = _with_moments(group.preprocessing, moments)
    del moments, problem  # the folds need room for Gram matrices of their own
    try:
        heldout = heldout or validate(folds, Setting(dims, options.alpha))
    except UnfittableError:
        heldout = HeldOut([], np.full(len(options.response), np.nan))
    return Estimate(
        group=group,
        preprocessing=preprocessing,
        model=model,
        solution=solution,
        at_floor=at_floor,
        scores=scores,
        fold=fold,
        heldout=heldout,
        ridges=_ridges(folds, model, heldout, options.family),
        pool_means=gathered.unit_means,
        cv=cv,
        notes=notes,
    )


def _estimate_or_reason(
    group: GroupStudy, fold: Array, gathered: Gathered, options: FitOptions, n_groups: int
) -> Estimate | str:
    values, blocks = len(fold) * len(group.genes), gathered.blocks
    is_dense = isinstance(blocks, RowBlocks) and isinstance(blocks.rows, np.ndarray)
    try:
        with (
            threads_for(0 if is_dense and values <= _MOST_VALUES_ON_ONE_CORE else values),
            em.expecting_fits(n_groups * (1 + FIT_FOLDS)),
        ):
            return _estimate(group, fold, gathered, options)
    except UnfittableError as error:
        return reason_to_skip(error, options)


def estimate_all(runner: Runner, study: Study) -> tuple[list[Estimate], dict[int, str]]:
    """The estimates, and for every other group the reason why it has none."""
    options, skipped = study.options, dict(study.skipped)
    most = SELECTION_FOLDS if options.dims == "auto" else FIT_FOLDS
    requests = []
    for group in study.groups:
        (matrix, normaliser), design = study.fitted_rows(group), group.design
        request = request_for(
            design, normaliser, len(group.genes), group.preprocessing.density, design.folds(most, options.seed)
        )
        # A count is fitted by its logarithm, which the moments do not hold.
        needs_rows = options.family == "poisson" and not design.judged_by_means
        requests.append(replace(request, form="rows") if needs_rows else request)

    def jobs() -> Iterator[Job[Estimate | str]]:
        studies = gather(runner, matrix, requests) if requests else iter(())
        for group, request in zip(study.groups, requests, strict=True):
            # The depths span every group's rows, and the model needs neither them nor the sums.
            light = replace(group, depth=KnownDepth(np.empty(0)), sums=None)
            run = partial(_estimate_or_reason, light, request.block, next(studies), options, len(requests))
            yield Job(run, request.bytes)
            del run

    estimates = []
    for group, found in zip(study.groups, runner.each(jobs(), len(requests), "Fitting groups"), strict=True):
        if isinstance(found, str):
            skipped[group.index] = found
        else:
            estimates.append(replace(found, group=group))
    if not estimates:
        labels = study.table.groups.names
        reasons = (f"\n  {labels[index]}: {why}" for index, why in sorted(skipped.items())[:10])
        raise ClrseqError(f"No group of {options.split_by!r} could be fitted.{''.join(reasons)}")
    return estimates, skipped
