"""One panel of values against the response, with boxes for stages and a band for each line."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..analyses.views.trends import Trend, stages_of
from ..core.arrays import Array
from ..results.record import Record
from .canvas import BLUE, DARK_ORANGE, GREY, ORANGE, dots, legend_key, thinned
from .words import response_ticks

_STRIP = 0.25  # how far left of the cases the controls stand, as a share of the response's range


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where each row stands along the response. Controls that have none stand in a strip to the left."""

    x: Array
    jitter: Array
    is_case: Array
    boxes: Array  # their places
    box_width: float
    strip: float | None
    divider: float | None
    ticks: tuple[list[float], list[str]]

    def of_means(self, rows: pd.DataFrame) -> Layout:
        """For the samples' means, on the same axis."""
        is_case = rows["case"].to_numpy(bool)
        spread = np.abs(self.jitter[~self.is_case]).max(initial=0) * np.random.default_rng(0).uniform(-1, 1, len(rows))
        x = np.where(is_case, rows["response"], np.nan if self.strip is None else self.strip)
        return replace(self, x=x, jitter=np.where(is_case, 0, spread), is_case=is_case)


def layout_of(fit: Record, index: int, rows: pd.DataFrame) -> Layout:
    """`rows` has `case`, `response` and perhaps `control_response`."""
    is_case, response = rows["case"].to_numpy(bool), rows["response"].to_numpy(float)
    has_own = "control_response" in rows and rows["control_response"].nunique() > 1
    x = np.where(is_case, response, rows["control_response"] if has_own else np.nan)
    low, span = np.nanmin(x), np.nanmax(x) - np.nanmin(x)
    stages = stages_of(response[is_case])
    width = min(0.6 * np.diff(stages).min(initial=np.inf), 0.2 * span)
    is_stacked = len(np.unique(response[is_case])) < is_case.sum() / 3
    room = np.full(len(x), 0.4 * width if len(stages) else 0.012 * span * is_stacked)
    ticks = response_ticks(fit, index, x)
    strip = divider = None
    if not has_own and not is_case.all():
        strip = low - _STRIP * span - (width / 2 if len(stages) else 0)
        divider = strip + 0.55 * _STRIP * span
        x = np.where(is_case, x, strip)
        room[~is_case] = 0.4 * width if len(stages) else 0.07 * span
        ticks = [strip, *ticks[0]], ["Ctrl", *ticks[1]]
    elif len(stages) and not is_case.all():  # the two groups stand side by side at each stage
        width /= 2
        x = x + np.where(is_case, 0.55, -0.55) * width
        room /= 2
    jitter = room * np.random.default_rng(0).uniform(-1, 1, len(x))
    boxes = np.unique(x[~np.isnan(x)]) if len(stages) else stages
    return Layout(
        x=x, jitter=jitter, is_case=is_case, boxes=boxes, box_width=width, strip=strip, divider=divider, ticks=ticks
    )


def draw_trend(ax: Axes, trend: Trend, column: int, colour: str = "black") -> None:
    height, reach = trend.height[:, column], trend.reach[:, column]
    ax.plot(trend.grid, height, color=colour, lw=1.3, zorder=4)
    if np.isfinite(height + reach).all():
        outline = np.r_[height + reach, (height - reach)[::-1]]
        ax.fill(np.r_[trend.grid, trend.grid[::-1]], outline, color=colour, alpha=0.18, lw=0, zorder=3)


def _boxes(ax: Axes, layout: Layout, values: Array) -> None:
    groups = {place: values[(layout.x == place) & ~np.isnan(values)] for place in layout.boxes}
    groups = {place: each for place, each in groups.items() if len(each) >= 3}
    if groups:
        style = {"color": "#444444", "lw": 0.8}
        ax.boxplot(
            list(groups.values()),
            positions=list(groups),
            widths=layout.box_width,
            showfliers=False,
            showcaps=False,
            manage_ticks=False,
            boxprops=style,
            whiskerprops=style,
            medianprops=style | {"lw": 1.4},
        )


def draw_points(ax: Axes, layout: Layout, values: Array) -> None:
    shown = thinned(len(values))
    style = dots(2 * len(shown))
    if len(layout.boxes):
        style |= {"s": 0.7 * style["s"], "alpha": 0.6 * style["alpha"]}
    for role, colour, marker in ((True, BLUE, "o"), (False, ORANGE, "^")):
        rows = shown[layout.is_case[shown] == role]
        ax.scatter((layout.x + layout.jitter)[rows], values[rows], color=colour, marker=marker, **style)
    _boxes(ax, layout, values)
    if layout.divider is not None:
        ax.axvline(layout.divider, color=GREY, lw=0.6, ls=":")
    ax.set_xticks(*layout.ticks)


def draw_means(ax: Axes, layout: Layout, values: Array) -> None:
    colours = np.where(layout.is_case, BLUE, ORANGE).tolist()
    ax.scatter(layout.x + layout.jitter, values, c=colours, s=28, edgecolors="black", linewidths=0.7, zorder=3)


def role_keys(has_controls: bool, line_name: str | None = None, has_control_line: bool = False) -> list[Line2D]:
    keys = [legend_key("Controls", ORANGE, "^")] if has_controls else []
    keys.append(legend_key("Cases", BLUE))
    if line_name:
        keys.append(Line2D([], [], color="black", lw=1.3, label=f"{line_name}, 95% band"))
    if has_control_line:
        keys.append(Line2D([], [], color=DARK_ORANGE, lw=1.3, label="Controls' slope"))
    return keys
