"""Whether sequencing depth, or the number of cells, follows the response or the group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...linear_model import fit, t_test
from ...study.design.pools import means_by_unit
from ...study.study import GroupStudy

_CLEAR_PVAL = 0.01
_CLEAR_R = 0.3
# Less of a spread than this, in logs, cannot bias the values.
_LEAST_SPREAD = 0.02
_FEWEST_UNITS_FOR_CUBIC = 20


def depth_measure(group: GroupStudy) -> tuple[str, Array]:
    """Its name, and each row's log. Values that are not counts show their depth in how many genes they have."""
    if group.preprocessing.scale == "counts":
        return "depth", np.log(group.facts.depth)
    return "detected", np.log(np.maximum(group.facts.detected, 1))


def _link(logs: Array, variable: Array, covariates: Array) -> tuple[float, float]:
    """The partial correlation, and its p-value."""
    known = ~np.isnan(variable)
    if logs[known].std() < _LEAST_SPREAD:
        return 0.0, 1.0
    test = t_test(fit(logs[known, None], variable[known], covariates=covariates[known]))
    return float((test.t / np.sqrt(test.t**2 + test.df))[0]), float(test.pval[0])


def depth_links(group: GroupStudy, responses: Sequence[str], groupby: str) -> pd.DataFrame:
    design, rows = group.design, []
    name, logs = depth_measure(group)
    for column, variable in zip([*responses, groupby], [*design.responses.T, 1.0 * design.is_case], strict=True):
        measures, covariates = {name: logs}, design.covariates
        if design.judged_by_means or (design.has_replicates and column == groupby):
            means = means_by_unit(np.column_stack([logs, variable]), design.pool)
            measures = {name: means[:, 0], "cells": np.log(np.bincount(design.pool))}
            variable, covariates = means[:, 1], design.pooled.covariates
        rows += [(measure, column, *_link(values, variable, covariates)) for measure, values in measures.items()]
    table = pd.DataFrame(rows, columns=["measure", "column", "r", "pval"])
    return table[(table["pval"] < _CLEAR_PVAL) & (table["r"].abs() > _CLEAR_R)].reset_index(drop=True)


def r_squared_beyond_depth(observed: Array, predicted: Array, logs: Array, covariates: Array) -> Array:
    """For each column of predictions. NaN unless depth follows the response, when a model may only be reading it."""
    if not _link(logs, observed, covariates)[1] < 0.05:
        return np.full(predicted.shape[1], np.nan)
    powers = np.vander(logs - logs.mean(), 4 if len(logs) >= _FEWEST_UNITS_FOR_CUBIC else 2)[:, :-1]
    left = fit(np.column_stack([observed, observed[:, None] - predicted]), powers, covariates=covariates).variance
    return 1 - left[1:] / max(left[0], 1e-100)
