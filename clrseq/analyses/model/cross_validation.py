"""A design's moments by fold, and the choice of dimensions on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ...contrastive.dimensions import Setting, comfortable
from ...contrastive.predictors.baselines import baseline_r_squared
from ...contrastive.problem import Problem, pose
from ...contrastive.resampling.folds import Folds
from ...contrastive.resampling.selection import Selection, candidate_dims, select, shared_dims_by_likelihood
from ...core.arrays import Array
from ...io.passes.runner import Runner
from ...results.reopening import FittedData
from ...results.sections import CrossValidation
from ...study.design.design import Design
from ...study.gather import Gathered, study_of_means

FIT_FOLDS = 5
SELECTION_FOLDS = 10


def folds_of(design: Design, gathered: Gathered, fold: Array, center: bool, seed: int) -> Folds:
    units = study_of_means(design, gathered, fold) if design.judged_by_means else gathered.blocks
    return Folds(gathered.blocks, units, int(fold[design.is_case].max()) + 1, center, seed)


def cross_validate(
    folds: Folds,
    problem: Problem,
    grid: Sequence[int],
    shared: int | None,
    alphas: Sequence[float],
    responses: Sequence[str],
) -> tuple[Selection, CrossValidation]:
    """Choose the shared dimensions by held-out likelihood, then the rest by held-out R²."""
    if shared is None and problem.background:
        shared = shared_dims_by_likelihood(folds, comfortable(problem, max(grid)).shared)
    candidates = candidate_dims(problem, grid, shared)
    selection = select(folds, [Setting(dims, alpha) for dims in candidates for alpha in alphas])
    components = sorted({dims.specific for dims in candidates})
    training, heldout = baseline_r_squared(folds, components)

    rows: list[tuple] = [
        ("clr", each.dims.specific, each.dims.shared, each.alpha, *r_squared, each == selection.chosen)
        for each, *r_squared in zip(
            selection.settings, selection.training_r_squared, selection.heldout_r_squared, strict=True
        )
    ]
    rows += [
        ("pca" if count else "ridge", count, None, None, *r_squared, False)
        for count, *r_squared in zip([*components, None], training, heldout, strict=True)
    ]
    table = pd.DataFrame(
        [(*row[:4], row[4][i], row[5][i], row[6], name) for i, name in enumerate(responses) for row in rows],
        columns=["method", "dims", "shared_dims", "alpha", "train_r2", "heldout_r2", "chosen", "response"],
    )
    return selection, CrossValidation(
        table=table.astype({"dims": float, "shared_dims": float, "alpha": float}),
        folds=folds.count,
        dims=selection.chosen.dims.specific,
        shared_dims=selection.chosen.dims.shared,
        alpha=selection.chosen.alpha,
        nested_r2=selection.nested.r_squared,
    )


def compare_dimensions(
    runner: Runner,
    fitted: FittedData,
    *,
    grid: Sequence[int],
    shared: int | None,
    alphas: Sequence[float],
    count: int,
    seed: int,
) -> CrossValidation:
    """On the rows of a stored fit. With no `alphas`, the fit's own."""
    fit, fold = fitted.fit, fitted.design.folds(count, seed)
    weights = list(dict.fromkeys(alphas)) or [fit.setting.alpha]
    folds = folds_of(fitted.design, fitted.gather(runner, fold), fold, fit.params.center, seed)
    problem = pose(folds.study.moments(), alpha=max(weights), center=fit.params.center)[0]
    return replace(cross_validate(folds, problem, grid, shared, weights, fit.responses)[1], seed=seed)
