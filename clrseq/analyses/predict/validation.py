"""How predictions compare with what a new cohort observed. docs/prediction.md describes the figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...core.arrays import Array, mean_by, with_intercept
from ...results.record import Record
from ...study.design.survival import FEWEST_EVENTS
from ...study.preprocess.signatures import name_hashes
from ...tables.sheets import folded
from .agreement import auc, correlation, harrell_c, hazard_ratio

Validation: TypeAlias = dict[str, Any]  # an entry of `attrs["validation"]`

_FEWEST_CASES = 3
_FAIR_R = 0.3
# R² would be r² if the predictions had the right mean and spread.
_LOST_R2 = 0.4
# For a column of another name to pass for the fitted response: the share of its values near the fitted range, and how
# many times wider or narrower it may spread.
_IN_RANGE = 0.8
_SPREAD_RATIO = 2


def is_other_variable(fit: Record, response: int, column: str, observed: Array) -> bool:
    """A column of another name may be the fitted response all the same, if its values look like the fitted ones."""
    name = fit.responses[response]
    if folded(column) == folded(name):
        return False
    fitted = fit.heldout["observed"][fit.heldout["response"] == name].to_numpy()
    observed = observed[~np.isnan(observed)]
    if not len(fitted) or not len(observed):
        return True
    values = np.unique(observed), np.unique(fitted)
    if min(map(len, values)) <= 2:
        return not np.array_equal(*values)
    margin = 0.1 * np.ptp(fitted)
    in_range = np.mean((observed >= fitted.min() - margin) & (observed <= fitted.max() + margin))
    has_its_mean = abs(observed.mean() - fitted.mean()) <= fitted.std()
    has_its_spread = 1 / _SPREAD_RATIO <= observed.std() / fitted.std() <= _SPREAD_RATIO
    return not (in_range >= _IN_RANGE and has_its_mean and has_its_spread)


def _r_squared(observed: Array, predicted: Array) -> float:
    return float(1 - np.mean((observed - predicted) ** 2) / observed.var())


class Comparison:
    """One response's predictions, in the units that have an observed value.

    `from_genes` is what the genes add to each row's prediction, and `samples` codes the rows' samples.
    """

    def __init__(
        self, fit: Record, table: pd.DataFrame, from_genes: Array, covariates: Array, samples: Array | None
    ) -> None:
        self.fit = fit
        columns = [name for name in ("observed", "predicted", "event") if name in table]
        known = table[columns].notna().all(axis=1).to_numpy()
        self.rows = table[known]
        self.units = self.rows[columns].astype(float).assign(from_genes=from_genes[known])
        self.covariates = covariates[known]
        self.clusters: Array | None = None
        if samples is None:
            return
        names, codes = np.unique(samples[known], return_inverse=True)
        if fit.design.unit == "samples":
            self.units = self.units.groupby(codes).mean()
            self.covariates = mean_by(codes, len(names), self.covariates)
        elif len(names) < len(codes):
            self.clusters = codes

    def of_response(self, response: int, level: float, other_variable: str | None) -> Validation | None:
        """R² and coverage are NaN for another variable, since its values are not what was predicted."""
        observed, predicted = self.units["observed"].to_numpy(), self.units["predicted"].to_numpy()
        if len(observed) < _FEWEST_CASES or not np.ptp(observed):
            return None
        found: Validation = {"cases": len(observed), "r": np.nan, "r2": np.nan, "coverage": np.nan}
        found |= correlation(observed, predicted, level, self.clusters).named("r")
        if other_variable:
            found["other_variable"] = other_variable
        else:
            found["r2"] = _r_squared(observed, predicted)
            found["coverage"] = float(self.rows["observed"].between(self.rows["lower"], self.rows["upper"]).mean())
        is_binary = len(np.unique(observed)) == 2
        if is_binary:
            found |= auc(observed == observed.max(), predicted, level, self.clusters).named("auc")
        if not self.covariates.size:
            return found
        alone = with_intercept(self.covariates) @ self.fit.offsets.response[:, response]
        found["covariates_r"] = correlation(observed, alone, level).value
        if not other_variable:
            found["covariates_r2"] = _r_squared(observed, alone)
        if is_binary:
            found["covariates_auc"] = auc(observed == observed.max(), alone, level).value
        partial = correlation(observed, self.units["from_genes"].to_numpy(), level, self.clusters, self.covariates)
        return found | partial.named("partial_r") | {"genes_add": bool(partial.lower > 0)}

    def of_survival(self, level: float) -> Validation | None:
        """A time is never set against a risk's own value, so r, R² and coverage are NaN."""
        risk, time, from_genes = (self.units[name].to_numpy() for name in ("predicted", "observed", "from_genes"))
        event = self.units["event"].to_numpy() == 1
        if event.sum() < FEWEST_EVENTS or not np.ptp(time):
            return None
        found: Validation = {"cases": len(time), "r": np.nan, "r2": np.nan, "coverage": np.nan}
        found["events"] = int(event.sum())
        found |= harrell_c(risk, time, event, level).named("concordance")
        ratio = hazard_ratio(from_genes, time, event, self.covariates, level)
        found |= ratio.named("hazard_ratio")
        if self.covariates.size:
            found["genes_add"] = bool(ratio.lower > 1)
        return found


def has_wrong_level(found: Validation) -> bool:
    """Whether the predictions are in the right order, but too high or too low."""
    return found["r"] >= _FAIR_R and found["r"] ** 2 - found["r2"] >= _LOST_R2


def count_fitted_cases(fits: Sequence[Record], names: pd.Index) -> int:
    """How many of the new rows have the name of a fitted case. Row numbers are no names."""
    if names.astype(str).str.isdigit().all():
        return 0
    fitted = np.concatenate([fit.witness.rows[fit.witness.is_case] for fit in fits])
    return int(np.isin(name_hashes(names), fitted).sum())
