"""Held-out predictions against observed responses."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analyses.views.gene_table import accuracies, of_response
from ..analyses.views.survival import heldout_risks
from ..core.errors import ClrseqError
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..messages.verdict import unit_noun
from ..results.record import Record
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
from .survival_curves import draw_survival_curves
from .words import response_ticks

# By the kind of variation that each uses. The paper's model is the case-specific one.
MODELS = {"total": ("All variation", GREEN), "specific": ("Case-specific variation", PURPLE)}
HELDOUT_COLUMNS = {"specific": "predicted", "total": "total"}


def heldout_table(fit: Record, response: int) -> pd.DataFrame:
    table = of_response(fit.heldout, fit.responses[response])
    if not len(table):
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to hold any out, so there is nothing to plot.")
    return table


def _by_risk(ax: Axes, fit: Record) -> Axes:
    risks = heldout_risks(fit)
    draw_survival_curves(
        ax, risks["risk"], risks["time"], risks["event"], score_name="Held-out risk", time_name=fit.responses[0]
    )
    ax.set_title(title(fit, f"Held-out {unit_noun(fit)}s: concordance {fit.accuracy(0).concordance_total:.2f}"))
    return ax


@documented
@styled
def heldout(
    data: Data, *, response: str | None = None, group: str | None = None, key: str = "clr", ax: Axes | None = None
) -> Axes:
    """Each unit's prediction by models that never saw it, against its observed response.

    After a fit with `event`, it draws Kaplan-Meier curves of the cases with a low and a high predicted risk.

    Parameters
    ----------
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    table, ax = heldout_table(fit, index), axes(ax, 5.6)
    if fit.survival:
        return _by_risk(ax, fit)
    name, observed, r2 = fit.responses[index], table["observed"], accuracies(fit, index)
    spread = sideways_room(observed) * np.random.default_rng(0).uniform(0.15, 1, len(table))
    keys = []
    for (kind, column), side, marker in zip(HELDOUT_COLUMNS.items(), (-1, 1), "oD", strict=True):
        if column in table:
            label, colour = MODELS[kind]
            ax.scatter(observed + side * spread, table[column], color=colour, marker=marker, **dots(2 * len(table)))
            keys.append(legend_key(f"{label}, R² = {r2.get(kind, np.nan):z.2f}", colour, marker))
    ends = [observed.min(), observed.max()]
    keys += ax.plot(ends, ends, color="black", lw=1, label="Perfect prediction")
    keys += ax.plot(ends, [observed.mean()] * 2, color=GREY, lw=1, ls="--", label="Guessing the mean")
    ax.set_xticks(*response_ticks(fit, index, observed.to_numpy()))
    ax.set(xlabel=f"Observed {short(name)}", ylabel=f"Predicted {short(name)}")
    ax.set_title(title(fit, f"Predictions for held-out {unit_noun(fit)}s"))
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return ax
