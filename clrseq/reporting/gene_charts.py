"""Charts of many genes: the volcano plot, the shared fractions and the heatmap."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..analyses.views.gene_tests import Volcano, fractions_of, genes_to_label, sharing_of
from ..analyses.views.gene_values import GeneValues
from ..analyses.views.heatmap import column_at, heatmap_rows, standardised
from ..core.options.choices import Score
from ..pl.canvas import BLUE, GREY, MISSING, ORANGE, ORIGIN_COLOURS
from ..pl.gene_heatmap import REACH
from ..pl.gene_tests import LABEL_COLUMNS, across_label, kind_colours, volcano_keys, volcano_limits
from ..pl.labels import places_on_both_sides
from ..pl.origins import FRACTION_RANGE
from ..pl.words import response_label, significance_label, tested_noun
from ..results.origins import THRESHOLD, origin_of_signature
from ..results.record import Record
from .charts import BLUE_TO_RED, Spec, axis, chart, column_labels, path, plain, points, ticks, upright
from .figures import Figure
from .packing import ThreeDigits

_LABELLED_GENES = 10
_MOST_CHOSEN_LABELS = 16
_FRACTIONS = 20
_SPOTS = 70  # along each axis, for the genes that the page leaves out


def volcano_frame(fit: Record, index: int, by: Score, found: Volcano, chosen: Sequence[str]) -> tuple[Spec, list[str]]:
    """All but its points; and the genes that it names."""
    names = genes_to_label(fit, index, by, found, _LABELLED_GENES, chosen[:_MOST_CHOSEN_LABELS])
    limits, at = np.array(volcano_limits(found)), found.points.loc[names, ["x", "y"]].to_numpy()
    span = np.ptp(limits, axis=1)
    places = places_on_both_sides((at - limits[:, 0]) / span, LABEL_COLUMNS, -limits[0, 0] / span[0])
    labels = column_labels(names, at, places, limits)
    spec = {
        "layout": {
            "xaxis": {"title": {"text": "<br>".join(map(plain, across_label(fit, index, found)))}, "range": limits[0]},
            "yaxis": axis(significance_label(found.is_of_curves), range=limits[1]),
        },
        "labels": [label | {"isBold": name in chosen} for label, name in zip(labels, names, strict=True)],
        "threshold": found.threshold,
        "kinds": [{"name": name, "colour": colour, "count": count} for name, colour, count in volcano_keys(found)],
    }
    return spec, names


def volcano_points(found: Volcano, genes: pd.Series) -> Spec:
    """Those of the page's genes, in their order. The others follow, with one of each kind on any spot."""
    others = found.points[~found.points.index.isin(genes)]
    spots = (others[["x", "y"]] * _SPOTS / (np.ptp(found.points[["x", "y"]].to_numpy(), axis=0) + 1e-300)).round()
    table = pd.concat([found.points.reindex(genes), others[~spots.assign(kind=others["kind"]).duplicated()]])
    kinds = pd.Index(list(kind_colours(found))[::-1]).get_indexer(table["kind"].fillna(""))
    return {"x": ThreeDigits(table["x"]), "y": ThreeDigits(table["y"]), "kind": kinds.astype(np.uint8)}


def fraction_chart(fit: Record, index: int, by: Score) -> Figure:
    whole, table = sharing_of(fit, index), fractions_of(fit, index, by, _FRACTIONS, ())
    names = ["Whole signature", *table.index]
    numbers = np.vstack(
        [[whole.fraction, whole.lower, whole.upper], table[["shared_fraction", "shared_lower", "shared_upper"]]]
    )
    colours = [ORIGIN_COLOURS[origin] for origin in (origin_of_signature(whole), *table["origin"])]
    traces = [path(numbers[row, 1:], [row, row], color=colour, width=2) for row, colour in enumerate(colours)]
    texts = [
        f"{name}: {row[0]:z.2f} ({row[1]:z.2f} to {row[2]:z.2f})" for name, row in zip(names, numbers, strict=True)
    ]
    fractions = numbers[:, 0].clip(*FRACTION_RANGE)
    symbols = np.where(fractions == numbers[:, 0], ["diamond", *["circle"] * len(table)], "circle-open")
    marker = {"color": colours, "size": 9, "symbol": symbols}
    traces.append(points(fractions, np.arange(len(names)), texts, hoverinfo="text", marker=marker))
    low, high = np.clip([min(np.nanmin(numbers), 0), max(np.nanmax(numbers), 1)], *FRACTION_RANGE)
    layout = {
        "xaxis": axis("Shared fraction", range=[low - 0.05, high + 0.05]),
        "yaxis": axis(**ticks(range(len(names)), names, 18), range=[len(names) - 0.4, -0.8], tickfont={"size": 11}),
        "shapes": [
            upright(THRESHOLD, dash="dash"),
            upright(0, color=GREY, width=0.5),
            upright(1, color=GREY, width=0.5),
        ],
        "showlegend": False,
        "margin": {"t": 24, "r": 10},
    }
    caption = (
        "How much of each top finding the controls share: 0 is none, and 1 is all. Each end of an interval has 90% "
        f"confidence. A finding is specific if its interval lies below {THRESHOLD}, and shared if above. "
        "The axis stops at −0.5 and 2, and a fraction beyond it is hollow."
    )
    spec = {"traces": traces, "layout": layout, "genes": [None, *table.index]}
    return chart(caption, spec, min(430, 130 + 26 * len(names)))


def _curve_marks(values: GeneValues, rows: pd.DataFrame) -> Spec:
    places = np.where(rows["shape"] != "", column_at(values, rows["when"].to_numpy()), np.nan)
    texts = [f"{row.Index}: {row.shape}, half way at {row.when:z.3g}" for row in rows.itertuples()]
    marker = {"color": "black", "size": 7, "line": {"color": "white", "width": 1}}
    return points(places, np.arange(len(rows)), texts, hoverinfo="text", marker=marker)


def heatmap_chart(fit: Record, index: int, by: Score, values: GeneValues) -> Figure:
    rows = heatmap_rows(fit, index, by, values.genes)
    values = values.of_genes(list(rows.index))
    controls, count, height = int((~values.is_case).sum()), len(values.rows), 170 + 16 * len(rows)
    cells = {
        "type": "heatmap",
        "z": standardised(values).round(1),
        "text": [list(map(plain, values.rows["name"]))] * len(rows),
        "hovertemplate": "%{text}<br>%{z} SD<extra></extra>",
        "hoverongaps": False,
        "zmin": -REACH,
        "zmax": REACH,
        "colorscale": BLUE_TO_RED,
        "colorbar": {"title": {"text": "SD"}, "thickness": 10, "len": 0.5, "y": 0.4, "outlinewidth": 0, "xpad": 4},
    }
    traces = [cells]
    for column, colour in (("response", BLUE), ("control_response", ORANGE)):
        traces.append(path(np.arange(count), values.column(column), color=colour, shape="hvh") | {"yaxis": "y2"})
    caption = "Each row is a gene, in standard deviations from the cases' mean: red is high and blue is low."
    names = [plain(name, 18) for name in rows.index]
    if "when" in rows:
        traces.append(_curve_marks(values, rows))
        names = [f"{name} ({shape})" if shape else name for name, shape in zip(names, rows["shape"], strict=True)]
        caption += (
            " The genes of each shape are in order of when they change, and a dot marks where each has made "
            "half of its largest change."
        )
    if np.isnan(values.measured).any():
        caption += " Grey cells were not measured."
    split = 1 - 70 / (height - 80)
    sides = {(controls - 1) / 2: "Controls"} if controls else {}
    sides[(controls + count - 1) / 2] = "Cases"
    bare = {"ticks": "", "showline": False}
    heading = {"text": plain(response_label(fit, index)), "x": 0, "y": 1, "xanchor": "left", "yanchor": "bottom"}
    behind = {"type": "rect", "xref": "paper", "yref": "paper", "x0": 0, "x1": 1, "y0": 0, "y1": split}
    shapes = [behind | {"fillcolor": MISSING, "layer": "below", "line": {"width": 0}}]
    if controls:
        shapes.append(upright(controls - 0.5, width=2) | {"y1": split})
    across = ticks(list(sides), list(sides.values())) | bare | {"range": [-0.5, count - 0.5]}
    down: Spec = {"tickvals": list(range(len(rows))), "ticktext": names, "tickfont": {"size": 11}} | bare
    layout = {
        "xaxis": axis(f"Each column is a {tested_noun(fit)}", **across),
        "yaxis": axis(domain=[0, split], range=[len(rows) - 0.5, -0.5], **down),
        "yaxis2": axis(domain=[split + 0.03, 1], nticks=4, tickfont={"size": 10}),
        "annotations": [heading | {"xref": "paper", "yref": "paper", "showarrow": False, "font": {"color": BLUE}}],
        "shapes": shapes,
        "margin": {"t": 30, "r": 10, "b": 50},
        "showlegend": False,
    }
    caption += " These genes were picked for following the response, so some pattern appears even by chance."
    return chart(caption, {"traces": traces, "layout": layout, "genes": list(rows.index)}, height)
