"""Predicted against observed responses."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..messages.verdict import unit_noun
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    VERMILION,
    axes,
    dots,
    grid,
    legend_key,
    pick,
    short,
    styled,
    thinned,
    title,
)
from .labels import response_ticks

_MOST_INTERVALS = 300
# The paper's model uses the first kind of variation.
CASE_SPECIFIC_COLOUR, TOTAL_COLOUR = PURPLE, GREEN


def _room(observed: pd.Series) -> float:
    """How far points may be spread sideways: only where a few values would stack them on one line."""
    distinct = np.unique(observed)
    if not 1 < len(distinct) < len(observed) / 3:
        return 0.0
    return float(min(0.25 * np.diff(distinct).min(), 0.08 * np.ptp(distinct)))


@documented
@styled
def heldout(
    data: Data, *, response: str | None = None, group: str | None = None, key: str = "clr", ax: Axes | None = None
) -> Axes:
    """Each unit's prediction by models that never saw it, against its observed response.

    Parameters
    ----------
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    name, table = fit.responses[index], fit.heldout
    table = table[table["response"] == name]
    if not len(table):
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to hold any out, so there is nothing to plot.")
    models = [("predicted", "Case-specific variation", fit.heldout_r2[index], CASE_SPECIFIC_COLOUR, "o")]
    if fit.has_total_model:
        models.append(("total", "All variation", fit.accuracy(index).heldout_r2_total, TOTAL_COLOUR, "D"))
    ax, observed, keys = axes(ax, 5.6), table["observed"], []
    spread = _room(observed) * np.random.default_rng(0).uniform(0.15, 1, len(table))
    for side, (column, label, r2, colour, marker) in zip((-1, 1), models, strict=False):
        ax.scatter(observed + side * spread, table[column], color=colour, marker=marker, **dots(2 * len(table)))
        keys.append(legend_key(f"{label}, R² = {r2:.2f}", colour, marker))
    ends = [observed.min(), observed.max()]
    keys += ax.plot(ends, ends, color="black", lw=1, label="Perfect prediction")
    keys += ax.plot(ends, [observed.mean()] * 2, color=GREY, lw=1, ls="--", label="Guessing the mean")
    ax.set_xticks(*response_ticks(fit, index, observed.to_numpy()))
    ax.set(xlabel=f"Observed {short(name)}", ylabel=f"Predicted {short(name)}")
    ax.set_title(title(fit, f"Predictions for held-out {unit_noun(fit)}s"))
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return ax


def _validation_panel(ax: Axes, rows: pd.DataFrame, found: dict) -> None:
    rows, ends = rows.iloc[thinned(len(rows))], [rows["observed"].min(), rows["observed"].max()]
    x = rows["observed"] + _room(rows["observed"]) * np.random.default_rng(0).uniform(-1, 1, len(rows))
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
