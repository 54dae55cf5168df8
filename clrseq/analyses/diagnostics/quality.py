"""Samples whose depth, detected genes or expression stand apart from the rest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Array, robust_z

_OUTLIER_Z = 3.5


def sample_quality(table: pd.DataFrame, expression: Array) -> pd.DataFrame:
    """Adds `distance` from the typical sample of the same role, and in `outlier` what is wrong, if anything."""
    roles, centred = (table["role"] == "case").to_numpy(), expression.copy()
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
