"""Cases whose response is so extreme that they carry the slopes, as when 25.5 is typed as 255."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from ...core.arrays import Array
from ...results.diagnostics import ExtremeResponse
from ...study.design.design import Design

# Of the response's sum of squares, which is also the case's weight in every slope.
_CARRYING_SHARE = 0.5
_CHANCE = 0.002
# How far beyond the other cases it must lie, in units of their range. Real markers have tails that reach about two.
_LEAST_GAP = 3
# Two slips would hide one another, so up to this many are set aside together: one for each ten cases.
_MOST_EXTREMES = 3
_CASES_FOR_EACH = 10
_FEWEST_CASES = 6


def _chance(value: float, others: Array) -> float:
    """That the farthest of so many normal values lies this far out, as in Grubbs's test."""
    count = len(others)
    # Where most cases share one grade, the next grade is still no slip.
    spread = max(others.std(ddof=1), np.diff(np.unique(others)).min() / 2)
    t = abs(value - others.mean()) / (spread * np.sqrt(1 + 1 / count))
    return float((count + 1) * stdtr(count - 1, -t))


def _is_out_of_line(value: float, others: Array) -> bool:
    """A skewed response has far values by nature, so one must stand out on a scale that removes skew too."""
    if others.min() == others.max():  # the rare one of two values
        return False
    if max(value - others.max(), others.min() - value) < _LEAST_GAP * np.ptp(others):
        return False
    values = np.r_[value, others]
    if value > others.max() and others.min() >= 0:
        unskewed = np.log(values if others.min() > 0 else values + others[others > 0].min())
    else:
        unskewed = np.sqrt(np.abs(values - (values.min() if value > others.max() else values.max())))
    return all(_chance(each[0], each[1:]) < _CHANCE for each in (values, unskewed))


def _extremes(response: str, names: Array, values: Array) -> list[ExtremeResponse]:
    if len(values) < _FEWEST_CASES:
        return []
    shares = (values - values.mean()) ** 2 / (len(values) * values.var())
    farthest = np.argpartition(-shares, range(_MOST_EXTREMES))[:_MOST_EXTREMES]
    for count in range(np.clip(len(values) // _CASES_FOR_EACH, 1, _MOST_EXTREMES), 0, -1):
        rows = farthest[:count]
        if shares[rows].sum() < _CARRYING_SHARE:
            break
        others = np.delete(values, rows)
        if all(_is_out_of_line(values[row], others) for row in rows):
            return [
                ExtremeResponse(
                    response=response,
                    case=str(names[row]),
                    value=float(values[row]),
                    share=float(shares[row]),
                    others_lowest=float(others.min()),
                    others_highest=float(others.max()),
                )
                for row in rows
            ]
    return []


def extreme_responses(designs: Sequence[Design], responses: Sequence[str]) -> list[ExtremeResponse]:
    """Over all groups together, with each donor counted once. A long survival has no such weight."""
    if designs[0].time is not None:
        return []
    units = [each.pooled if each.judged_by_means else each for each in designs]
    are_samples = all(each.unit == "samples" for each in designs)
    names = np.concatenate([each.units.texts() if are_samples else each.names for each in units])
    found = []
    for name, values in zip(responses, np.vstack([each.responses for each in units]).T, strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        if are_samples:
            rows = rows[np.unique(names[rows].astype(str), return_index=True)[1]]
        if np.ptp(values[rows]) > 0:
            found += _extremes(name, names[rows], values[rows])
    return found
