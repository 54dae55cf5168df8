"""Charts of the held-out predictions, the p-values, the dimensions and the gene sets."""

from __future__ import annotations

import numpy as np

from ..analyses.views.dimensions import CLEAR_PVAL, dimension_links
from ..analyses.views.gene_sets import leading_sets
from ..analyses.views.gene_tests import PVALUE_EDGES, pvalue_counts
from ..analyses.views.survival import heldout_risks
from ..core.notices import counted
from ..linear_model.kaplan_meier import curves_by_score
from ..pl.canvas import BLUE, GREY, VERMILION, sideways_room, thinned
from ..pl.gene_tests import TEST_COLOURS
from ..pl.pathways import length_label, set_colours, set_notes
from ..pl.predictions import HELDOUT_COLUMNS, MODELS, heldout_table
from ..pl.words import TEST_NAMES, column_label, response_ticks
from ..results.record import Record
from .charts import WHITE_TO_PURPLE, axis, chart, dot_size, path, plain, points, ticks
from .figures import Figure

# By the number of groups, from the lowest scores to the highest.
SURVIVAL_GROUPS = {
    1: [("All", GREY)],
    2: [("Low", BLUE), ("High", VERMILION)],
    3: [("Low", BLUE), ("Middle", "#666666"), ("High", VERMILION)],
}
SURVIVAL_LABEL = "Share without the event"
_SETS = 12


def _by_risk(fit: Record) -> Figure:
    risks = heldout_risks(fit)
    curves, traces = curves_by_score(risks["risk"], risks["time"], risks["event"]), []
    for curve, (name, colour) in zip(curves, SURVIVAL_GROUPS[len(curves)], strict=True):
        label = f"{name} risk ({counted(curve.events.sum(), 'event')} in {curve.at_risk[0]:,})"
        traces.append(path(np.r_[0, curve.times], np.r_[1, curve.survival], label, color=colour, shape="hv"))
        marked, mark = curve.censored > 0, {"symbol": "line-ns-open", "color": colour}
        traces.append(points(curve.times[marked], curve.survival[marked], marker=mark, showlegend=False))
    caption = (
        "Kaplan-Meier curves of the cases, grouped by the risk that a model of all variation predicted without having "
        "seen them. A tick marks a censored case. A useful model pulls the curves apart."
    )
    layout = {"xaxis": axis(fit.responses[0]), "yaxis": axis(SURVIVAL_LABEL, range=[-0.03, 1.03])}
    return chart(caption, {"traces": traces, "layout": layout})


def heldout_chart(fit: Record, index: int, most_points: int) -> Figure:
    whole = heldout_table(fit, index)
    if fit.survival:
        return _by_risk(fit)
    table = whole.iloc[thinned(len(whole))[:most_points]]
    observed, name = table["observed"].to_numpy(float), fit.responses[index]
    spread = sideways_room(observed) * np.random.default_rng(0).uniform(0.15, 1, len(table))
    traces = []
    for (kind, column), side, symbol in zip(HELDOUT_COLUMNS.items(), (-1, 1), ("circle", "diamond"), strict=True):
        if column in table:
            label, colour = MODELS[kind]
            marker = {"color": colour, "symbol": symbol, "size": dot_size(2 * len(table)), "opacity": 0.75}
            trace = points(observed + side * spread, table[column], table["name"], name=label, marker=marker)
            traces.append(trace | {"hoverinfo": "text+y"})
    ends = [whole["observed"].min(), whole["observed"].max()]
    traces.append(path(ends, ends, color="black", width=1))
    traces.append(path(ends, [whole["observed"].mean()] * 2, color=GREY, width=1, dash="dash"))
    across = axis(f"Observed {name}", **ticks(*response_ticks(fit, index, observed)))
    caption = (
        "Each point was predicted by a model that never saw it. A useful model follows the solid line, and a useless "
        "one the dashed line, or in a small study slopes downwards."
    )
    if len(table) < len(whole):
        caption += f" The chart shows a random {len(table):,} of them."
    return chart(caption, {"traces": traces, "layout": {"xaxis": across, "yaxis": axis(f"Predicted {name}")}})


def pvalue_chart(fit: Record, index: int) -> Figure:
    counts, tested = pvalue_counts(fit, index)
    traces = []
    for test, heights in counts.items():
        trace = path(PVALUE_EDGES, np.r_[heights, heights[-1]], TEST_NAMES[test], color=TEST_COLOURS[test], shape="hv")
        traces.append(trace | {"fill": "tozeroy"} if test == "effect_pval" else trace)
    traces.append(path([0, 1], [tested / (len(PVALUE_EDGES) - 1)] * 2, color="black", width=1, dash="dash"))
    caption = (
        "If no gene has an effect, the bars are level with the dashed line. A peak at the left is the signal. A slope "
        "up to the right, or a hump, suggests that something outside the model affects many genes at once."
    )
    layout = {"xaxis": axis("p-value"), "yaxis": axis("Genes", rangemode="tozero"), "showlegend": True}
    return chart(caption, {"traces": traces, "layout": layout})


def dimension_chart(fit: Record) -> Figure:
    r2, is_clear = dimension_links(fit)
    cells = {
        "type": "heatmap",
        "z": r2.to_numpy(),
        "text": np.where(is_clear, r2.map("{:z.2f}".format), ""),
        "texttemplate": "%{text}",
        "hovertemplate": "R² = %{z:.2f}<extra></extra>",
        "hoverongaps": False,
        "colorscale": WHITE_TO_PURPLE,
        "zmin": 0,
        "zmax": 1,
        "showscale": False,
    }
    names = [column_label(fit, name) for name in r2]
    layout = {
        "xaxis": axis(**ticks(range(len(names)), names), showline=False),
        "yaxis": axis(**ticks(range(len(r2)), r2.index), autorange="reversed", showline=False),
        "plot_bgcolor": "#E4E4E4",
        "margin": {"t": 24, "r": 10},
    }
    caption = (
        "A dark cell means that the column explains much of the dimension, within cases and controls and beyond the "
        f"covariates. Its R² is written where p < {CLEAR_PVAL:g}. The first case-specific dimension was fitted to the "
        "response, so their link is not evidence."
    )
    return chart(caption, {"traces": [cells], "layout": layout}, 120 + 26 * len(r2), is_wide=True)


def set_chart(fit: Record, index: int) -> Figure:
    assert fit.enrich
    table = leading_sets(fit, fit.enrich, index, _SETS)
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": table["length"],
        "text": list(map(plain, set_notes(table))),
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": set_colours(table)},
    }
    low, high = min(table["length"].min(), 0), max(table["length"].max(), 0)
    margin = 0.45 * ((high - low) or 1)
    layout = {
        "xaxis": axis(length_label(fit), range=[low - margin if low else 0, high + margin if high or not low else 0]),
        "yaxis": axis(**ticks(range(len(table)), table["term"], 46), autorange="reversed", tickfont={"size": 11}),
        "margin": {"t": 24, "r": 10},
    }
    caption = "The gene sets with the smallest p-values, each with its hits and its size. Pale ones have padj ≥ 0.05."
    if "origin" in table:
        caption += (
            " The others have their shared fraction, and are red if specific, blue if shared and grey if unclear."
        )
    return chart(caption, {"traces": [bars], "layout": layout}, 90 + 24 * len(table), is_wide=True)
