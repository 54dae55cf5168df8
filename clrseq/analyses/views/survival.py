"""What Kaplan-Meier curves are drawn by."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...linear_model.kaplan_meier import curves_by_score
from ...results.record import Record
from .gene_values import GeneValues


def heldout_risks(fit: Record) -> pd.DataFrame:
    """Each held-out case's `risk` from all variation, with its `time` and `event`."""
    assert fit.survival
    risks = fit.heldout[["name", "total"]].rename(columns={"total": "risk"})
    # Names may repeat, and then the two tables have them in one order.
    risks, outcomes = (
        each.astype({"name": str}).assign(repeat=lambda rows: rows.groupby("name").cumcount())
        for each in (risks, fit.survival.cases)
    )
    return risks.merge(outcomes, on=["name", "repeat"])


def expression_groups(values: GeneValues) -> Array:
    """Rows × genes: 0 for the cases with the lowest values, up to 1 or 2, as `curves_by_score` parts them. Else -1."""
    known = pd.DataFrame(np.where(np.isnan(values.column("time"))[:, None], np.nan, values.measured))
    counts = known.count().to_numpy()
    parts = {n: len(curves_by_score(np.arange(n), np.ones(n), np.ones(n))) for n in np.unique(counts[counts > 0])}
    groups = np.array([parts.get(n, 0) for n in counts]) * (known.rank().to_numpy() - 0.5) // np.maximum(counts, 1)
    return np.nan_to_num(groups, nan=-1).astype(int)
