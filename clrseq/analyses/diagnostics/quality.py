"""Samples whose depth, detected genes or expression stand apart from the rest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Array, Rows, dense, robust_z
from ...study.study import Study
from .selection import Selection

_OUTLIER_Z = 3.5


def _with_outliers(table: pd.DataFrame, expression: Array) -> pd.DataFrame:
    """Adds `distance` from the typical sample of the same role, and in `outlier` what is wrong, if anything."""
    roles = (table["role"] == "case").to_numpy()
    centred = expression.copy()
    for role in np.unique(roles):
        centred[roles == role] -= np.median(centred[roles == role], axis=0)
    distance = np.sqrt((centred**2).mean(axis=1))
    distance /= np.median(distance) or 1
    # The floors keep a very uniform study from turning slight differences into outliers.
    faults = {
        "low depth": -robust_z(np.log(table["depth"].clip(lower=1e-9).to_numpy(float)), roles, 0.3),
        "few genes": -robust_z(np.log(table["detected"].clip(lower=1).to_numpy(float)), roles, 0.08),
        "unusual expression": robust_z(np.log(distance + 1e-9), roles, 0.15),
    }
    reasons = [", ".join(name for name, z in faults.items() if z[row] > _OUTLIER_Z) for row in range(len(table))]
    return table.assign(distance=distance, outlier=np.array(reasons, dtype=object))


def sample_table(study: Study, selection: Selection, values: Rows, pool_means: Array | None) -> pd.DataFrame:
    """Depth and detected genes are those of a sample's median cell, or of the pseudobulk."""
    group = selection.group
    design, steps = group.design, group.preprocessing
    n_cells = study.table.n_cells
    table = pd.DataFrame(
        {
            "sample": design.units.texts().astype(str),
            "role": np.where(design.is_case, "case", "control"),
            "n_cells": 1 if n_cells is None else n_cells[design.rows].astype(int),
            "depth": group.facts.depth if steps.target_sum else np.nan,
            "detected": group.facts.detected.astype(float),
        }
    )
    if pool_means is not None:
        ways = {"sample": "first", "role": "first", "n_cells": "sum", "depth": "median", "detected": "median"}
        return _with_outliers(table.groupby(design.pool).agg(ways), pool_means)
    if not selection.is_whole or not (steps.rows_are_samples or design.samples):
        return table[:0].assign(distance=0.0, outlier="")
    return _with_outliers(table, dense(values))
