"""Charts of the samples: their map, and their quality."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..analyses.views.reading import Reading
from ..analyses.views.sample_map import Columns, sample_map
from ..pl.by_sample import (
    MOST_NAMES,
    blank_name,
    level_colours,
    map_axis_labels,
    quality_measures,
    response_colouring,
    stands_apart,
)
from ..pl.canvas import BLUE, MISSING, ORANGE
from ..pl.labels import level_places, untangled
from ..pl.words import response_label, tested_noun
from ..results.record import Record
from .charts import Spec, axis, chart, column_labels, dot_size, plain, points, ticks
from .figures import Figure

_MOST_COLOURINGS = 12
_RING = {"symbol": "circle-open", "size": 15, "color": "black"}


def _coloured(table: pd.DataFrame, values: pd.Series) -> list[Spec]:
    x, y, names, size = table["x"].to_numpy(), table["y"].to_numpy(), table["name"].to_numpy(), dot_size(len(table)) + 2
    symbols = np.where(table["case"], "circle", "triangle-up")

    def trace(rows: np.ndarray, name: str, **marker: object) -> Spec:
        marker |= {"symbol": symbols[rows], "size": size, "opacity": 0.9}
        return points(x[rows], y[rows], names[rows], hoverinfo="text", marker=marker, name=plain(name, 24))

    is_blank = values.isna().to_numpy()
    traces = (
        [trace(is_blank, blank_name(table, values), color=MISSING) | {"showlegend": True}] if is_blank.any() else []
    )
    if values.dtype.kind == "f":
        bar = {"thickness": 10, "outlinewidth": 0, "len": 0.8}
        numbers = trace(~is_blank, "", color=values[~is_blank], colorscale="Viridis", colorbar=bar)
        return [*traces, numbers | {"showlegend": False}]
    levels = level_colours(values).items()
    return traces + [trace((values == level).to_numpy(), level, color=colour) for level, colour in levels]


def map_chart(fit: Record, reading: Reading, columns: Columns, most_points: int) -> Figure:
    found = sample_map(fit, reading, most_points)
    colourings = {response_label(fit, i, 40): response_colouring(fit, i, found) for i in range(len(fit.responses))}
    others = found.colourings(fit, columns, _MOST_COLOURINGS)
    colourings |= {name: values for name, values in others.items() if name not in colourings}
    flagged = found.flagged.head(MOST_NAMES)
    at, everyone = flagged[["x", "y"]].to_numpy(float), found.points[["x", "y"]].to_numpy()
    low, span = everyone.min(axis=0), np.ptp(everyone, axis=0) + 1e-9
    limits = np.column_stack([low - 0.06 * span, low + span * [1.38 if len(at) else 1.06, 1.06]])
    shares = (at - limits[:, 0]) / np.ptp(limits, axis=1)
    across, up = map_axis_labels(found)
    spec = {
        "traces": [points(at[:, 0], at[:, 1], marker=_RING, showlegend=False)],
        "choices": [{"name": name, "traces": _coloured(found.points, values)} for name, values in colourings.items()],
        "labels": column_labels(flagged["sample"], at, untangled(shares, level_places(shares, 0.78)), limits),
        "layout": {"xaxis": axis(across, range=limits[0]), "yaxis": axis(up, range=limits[1])},
    }
    noun, total = tested_noun(fit), fit.design.cases + fit.design.controls
    caption = (
        f"Each point is a {noun}, on the first two principal components of the model's genes. Nothing was removed, so "
        "a batch shows as a cluster."
    )
    if fit.design.controls:
        caption += " Cases are circles, and controls triangles."
    if len(flagged):
        caption += " Flagged samples are ringed and named."
    if len(found.points) < len(reading.tested.design.rows):
        caption += f" The map shows {len(found.points):,} of {total:,} {noun}s."
    return chart(caption, spec, 430)


def quality_chart(fit: Record, most_points: int) -> Figure:
    table, measures = fit.diagnostics.samples, quality_measures(fit)
    table = table.iloc[np.lexsort((np.random.default_rng(0).random(len(table)), table["outlier"] == ""))[:most_points]]
    is_case = (table["role"] == "case").to_numpy()
    y = is_case + np.random.default_rng(0).uniform(-0.25, 0.25, len(table))
    marker = {"color": np.where(is_case, BLUE, ORANGE), "size": dot_size(len(table)), "opacity": 0.75}
    traces, layout = [], {"grid": {"rows": len(measures), "columns": 1, "pattern": "independent", "ygap": 0.5}}
    for number, (column, label) in enumerate(measures.items(), 1):
        suffix, x, odd = str(number) if number > 1 else "", table[column].to_numpy(float), stands_apart(table, column)
        where = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        traces.append(points(x, y, table["sample"], hoverinfo="text+x", marker=marker, **where))
        traces.append(points(x[odd], y[odd], marker=_RING, **where))
        layout[f"xaxis{suffix}"] = axis(label, rangemode="tozero")
        roles = ticks([0, 1], ["Controls", "Cases"])
        layout[f"yaxis{suffix}"] = axis(**roles, range=[-0.6 if fit.design.controls else 0.4, 1.6])
    caption = (
        "Each point is a sample, and those that stand apart are ringed. Distance compares a sample's expression with "
        "the median of its own group, and 1 is typical."
    )
    spec = {"traces": traces, "layout": layout | {"showlegend": False, "margin": {"t": 24, "r": 10}}}
    return chart(caption, spec, 100 + 120 * len(measures))
