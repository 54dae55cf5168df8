"""Names for points and axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Array
from ..core.options.choices import Score
from ..messages.description import row_noun
from ..results.record import Record
from .canvas import GREY, short

_MOST_NAMED_VALUES = 6


def order_label(by: Score) -> str:
    """What `signed` gives for this order."""
    return {"pval": "Adjusted z", "curve": "Curve z"}.get(by, by.capitalize())


def _is_log2(fit: Record) -> bool:
    return fit.gene_tests.is_log2


def effect_label(fit: Record, response: int) -> str:
    return f"{'log2 change' if _is_log2(fit) else 'Change'} per unit of {short(fit.responses[response], 24)}"


def expression_label(fit: Record) -> str:
    return "Expression (log2)" if _is_log2(fit) else "Expression"


def tested_noun(fit: Record) -> str:
    """What a row of the stored profiles is."""
    return "sample" if fit.design.unit in ("samples", "between_samples") else row_noun(fit)


def response_ticks(fit: Record, response: int, values: Array) -> tuple[list[float], list[str]]:
    """Places and texts for an axis of the response: its levels, its few values, or round numbers."""
    distinct, levels = np.unique(values[~np.isnan(values)]), fit.response_levels[response]
    if 0 < len(levels) <= _MOST_NAMED_VALUES:
        return list(map(float, range(len(levels)))), [short(level, 36 // len(levels)) for level in levels]
    if len(distinct) > _MOST_NAMED_VALUES or (distinct % 1).any() or np.ptp(distinct) > 2 * _MOST_NAMED_VALUES:
        ticks = np.asarray(MaxNLocator(5, integer=not (distinct % 1).any()).tick_values(distinct[0], distinct[-1]))
        distinct = ticks[(ticks >= distinct[0]) & (ticks <= distinct[-1])]
    return distinct.tolist(), [f"{tick:g}" for tick in distinct]


def _label(ax: Axes, name: str, point: tuple[float, float], place: tuple[float, float], step: float) -> None:
    left_aligned = ax.transLimits.transform(point)[0] < place[0]
    ax.annotate(
        short(name, 16),
        point,
        place,
        textcoords="axes fraction",
        ha="left" if left_aligned else "right",
        va="center",
        fontsize=min(9, 175 * step, max(6, 90 / max(len(name), 1))),  # a long name must still fit its margin
        arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.5, "relpos": (0 if left_aligned else 1, 0.5)},
    )


def label_in_columns(ax: Axes, x: Array, y: Array, names: Sequence[str], columns: Sequence[float]) -> None:
    """Label points from two columns, one for those above zero and one for the rest, so none can overlap.

    `columns` gives where each stands, as a fraction of the axes' width.
    """
    for sign, place in zip((1, -1), columns, strict=True):
        side = np.flatnonzero(y > 0 if sign > 0 else y <= 0)
        step = min(0.052, 0.92 / max(len(side), 1))
        for slot, index in enumerate(side[np.argsort(-sign * y[side], kind="stable")]):
            _label(ax, names[index], (x[index], y[index]), (place, 0.5 + sign * (0.47 - slot * step)), step)


def label_from_top(ax: Axes, x: Array, y: Array, names: Sequence[str], place: float) -> None:
    """Label points from one column. Each label is level with its point, or as near as the others allow."""
    step, highest = min(0.055, 0.92 / max(len(x), 1)), 0.97
    for done, index in enumerate(np.argsort(-y, kind="stable")):
        lowest = 0.03 + step * (len(x) - 1 - done)
        height = min(highest, max(lowest, ax.transLimits.transform((0, y[index]))[1]))
        _label(ax, names[index], (x[index], y[index]), (place, height), step)
        highest = height - step
