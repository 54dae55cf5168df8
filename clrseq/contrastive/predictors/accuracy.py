"""What held-out predictions say of each predictor: its errors, its link, and how well that does."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from ...core.arrays import Array, orthonormal, with_intercept
from ..resampling.folds import unseen_directions
from .links import Link, fit_link

_MOST_ROWS_FOR_LINK = 50_000


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """For one response."""

    heldout_r2_total: float = np.nan
    heldout_r2_shared: float = np.nan
    # Root mean square held-out errors for single rows; the total model's is on the scale that it was fitted on.
    error_clr: float = np.nan
    error_total: float = np.nan
    units: int = 0
    link: Link = field(default_factory=lambda: Link("gaussian"))
    auc: float = np.nan
    brier: float = np.nan
    deviance_explained: float = np.nan
    # Where depth follows the response: R² for what depth leaves of it.
    beyond_depth_clr: float = np.nan
    beyond_depth_total: float = np.nan
    # For survival.
    concordance_clr: float = np.nan
    concordance_total: float = np.nan
    concordance_se: float = np.nan

    def reach(self, level: float) -> float:
        """Half the width of an interval, in errors. With few units the error itself is uncertain."""
        return float(stdtrit(max(self.units - 1, 1), (1 + level) / 2))


def within_unseen_levels(predicted: Array, observed: Array, covariates: Array, fold: Array) -> tuple[Array, int]:
    """Predictions moved to the mean of each level that their training rows lacked, and how many means that took."""
    design, predicted, spent = with_intercept(covariates), predicted.copy(), 0
    squares = design.T @ design
    for held in np.unique(fold) if covariates.size else ():
        own = design[rows := fold == held]
        basis = orthonormal(own @ unseen_directions(squares - own.T @ own))
        predicted[rows] += basis @ (basis.T @ (observed[rows] - predicted[rows]))
        spent += basis.shape[1]
    return predicted, spent


def cross_fitted(linear: Array, observed: Array, fold: Array, family: str) -> tuple[Link, Array]:
    """The link that all rows give, and each row's value under the link that the other folds give."""
    values, step = (float(observed.min()), float(observed.max())), -(-len(linear) // _MOST_ROWS_FOR_LINK)
    # Even steps through the sorted predictions do not depend on the order of the rows.
    some = np.argsort(linear, kind="stable")[::step]
    expected = np.empty(len(linear))
    for held in np.unique(fold):
        others = some[fold[some] != held]
        expected[fold == held] = fit_link(linear[others], observed[others], family, values)(linear[fold == held])
    return fit_link(linear[some], observed[some], family, values), expected
