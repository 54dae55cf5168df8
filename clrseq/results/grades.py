"""How well a fit predicts held-out cases, in a word."""

from typing import Literal, get_args

import numpy as np

from .record import Record

Grade = Literal["predicts", "weak", "none", "unknown"]
WEAK_R2 = 0.1
# Noise seldom has a held-out R² above this, divided by the number of cases.
_CHANCE_R2 = 4


def permutation_p(fit: Record, response: int) -> float:
    return float(fit.test.model["pval"].iloc[response]) if fit.test and len(fit.test.model) else np.nan


def _grade(r2: float) -> Grade:
    return "unknown" if np.isnan(r2) else "none" if r2 <= 0 else "weak" if r2 < WEAK_R2 else "predicts"


def grade(fit: Record, response: int) -> Grade:
    """Of the paper's model."""
    found = _grade(fit.heldout_r2[response])
    return "weak" if found == "predicts" and permutation_p(fit, response) > 0.05 else found


def total_grade(fit: Record, response: int) -> Grade:
    r2, design = fit.accuracy(response).heldout_r2_total, fit.design
    units = design.case_samples if design.response_by_sample else design.cases
    return "weak" if 0 < r2 < _CHANCE_R2 / units else _grade(r2)


def signal_grade(fit: Record, response: int) -> Grade:
    """Of the better of the two models."""
    return min(grade(fit, response), total_grade(fit, response), key=get_args(Grade).index)
