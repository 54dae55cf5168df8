"""From each row's held-out predictions to the table of them, and to each model's accuracy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..design.families import family_of
from ..options.choices import Family
from ..options.fitting import FitOptions
from ..predictors.accuracy import Accuracy, cross_fitted, within_unseen_levels
from ..predictors.links import Link, area_under_curve, deviance_explained, working_response
from ..record.record import combined
from ..record.sections import Predictors
from .estimate import Estimate
from .row_scores import RowScores

_MOST_HELDOUT_ROWS = 20_000


def _response_results(
    estimate: Estimate, scores: RowScores, response: int, asked: Family
) -> tuple[pd.DataFrame, Accuracy]:
    design = estimate.plan.design
    rows = np.flatnonzero(~np.isnan(design.responses[:, response]))
    observed, fold, family = (
        design.responses[rows, response],
        estimate.fold[rows],
        family_of(design.responses[:, response], asked),
    )
    units = len(np.unique(design.units.codes[rows]))
    if not estimate.heldout.models:
        table = pd.DataFrame({"name": np.empty(0, str), "observed": [], "predicted": [], "total": []})
        return table, Accuracy(units=units, link=Link("gaussian"))

    targets = observed, working_response(observed, family)
    (contrastive, spent), (linear, _) = (
        within_unseen_levels(scores.heldout[rows, response, model], targets[model], design.covariates[rows], fold)
        for model in range(2)
    )
    errors = [
        np.sqrt(((a - b) ** 2).sum() / max(len(rows) - spent, 1))
        for a, b in zip((contrastive, linear), targets, strict=True)
    ]
    link, expected = (Link(family), linear) if family == "gaussian" else cross_fitted(linear, observed, fold, family)
    table = pd.DataFrame(
        {
            "name": design.names[rows],
            "observed": observed,
            "predicted": contrastive,
            "linear": linear,
            "expected": expected,
        }
    )
    if design.judged_by_means:
        table = (
            table.assign(name=design.units.take(rows).texts())
            .groupby("name", as_index=False)
            .agg({"observed": "first", "predicted": "mean", "linear": "mean", "expected": "mean"})
        )
    total, shared = estimate.ridges.r_squared[:, response]
    accuracy = Accuracy(
        heldout_r2_total=total,
        heldout_r2_shared=shared,
        error_clr=errors[0],
        error_total=errors[1],
        units=units,
        link=link,
    )
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    if family == "binomial":
        is_high = observed == link.high
        auc = area_under_curve(table["linear"].to_numpy(), is_high)
        accuracy = replace(accuracy, auc=auc, brier=float(np.mean((expected - is_high) ** 2)))
    elif family == "poisson":
        accuracy = replace(accuracy, deviance_explained=deviance_explained(expected, observed, observed.mean()))
    total_column = table["expected" if family == "poisson" else "linear"]
    return table[["name", "observed", "predicted"]].assign(total=total_column).astype({"name": str}), accuracy


def heldout_results(estimate: Estimate, scores: RowScores, options: FitOptions) -> tuple[pd.DataFrame, Predictors]:
    """The table has a row for each unit that was judged; or a random selection, when there are very many."""
    tables, accuracies = [], []
    for index, name in enumerate(options.response):
        table, accuracy = _response_results(estimate, scores, index, options.family)
        if len(table) > _MOST_HELDOUT_ROWS:
            table = table.sample(_MOST_HELDOUT_ROWS, random_state=options.seed).sort_index()
        table.insert(3, "response", name)
        tables.append(table)
        accuracies.append(accuracy)
    weights, intercepts = estimate.ridges.total
    return combined(tables), Predictors(weights=weights, intercepts=intercepts, accuracy=accuracies)
