"""Kaplan and Meier's estimate of survival, and the groups that are compared by it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

_FEWEST_FOR_THIRDS = 45


@dataclass(frozen=True, kw_only=True)
class SurvivalCurve:
    """Each array has an entry for each distinct time, whether of an event or of censoring, in rising order."""

    times: Array
    survival: Array  # just after that time
    at_risk: Array
    events: Array
    censored: Array

    def at_risk_at(self, times: Array) -> Array:
        return np.r_[self.at_risk, 0][np.searchsorted(self.times, times)]


def kaplan_meier(time: Array, event: Array) -> SurvivalCurve:
    """A case that is censored at the time of an event was still at risk of it."""
    times, place, leaving = np.unique(time, return_inverse=True, return_counts=True)
    events = np.bincount(place[np.asarray(event, bool)], minlength=len(times))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    survival = np.cumprod(1 - events / at_risk)
    return SurvivalCurve(times=times, survival=survival, at_risk=at_risk, events=events, censored=leaving - events)


def curves_by_score(score: Array, time: Array, event: Array, parts: int | None = None) -> list[SurvivalCurve]:
    """A curve for each of `parts` groups of about one size, from the lowest scores to the highest.

    By default they are thirds, or halves in a small study. Equal scores stay together, which may leave fewer groups.
    Rows with NaN are left out.
    """
    score, time, event = (np.asarray(each, float) for each in (score, time, event))
    known = ~np.isnan(score + time + event)
    score, time, event = score[known], time[known], event[known]
    parts = parts or (3 if len(score) >= _FEWEST_FOR_THIRDS else 2)
    _, place, counts = np.unique(score, return_inverse=True, return_counts=True)
    middle_rank = np.cumsum(counts) - counts / 2
    group = (parts * middle_rank // len(score))[place]
    return [kaplan_meier(time[group == each], event[group == each]) for each in np.unique(group)]
