"""Predictions against what a new cohort observed."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..analyses.predict.validation import Validation
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..messages.predictions import NOTHING_TO_PLOT, bounds
from .canvas import BLUE, VERMILION, dots, grid, legend_key, short, sideways_room, styled, thinned
from .survival_curves import draw_survival_curves

_MOST_INTERVALS = 300
_MOST_TICKS = 6


def _title(found: Validation) -> str:
    labels = {"r": "r", "auc": "AUC"} if "concordance" not in found else {"concordance": "Concordance"}
    lines = [short(found["group"], 30)] if found["group"] else []
    figures = (f"{label} = {found[key]:z.2f} ({bounds(found, key)})" for key, label in labels.items() if key in found)
    lines.append(", ".join(figures))
    if not np.isnan(found["r2"]):
        lines.append(f"R² = {found['r2']:z.2f}, coverage {found['coverage']:.0%}")
    return "\n".join(lines)


def _response_panel(ax: Axes, rows: pd.DataFrame, found: Validation, column: str) -> None:
    """Another variable has no line to lie on, and no interval to fall in."""
    values = np.unique(rows["observed"])
    rows = rows.iloc[thinned(len(rows))]
    x = rows["observed"] + sideways_room(rows["observed"]) * np.random.default_rng(0).uniform(-1, 1, len(rows))
    colours = [BLUE] * len(rows)
    if "other_variable" not in found:
        colours = np.where(rows["observed"].between(rows["lower"], rows["upper"]), BLUE, VERMILION).tolist()
        if len(rows) <= _MOST_INTERVALS:
            ax.vlines(x, rows["lower"], rows["upper"], colors=colours, lw=0.6, alpha=0.3, zorder=0)
        ax.plot(values[[0, -1]], values[[0, -1]], color="black", lw=1)
    ax.scatter(x, rows["predicted"], c=colours, **dots(len(rows)))
    if len(values) <= _MOST_TICKS and not (values % 1).any():
        ax.set_xticks(values)
    if len(values) == 2:
        ax.margins(x=0.3)
    ax.set(xlabel=f"Observed {short(column)}", ylabel=f"Predicted {short(found['response'])}")


def _survival_panel(ax: Axes, rows: pd.DataFrame, column: str) -> None:
    cases = rows[["predicted", "observed", "event"]]
    if "sample" in rows:
        cases = cases.groupby(rows["sample"]).mean()
    draw_survival_curves(ax, *cases.to_numpy(float).T, score_name="Predicted risk", time_name=column)


@styled
def validation(table: pd.DataFrame) -> Array:
    """Predicted against observed responses, with a panel for each group and response.

    For survival, these are Kaplan-Meier curves by predicted risk.

    Parameters
    ----------
    table
        What `predict` returned for data that has the response.
    """
    results = table.attrs.get("validation")
    if not results:
        raise ClrseqError(f"There is nothing to plot: {NOTHING_TO_PLOT}")
    width = min(len(results), 3)
    panels = grid(-(-len(results) // width), width, 4.8, 3.8)
    for ax, found in zip(panels.ravel(), results, strict=False):
        rows = table.dropna(subset=["observed", "predicted"])
        for label in (name for name in ("group", "response") if name in table):
            rows = rows[rows[label] == found[label]]
        column = table.attrs["observed_columns"][found["response"]]
        if "concordance" in found:
            _survival_panel(ax, rows, column)
        else:
            _response_panel(ax, rows, found, column)
        ax.set_title(_title(found), size=10)
    for ax in panels.ravel():
        ax.set_visible(ax.has_data())
    if any(not np.isnan(found["coverage"]) for found in results):
        keys = [legend_key("Interval covers it", BLUE), legend_key("Interval misses it", VERMILION)]
        keys.append(Line2D([], [], color="black", lw=1, label="Perfect prediction"))
        panels[0, 0].figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return panels
