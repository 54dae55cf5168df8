"""A cohort's moments by fold, and the choice of dimensions on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..arrays import Array
from ..design.design import Design
from ..feedback import track
from ..model.dimensions import Setting, comfortable
from ..model.problem import Problem
from ..predictors.baselines import baseline_r_squared
from ..preprocess.normalise import Normaliser
from ..record.record import by_response
from ..resampling.folds import Folds
from ..resampling.selection import Selection, candidate_dims, select, shared_dims_by_likelihood
from .gather import Gathered, Request

FIT_FOLDS = 5
SELECTION_FOLDS = 10


def fold_request(cohort: Design, normaliser: Normaliser, n_genes: int, density: float, fold: Array) -> Request:
    return Request(
        cohort.rows,
        normaliser,
        n_genes,
        density,
        cohort.responses,
        cohort.covariates,
        fold,
        cohort.case_sample,
    )


def folds_of(cohort: Design, gathered: Gathered, fold: Array, center: bool, seed: int) -> Folds:
    units = gathered.study if gathered.unit_means is None else cohort.sample_study(gathered.unit_means, fold)
    return Folds(gathered.study, units, int(fold[cohort.is_case].max()) + 1, center, seed)


def cross_validate(
    folds: Folds,
    problem: Problem,
    grid: Sequence[int],
    shared: int | None,
    alphas: Sequence[float],
    responses: Sequence[str],
) -> tuple[Selection, dict[str, Any]]:
    """Choose the shared dimensions by held-out likelihood, then the rest by held-out R²."""
    if shared is None and problem.background:
        shared = shared_dims_by_likelihood(folds, comfortable(problem, max(grid)).shared)
    candidates = candidate_dims(problem, grid, shared)
    selection = select(folds, [Setting(dims, alpha) for dims in candidates for alpha in alphas], track)
    components = sorted({dims.specific for dims in candidates})
    training, heldout = baseline_r_squared(folds, components, track)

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
    return selection, {
        "table": table.astype({"dims": float, "shared_dims": float, "alpha": float}),
        "folds": folds.count,
        "dims": selection.chosen.dims.specific,
        "shared_dims": selection.chosen.dims.shared,
        "alpha": selection.chosen.alpha,
        "nested_r2": by_response(selection.nested.r_squared),
    }
