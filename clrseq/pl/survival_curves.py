"""Kaplan-Meier curves by a score, for the plots of a fit and of a prediction alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Array
from ..core.notices import counted
from ..linear_model.kaplan_meier import SurvivalCurve, curves_by_score
from .canvas import BLUE, GREY, VERMILION, short

# By the number of groups, from the lowest scores to the highest.
_GROUPS = {
    0: [],
    1: [("All", GREY)],
    2: [("Low", BLUE), ("High", VERMILION)],
    3: [("Low", BLUE), ("Middle", "#666666"), ("High", VERMILION)],
}
_ROW_HEIGHT = 0.075
_LEAST_INCHES_FOR_NUMBERS = 2.5


def _draw_curve(ax: Axes, curve: SurvivalCurve, label: str, colour: str) -> None:
    ax.step(np.r_[0, curve.times], np.r_[1, curve.survival], where="post", color=colour, lw=1.5, label=label)
    marked = curve.censored > 0
    ax.scatter(curve.times[marked], curve.survival[marked], marker="|", s=36, linewidths=1, color=colour)


def _write_numbers_at_risk(ax: Axes, curves: Sequence[SurvivalCurve], ticks: Array) -> None:
    """They stand inside the axes, below zero, so that they need no room from the figure's layout."""
    ax.text(0, -_ROW_HEIGHT, "Number at risk", size=8, va="center")
    for row, (curve, (_, colour)) in enumerate(zip(curves, _GROUPS[len(curves)], strict=True), 2):
        for tick, count in zip(ticks, curve.at_risk_at(ticks), strict=True):
            ax.text(tick, -row * _ROW_HEIGHT, f"{count:,}", color=colour, size=8, ha="center", va="center")
    ax.set_ylim(bottom=-(len(curves) + 1.7) * _ROW_HEIGHT)
    ax.spines["left"].set_bounds(0, 1)


def draw_survival_curves(
    ax: Axes,
    score: Array,
    time: Array,
    event: Array,
    *,
    score_name: str,
    time_name: str,
    parts: Literal[2, 3] | None = None,
) -> None:
    """A curve for each third or half of the score, with a mark where a case was censored. Rows with NaN are left out.

    `score_name` heads the legend. The numbers at risk are written if the axes have room. The caller gives the title.
    """
    curves = curves_by_score(score, time, event, parts)
    for curve, (name, colour) in zip(curves, _GROUPS[len(curves)], strict=True):
        _draw_curve(ax, curve, f"{name} ({counted(curve.events.sum(), 'event')} in {curve.at_risk[0]:,})", colour)
    longest = max((curve.times[-1] for curve in curves), default=0) or 1
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(0, longest))
    ticks = ticks[ticks <= longest]
    ax.set(xticks=ticks, xlim=(-0.05 * longest, 1.04 * longest), xlabel=short(time_name))
    ax.set(yticks=np.linspace(0, 1, 5), ylim=(-0.03, 1.03), ylabel="Share without the event")
    if not curves:
        return
    if min(ax.bbox.size) / ax.figure.dpi >= _LEAST_INCHES_FOR_NUMBERS:
        _write_numbers_at_risk(ax, curves, ticks)
    # Curves that stay high leave the lower left empty, and curves that fall the upper right.
    stays_high = min(curve.survival[curve.times <= longest / 2].min(initial=1) for curve in curves) > 0.4
    zero = ax.transLimits.transform((0, 0))[1]
    place = {"loc": "lower left", "bbox_to_anchor": (0, zero)} if stays_high else {"loc": "upper right"}
    ax.legend(title=short(score_name, 30), title_fontsize=9, alignment="left", **place)
