"""Measures of how well predictions agree with what was observed, each with a confidence interval.

`clusters` codes rows that come from one sample, and is None where each row is independent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri, stdtrit

from ...core.arrays import Array, orthonormal, with_intercept
from ...linear_model.cox import CoxModel, concordance


class Interval(NamedTuple):
    value: float
    lower: float
    upper: float

    def named(self, name: str) -> dict[str, float]:
        return {name: float(self.value), f"{name}_lower": float(self.lower), f"{name}_upper": float(self.upper)}


def _clustered_reach(influence: Array, clusters: Array, level: float) -> float:
    """Half an interval's width, from how far each row moves the estimate."""
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1], influence)
    if len(sums) < 2:
        return np.inf
    return float(stdtrit(len(sums) - 1, (1 + level) / 2) * np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)))


def correlation(
    observed: Array, predicted: Array, level: float, clusters: Array | None = None, given: Array | None = None
) -> Interval:
    """Pearson's r, or the partial one beyond the columns of `given`, with Fisher's interval."""
    basis = orthonormal(with_intercept(np.empty((len(observed), 0)) if given is None else given))
    both = np.column_stack([observed, predicted])
    left = both - basis @ (basis.T @ both)
    lengths = np.linalg.norm(left, axis=0)
    if (lengths <= 1e-12 * np.linalg.norm(both, axis=0)).any():
        return Interval(0.0, -1.0, 1.0)
    x, y = (left / lengths).T
    r = float(np.clip(x @ y, -1 + 1e-15, 1 - 1e-15))
    df = len(observed) - basis.shape[1] - 2
    reach = ndtri((1 + level) / 2) / np.sqrt(df) if df > 0 else np.inf
    if clusters is not None:
        reach = max(reach, _clustered_reach((x * y - r * (x * x + y * y) / 2) / (1 - r * r), clusters, level))
    return Interval(r, np.tanh(np.arctanh(r) - reach), np.tanh(np.arctanh(r) + reach))


def _share_of_pairs(share: float, reach: float, n_disjoint: int, level: float) -> Interval:
    """Formed on the logit scale, which keeps it between 0 and 1 and holds its level in small cohorts."""
    if 0 < share < 1:
        ends = expit(logit(share) + np.array([-reach, reach]) / (share * (1 - share)))
        return Interval(share, *ends)
    # A perfect order shows no error. It needs each of some pairs that share no case to come out right.
    bound = ((1 - level) / 2) ** (1 / n_disjoint)
    return Interval(share, bound, 1.0) if share == 1 else Interval(share, 0.0, 1 - bound)


def auc(is_high: Array, predicted: Array, level: float, clusters: Array | None = None) -> Interval:
    """The area under the ROC curve, with DeLong's standard error."""
    scores = pd.Series(predicted)
    others_below = (scores.rank() - scores.groupby(is_high).rank()).to_numpy()
    n_own = np.where(is_high, is_high.sum(), (~is_high).sum())
    below = others_below / (len(is_high) - n_own)
    placements = np.where(is_high, below, 1 - below)
    area = float(placements[is_high].mean())
    if n_own.min() < 2:
        return Interval(area, 0.0, 1.0)
    reach = ndtri((1 + level) / 2) * np.sqrt(((placements - area) ** 2 / (n_own * (n_own - 1))).sum())
    n_disjoint = int(n_own.min())
    if clusters is not None:
        reach = max(reach, _clustered_reach((placements - area) / n_own, clusters, level))
        n_disjoint = min(n_disjoint, len(np.unique(clusters)))
    return _share_of_pairs(area, reach, n_disjoint, level)


def harrell_c(risk: Array, time: Array, event: Array, level: float) -> Interval:
    share, se = concordance(risk, time, event)
    if np.isnan(share):
        return Interval(np.nan, np.nan, np.nan)
    return _share_of_pairs(share, ndtri((1 + level) / 2) * se, min(int(event.sum()), len(risk) // 2), level)


def hazard_ratio(risk: Array, time: Array, event: Array, covariates: Array, level: float) -> Interval:
    """For each standard deviation of the risk, in a Cox model with the covariates."""
    found = CoxModel(time, event, covariates).add_each(risk[:, None])
    ends = found.effect[0] + np.array([0, -1, 1]) * ndtri((1 + level) / 2) * found.se[0]
    return Interval(*np.exp(np.clip(ends * risk.std(), -700, 700)))
