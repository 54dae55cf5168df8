"""Charts that compare the groups of a --split-by fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..analyses.views.groups import LEADING, Comparison
from ..core.arrays import Array
from ..pl.by_group import MOST_WITH_NUMBERS
from ..pl.canvas import MISSING
from ..pl.predictions import MODELS
from ..pl.words import order_label
from .charts import BLUE_TO_RED, WHITE_TO_PURPLE, Spec, axis, chart, plain, ticks
from .figures import Figure

_GENES = 24


def _cells(values: Array, rows: list[str], columns: list[str], **more: Any) -> Spec:
    return {
        "type": "heatmap",
        "z": values.round(2) + 0.0,  # which turns −0 into 0
        "customdata": [[f"{plain(row)} and {plain(column)}" for column in columns] for row in rows],
        "hovertemplate": "%{customdata}: %{z}<extra></extra>",
        "hoverongaps": False,
        **more,
    }


def _group_axis(names: list[str], **more: Any) -> Spec:
    return axis(**ticks(range(len(names)), names, 26), tickfont={"size": 11}, **more)


def _row_height(count: int) -> int:
    return 30 if count <= MOST_WITH_NUMBERS else 15


def signal_chart(comparison: Comparison) -> Figure:
    names, is_survival = [str(fit.group) for fit in comparison.fits], comparison.fits[0].survival is not None
    chance, traces = 0.5 if is_survival else 0, []
    for kind, values in comparison.accuracies().items():
        label, colour = MODELS[kind]
        bars = {"type": "bar", "orientation": "h", "base": chance, "marker": {"color": colour}, "name": label}
        texts = [f"{plain(name)}: {value:z.2f}" for name, value in zip(names, values, strict=True)]
        # One hopeless model must not squeeze the other bars.
        traces.append(bars | {"x": values.clip(-1, 1) - chance, "hovertext": texts, "hoverinfo": "text"})
    table = comparison.leading_values(_GENES)
    bar = {"title": {"text": order_label(comparison.by)}, "thickness": 10, "outlinewidth": 0}
    bar |= {"lenmode": "pixels", "len": 160}
    traces.append(
        _cells(table.to_numpy(), names, list(table), xaxis="x2", colorscale=BLUE_TO_RED, zmid=0, colorbar=bar)
    )
    layout = {
        "xaxis": axis("Held-out concordance" if is_survival else "Held-out R²", domain=[0, 0.27], showgrid=True),
        "xaxis2": axis(**ticks(range(table.shape[1]), table.columns, 16), domain=[0.3, 1], tickangle=-60),
        "yaxis": _group_axis(names, range=[len(names) - 0.5, -0.5]),
        "showlegend": True,
        "margin": {"t": 36},
    }
    caption = (
        "How well each group predicts the response, and how its leading genes fare in the others. Red genes rise with "
        "the response and blue ones fall. A blank cell is a gene that the group lacks."
    )
    return chart(caption, {"traces": traces, "layout": layout}, 200 + _row_height(len(names)) * len(names), True)


def agreement_chart(comparison: Comparison) -> Figure:
    names = [str(fit.group) for fit in comparison.fits]
    common, correlation = comparison.agreement(LEADING)
    style = {"showscale": False, "texttemplate": "%{z}" if len(names) <= MOST_WITH_NUMBERS else ""}
    most = max(np.nanmax(common), LEADING / 4)
    traces = [
        _cells(common, names, names, colorscale=WHITE_TO_PURPLE, zmin=0, zmax=most, **style),
        _cells(correlation, names, names, colorscale=BLUE_TO_RED, zmin=-1, zmax=1, xaxis="x2", **style),
    ]
    headings = f"In common, of the top {LEADING}", f"Correlation of {order_label(comparison.by).lower()}"
    above = {"y": 1, "xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "bottom", "showarrow": False}
    layout = {
        "xaxis": _group_axis(names, domain=[0, 0.48], tickangle=-60),
        "xaxis2": _group_axis(names, domain=[0.52, 1], tickangle=-60),
        "yaxis": _group_axis(names, range=[len(names) - 0.5, -0.5]),
        "annotations": [above | {"text": text, "x": x} for text, x in zip(headings, (0.24, 0.76), strict=True)],
        "plot_bgcolor": MISSING,
        "margin": {"t": 36},
    }
    caption = (
        "A gene is in common if it leads in both groups and moves the same way. Darker cells agree more, and blue ones "
        "disagree. Groups from the same donors share those donors' quirks, so their agreement is not a replication."
    )
    return chart(caption, {"traces": traces, "layout": layout}, 170 + _row_height(len(names)) * len(names), True)
