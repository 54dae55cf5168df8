"""Plots of what `predict` returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ClrseqError
from .canvas import BLUE, GREY, dots, grid, short, styled, thinned

_MOST_INTERVALS = 300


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
    panels = grid(-(-len(results) // width), width, 4.4, 3.8)
    for ax, found in zip(panels.ravel(), results, strict=False):
        rows = table.dropna(subset=["observed", "predicted"])
        for column in (name for name in ("group", "response") if name in table):
            rows = rows[rows[column] == found[column]]
        rows, ends = rows.iloc[thinned(len(rows))], [rows["observed"].min(), rows["observed"].max()]
        # Whole-number responses would stack their intervals on one line.
        crowded = rows["observed"].nunique() < len(rows) / 3
        x = rows["observed"] + crowded * 0.03 * np.ptp(ends) * np.random.default_rng(0).uniform(-1, 1, len(rows))
        if len(rows) <= _MOST_INTERVALS:
            ax.vlines(x, rows["lower"], rows["upper"], color=GREY, lw=0.5, alpha=0.5, zorder=0)
        ax.scatter(x, rows["predicted"], color=BLUE, **dots(len(rows)))
        ax.plot(ends, ends, color="black", lw=1)
        group = f"{short(found['group'], 30)}\n" if found["group"] else ""
        ax.set(xlabel=f"Observed {short(found['response'])}", ylabel=f"Predicted {short(found['response'])}")
        ax.set_title(f"{group}r = {found['r']:.2f}, R² = {found['r2']:.2f}, coverage {found['coverage']:.0%}")
    for ax in panels.ravel():
        ax.set_visible(ax.has_data())
    return panels
