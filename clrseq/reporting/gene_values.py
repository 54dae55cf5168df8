"""Single genes' values and the lines through them, at a byte each. `gene_charts.js` draws them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..analyses.views.curves import curves_of
from ..analyses.views.gene_tests import sharing_of
from ..analyses.views.gene_values import GeneValues
from ..analyses.views.survival import expression_groups
from ..analyses.views.trends import GeneTrends, Trend
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..pl.against_response import layout_of
from ..pl.canvas import BLUE, DARK_ORANGE, ORANGE
from ..pl.words import SIGNATURE_LABEL, expression_label, response_label
from ..results.record import Record
from .charts import axis, dot_size, ticks
from .evidence_charts import SURVIVAL_GROUPS, SURVIVAL_LABEL
from .packing import ThreeDigits

_TOP = 254  # the highest level
_NO_VALUE = 255
_LEVELS_FOR_DOUBLING = 12  # of a band's reach
_POINTS_ON_LINE = 7
_POINTS_ON_CURVE = 17


def _bytes(levels: Array) -> Array:
    """Gene after gene."""
    return np.where(np.isfinite(levels), np.clip(np.rint(levels), 0, _TOP), _NO_VALUE).astype(np.uint8).T


def has_signature(fit: Record, index: int) -> bool:
    with suppress(ClrseqError):
        return sharing_of(fit, index) is not None
    return False


def _trends(fit: Record, index: int, values: GeneValues, n_adjusted: int) -> dict[str, Trend]:
    lines, found = GeneTrends(fit, index, values, _POINTS_ON_LINE), {}
    if curves_of(fit, index):
        found["total"] = GeneTrends(fit, index, values, _POINTS_ON_CURVE).total()
    elif not fit.survival:
        found["total"] = lines.total()
    if n_adjusted:
        found["adjusted"] = GeneTrends(fit, index, values.of_genes(values.genes[:n_adjusted]), lines.points).adjusted()
    of_controls = lines.of_controls()
    if of_controls:
        found["controls"] = of_controls
    if has_signature(fit, index):
        found |= {"inCases": lines.along_signature(True), "inControls": lines.along_signature(False)}
    return found


class _Scale:
    """Each gene's levels, which span all that is drawn of it. An array may hold only the first genes."""

    def __init__(self, arrays: list[Array]) -> None:
        low, high = np.full((2, arrays[0].shape[1]), np.nan)
        for each in arrays:
            first = slice(each.shape[1])
            low[first] = np.fmin(low[first], np.fmin.reduce(each))
            high[first] = np.fmax(high[first], np.fmax.reduce(each))
        # The page gets the step to three digits, and the lowest level as a whole number of steps.
        step = np.fmax(high - low, 1e-6) / (_TOP - 4)
        unit = 10 ** (np.floor(np.log10(step)) - 2)
        self.step = np.ceil(step / unit) * unit
        self.start = np.floor(np.nan_to_num(low) / self.step).astype(int)

    def levels(self, values: Array) -> Array:
        return values / self.step[: values.shape[1]] - self.start[: values.shape[1]]

    def of_points(self, values: Array) -> Array:
        """Every other level is about a dot's width apart, and compresses better."""
        return _bytes(2 * np.rint(self.levels(values) / 2))

    def of_trend(self, trend: Trend) -> dict[str, Array]:
        """A line needs the heights of its ends alone."""
        height = trend.height[[0, -1]] if len(trend.grid) == _POINTS_ON_LINE else trend.height
        reach = _LEVELS_FOR_DOUBLING * np.log2(1 + trend.reach / self.step[: height.shape[1]])
        return {"grid": trend.grid, "height": _bytes(self.levels(height)), "reach": _bytes(reach)}


def packed_values(fit: Record, index: int, values: GeneValues, rows: Array, n_leading: int) -> dict[str, Any]:
    """Only the `rows` are kept, but the lines are those of all. The leading genes keep their adjusted values too."""
    has_adjusted = fit.gene_tests.shared_dims and not fit.survival and not curves_of(fit, index)
    n_adjusted = min(n_leading, len(values.genes)) if has_adjusted else 0
    trends, shown = _trends(fit, index, values, n_adjusted), values.of_rows(rows)
    # The adjustment is fitted among cases, and can be wild for controls.
    adjusted = np.where(shown.is_case[:, None], shown.adjusted[:, :n_adjusted], np.nan)
    scale = _Scale([shown.measured, adjusted, *(trend.height for trend in trends.values())])
    layout = layout_of(fit, index, shown.rows)
    content = {
        "names": shown.rows["name"],
        "isCase": shown.is_case,
        "signature": shown.column("signature").round(2),
        "start": scale.start,
        "step": ThreeDigits(scale.step),
        "measured": scale.of_points(shown.measured),
        "adjusted": scale.of_points(adjusted),
        "trends": {name: scale.of_trend(trend) for name, trend in trends.items()},
        "levelsForDoubling": _LEVELS_FOR_DOUBLING,
        "x": layout.x,
        "jitter": ThreeDigits(layout.jitter),
        "boxWidth": layout.box_width if len(layout.boxes) else None,
        "divider": layout.divider,
        "dotSizes": {"case": dot_size(shown.is_case.sum()), "control": dot_size((~shown.is_case).sum())},
        "colours": {"case": BLUE, "control": ORANGE, "controlLine": DARK_ORANGE},
        "axes": {
            "response": axis(response_label(fit, index), **ticks(*layout.ticks), tickangle=0),
            "expression": axis(expression_label(fit)),
            "signature": axis(SIGNATURE_LABEL),
        },
    }
    if fit.survival:
        content["survival"] = {
            "time": values.column("time"),
            "event": values.column("event"),
            "group": (expression_groups(values) + 1).astype(np.uint8).T,
            "styles": SURVIVAL_GROUPS,
            "layout": {"xaxis": axis(fit.responses[0]), "yaxis": axis(SURVIVAL_LABEL, range=[-0.03, 1.03])},
        }
    return content
