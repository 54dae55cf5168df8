"""How predictions compare with a new cohort's observed response."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...contrastive.predictors.links import area_under_curve
from ...core.arrays import Array
from ...core.notices import counted
from ...results.record import Record
from ...study.preprocess.signatures import name_hashes

_FEWEST_CASES = 3
_FAIR_R = 0.3
# R² would be r² if the predictions had the right mean and spread.
_LOST_R2 = 0.4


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


def level_warning(found: dict[str, float], fitted: str, observed: str, recentred: bool) -> str | None:
    """For predictions that are in the right order, but at the wrong level."""
    if found["r"] < _FAIR_R or found["r"] ** 2 - found["r2"] < _LOST_R2:
        return None
    advice = "" if recentred else " If the cohorts were measured differently, give --recenter controls."
    if observed != fitted:
        advice += f" R² and coverage mean nothing unless {observed} is on the scale of {fitted}; r holds either way."
    return f"The predictions follow the order of {observed} much better than its level.{advice}"


def overlap_warning(fits: Sequence[Record], names: pd.Index) -> str | None:
    witnesses = [fit.witness for fit in fits]
    if names.astype(str).str.isdigit().all():
        return None
    fitted = np.concatenate([each.rows[each.is_case] for each in witnesses])
    if not (count := int(np.isin(name_hashes(names), fitted).sum())):
        return None
    return (
        f"The new data has the names of {count:,} of the fitted cases' rows. If they are the same, this comparison "
        "flatters the model, and `clrseq summary` has the honest, held-out figures."
    )
