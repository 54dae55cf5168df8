"""From each row's held-out predictions to the table of them, and to each model's accuracy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...contrastive.predictors.accuracy import Accuracy, cross_fitted, within_unseen_levels
from ...contrastive.predictors.links import Link, area_under_curve, deviance_explained, working_response
from ...core.arrays import Array, mean_by
from ...core.options.choices import Family
from ...core.options.fitting import FitOptions
from ...linear_model.cox import concordance
from ...results.record import combined
from ...results.sections import Predictors
from ...study.design.design import Design
from ...study.study import GroupStudy
from ..diagnostics.depth import depth_measure, r_squared_beyond_depth
from .estimate import Estimate
from .row_scores import RowScores

_MOST_HELDOUT_ROWS = 20_000


def _by_unit(design: Design, rows: Array, **columns: Array) -> pd.DataFrame:
    if not design.judged_by_means:
        return pd.DataFrame({"name": design.names[rows], **columns})
    table = pd.DataFrame({"name": design.units.take(rows).texts(), **columns})
    return table.groupby("name", as_index=False).agg(dict.fromkeys(columns, "mean") | {"observed": "first"})


def _with_checks(accuracy: Accuracy, group: GroupStudy, rows: Array, columns: Array) -> Accuracy:
    """Adds R² beyond depth, and concordance. `columns` holds the response, and the two models' predictions."""
    design = group.design
    _, first, unit = np.unique(
        design.pool[rows] if design.judged_by_means else rows, return_index=True, return_inverse=True
    )
    logs = depth_measure(group)[1][rows]
    means = mean_by(unit, len(first), np.column_stack([columns, logs, design.covariates[rows]]))
    predicted = means[:, 1:3]
    beyond = r_squared_beyond_depth(means[:, 0], predicted, means[:, 3], means[:, 4:])
    accuracy = replace(accuracy, beyond_depth_clr=beyond[0], beyond_depth_total=beyond[1])
    if design.time is None or design.event is None:
        return accuracy
    clr, total = (concordance(risk, design.time[rows[first]], design.event[rows[first]] == 1) for risk in predicted.T)
    return replace(accuracy, concordance_clr=clr[0], concordance_total=total[0], concordance_se=total[1])


def _response_results(
    estimate: Estimate, scores: RowScores, response: int, family: Family
) -> tuple[pd.DataFrame, Accuracy]:
    design = estimate.group.design
    rows = np.flatnonzero(~np.isnan(design.responses[:, response]))
    observed, fold = design.responses[rows, response], estimate.fold[rows]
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
    table = _by_unit(design, rows, observed=observed, predicted=contrastive, linear=linear, expected=expected)
    total, shared = estimate.ridges.r_squared[:, response]
    accuracy = Accuracy(
        heldout_r2_total=total,
        heldout_r2_shared=shared,
        error_clr=errors[0],
        error_total=errors[1],
        units=units,
        link=link,
    )
    accuracy = _with_checks(accuracy, estimate.group, rows, np.column_stack([targets[1], contrastive, linear]))
    judged = table
    if spent and family != "gaussian":
        # Predictions that were moved to their own level's mean have seen the answer, and these have no baseline.
        unaided = scores.heldout[rows, response, 1]
        judged = _by_unit(
            design, rows, observed=observed, linear=unaided, expected=cross_fitted(unaided, observed, fold, family)[1]
        )
    observed, expected = judged["observed"].to_numpy(), judged["expected"].to_numpy()
    if family == "binomial":
        is_high = observed == link.high
        auc = area_under_curve(judged["linear"].to_numpy(), is_high)
        accuracy = replace(accuracy, auc=auc, brier=float(np.mean((expected - is_high) ** 2)))
    elif family == "poisson":
        accuracy = replace(accuracy, deviance_explained=deviance_explained(expected, observed, observed.mean()))
    total_column = table["expected" if family == "poisson" else "linear"]
    return table[["name", "observed", "predicted"]].assign(total=total_column).astype({"name": str}), accuracy


def heldout_results(
    estimate: Estimate, scores: RowScores, families: Sequence[Family], options: FitOptions
) -> tuple[pd.DataFrame, Predictors]:
    """The table has a row for each unit that was judged; or a random selection, when there are very many."""
    tables, accuracies = [], []
    for index, name in enumerate(options.response):
        table, accuracy = _response_results(estimate, scores, index, families[index])
        if len(table) > _MOST_HELDOUT_ROWS:
            table = table.sample(_MOST_HELDOUT_ROWS, random_state=options.seed).sort_index()
        table.insert(3, "response", name)
        tables.append(table)
        accuracies.append(accuracy)
    weights, intercepts = estimate.ridges.total
    return combined(tables), Predictors(weights=weights, intercepts=intercepts, accuracy=accuracies)
