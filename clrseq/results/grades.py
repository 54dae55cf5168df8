"""How well a fit predicts held-out cases, in a word."""

from typing import Literal, get_args

import numpy as np

from .record import Record

Grade = Literal["predicts", "weak", "none", "unknown"]
WEAK_R2 = 0.1
_WEAK_CONCORDANCE = 0.58
# Noise seldom has a held-out R² above this, divided by the number of cases.
_CHANCE_R2 = 4


def permutation_p(fit: Record, response: int) -> float:
    return float(fit.test.model["pval"].iloc[response]) if fit.test and len(fit.test.model) else np.nan


def _grade(r2: float) -> Grade:
    return "unknown" if np.isnan(r2) else "none" if r2 <= 0 else "weak" if r2 < WEAK_R2 else "predicts"


def _by_concordance(share: float, se: float) -> Grade:
    if np.isnan(share):
        return "unknown"
    return "none" if share <= 0.5 else "predicts" if share > max(0.5 + 2 * se, _WEAK_CONCORDANCE) else "weak"


def _apart_from_depth(r2: float, beyond_depth: float) -> float:
    return r2 if np.isnan(beyond_depth) else min(r2, beyond_depth)


def grade(fit: Record, response: int) -> Grade:
    """Of the paper's model. What depth alone would predict does not count."""
    accuracy = fit.accuracy(response)
    found = _grade(_apart_from_depth(fit.heldout_r2[response], accuracy.beyond_depth_clr))
    if fit.survival:
        found = _by_concordance(accuracy.concordance_clr, accuracy.concordance_se)
    return "weak" if found == "predicts" and permutation_p(fit, response) > 0.05 else found


def total_grade(fit: Record, response: int) -> Grade:
    accuracy, design = fit.accuracy(response), fit.design
    if fit.survival:
        return _by_concordance(accuracy.concordance_total, accuracy.concordance_se)
    r2 = _apart_from_depth(accuracy.heldout_r2_total, accuracy.beyond_depth_total)
    units = design.case_samples if design.response_by_sample else design.cases
    return "weak" if 0 < r2 < _CHANCE_R2 / units else _grade(r2)


def is_depth_alone(fit: Record, response: int) -> bool:
    """Whether a model seems to predict the response, but none does beyond depth."""
    accuracy = fit.accuracy(response)
    best = np.fmax(fit.heldout_r2[response], accuracy.heldout_r2_total)
    return not fit.survival and best >= WEAK_R2 > np.fmax(accuracy.beyond_depth_clr, accuracy.beyond_depth_total)


def signal_grade(fit: Record, response: int) -> Grade:
    """Of the better of the two models."""
    return min(grade(fit, response), total_grade(fit, response), key=get_args(Grade).index)
