"""Held-out predictions against observed responses."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..core.errors import ClrseqError
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..messages.verdict import unit_noun
from .canvas import (
    GREEN,
    GREY,
    PURPLE,
    axes,
    dots,
    legend_key,
    pick,
    short,
    sideways_room,
    styled,
    title,
)
from .labels import response_ticks

# The paper's model uses the first kind of variation.
CASE_SPECIFIC_COLOUR, TOTAL_COLOUR = PURPLE, GREEN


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
    spread = sideways_room(observed) * np.random.default_rng(0).uniform(0.15, 1, len(table))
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
