"""Predictions against what a new cohort observed."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.errors import ClrseqError
from .canvas import (
    BLUE,
    VERMILION,
    dots,
    grid,
    legend_key,
    short,
    sideways_room,
    styled,
    thinned,
)

_MOST_INTERVALS = 300


def _validation_panel(ax: Axes, rows: pd.DataFrame, found: dict) -> None:
    rows, ends = rows.iloc[thinned(len(rows))], [rows["observed"].min(), rows["observed"].max()]
    x = rows["observed"] + sideways_room(rows["observed"]) * np.random.default_rng(0).uniform(-1, 1, len(rows))
    colours = np.where(rows["observed"].between(rows["lower"], rows["upper"]), BLUE, VERMILION).tolist()
    if len(rows) <= _MOST_INTERVALS:
        ax.vlines(x, rows["lower"], rows["upper"], colors=colours, lw=0.6, alpha=0.3, zorder=0)
    ax.scatter(x, rows["predicted"], c=colours, **dots(len(rows)))
    ax.plot(ends, ends, color="black", lw=1, label="Perfect prediction")
    group = f"{short(found['group'], 30)}\n" if found["group"] else ""
    auc = f", AUC = {found['auc']:.2f}" if "auc" in found else ""
    ax.set(xlabel=f"Observed {short(found['response'])}", ylabel=f"Predicted {short(found['response'])}")
    ax.set_title(f"{group}r = {found['r']:.2f}, R² = {found['r2']:.2f}{auc}, coverage {found['coverage']:.0%}", size=10)


@styled
def validation(table: pd.DataFrame) -> Array:
    """Predicted against observed responses, with a panel for each group and response.

    Parameters
    ----------
    table
        What `predict` returned for data that has the response.
    """
    if not (results := table.attrs.get("validation")):
        raise ClrseqError(
            "There is nothing to plot: under three new cases have the response. Name its column with --response."
        )
    width = min(len(results), 3)
    panels = grid(-(-len(results) // width), width, 4.8, 3.8)
    for ax, found in zip(panels.ravel(), results, strict=False):
        rows = table.dropna(subset=["observed", "predicted"])
        for column in (name for name in ("group", "response") if name in table):
            rows = rows[rows[column] == found[column]]
        _validation_panel(ax, rows, found)
    for ax in panels.ravel():
        ax.set_visible(ax.has_data())
    keys = [legend_key("Interval covers it", BLUE), legend_key("Interval misses it", VERMILION), *panels[0, 0].lines]
    panels[0, 0].figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return panels
