"""How predictions compare with a new cohort's observed response."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Array
from ..feedback import counted
from ..predictors.links import area_under_curve

_FEWEST_CASES = 3


def validation(table: pd.DataFrame, samples: Array | None) -> dict[str, float] | None:
    """`samples` codes the rows whose response belongs to a sample; r and R² are then those of the samples' means."""
    known = (table["observed"].notna() & table["predicted"].notna()).to_numpy()
    rows = table[known]
    units = rows if samples is None else rows.groupby(samples[known]).mean(numeric_only=True)
    observed, predicted = units["observed"].to_numpy(), units["predicted"].to_numpy()
    if len(units) < _FEWEST_CASES or not observed.std():
        return None
    found = {
        "cases": len(units),
        "r": float(np.corrcoef(observed, predicted)[0, 1]) if predicted.std() else 0.0,
        "r2": float(1 - np.mean((observed - predicted) ** 2) / observed.var()),
        "coverage": float(rows["observed"].between(rows["lower"], rows["upper"]).mean()),
    }
    if len(np.unique(observed)) == 2:
        found["auc"] = area_under_curve(predicted, observed == observed.max())
    return found


def validation_text(name: str, found: dict[str, float], level: float) -> str:
    auc = f", AUC = {found['auc']:.2f}" if "auc" in found else ""
    return (
        f"Against the observed {name} of {counted(found['cases'], 'case')}: r = {found['r']:.2f}, R² = "
        f"{found['r2']:.2f}"
        f"{auc}, and {found['coverage']:.0%} lie inside their {100 * level:g}% intervals."
    )
