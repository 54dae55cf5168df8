"""Plots of the samples: where they lie, and their quality."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import EngFormatter

from ..analyses.views.reading import readings
from ..analyses.views.sample_map import MOST_LEVELS, Columns, SampleMap, sample_map
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike, open_dataset
from ..io.passes.runner import running
from ..results.record import Record
from .canvas import BLUE, LEVEL_COLOURS, MISSING, ORANGE, axes, dots, grid, legend_key, pick, short, styled, title
from .labels import label_on_right
from .words import measure_names, response_label, tested_noun

MOST_NAMES = 10
_FAULTS = {"depth": "low depth", "detected": "few genes", "distance": "unusual expression"}


def quality_measures(fit: Record) -> dict[str, str]:
    """The columns that say something, and their names. Among centred values, a zero is not an undetected gene."""
    table, steps = fit.diagnostics.samples, fit.preprocessing
    of_cell = " of the median cell" if not fit.params.pseudobulk and table["n_cells"].max() > 1 else ""
    measures = {} if steps.scale == "asis" and not steps.has_gaps else measure_names(fit)
    names = {column: name.capitalize() + of_cell for column, name in measures.items() if table[column].nunique() > 1}
    return names | {"distance": "Distance from the typical sample"}


def stands_apart(table: pd.DataFrame, measure: str) -> Array:
    return table["outlier"].astype(str).str.contains(_FAULTS[measure]).to_numpy(bool)


@documented
@styled
def samples(data: Data, *, group: str | None = None, key: str = "clr") -> Array:
    """Each sample's depth, detected genes and distance from the typical sample, with outliers named."""
    fit = pick(data, key, group, None)[0]
    fit.require("effect", "the samples' quality")
    table = fit.diagnostics.samples
    if not len(table):
        raise ClrseqError(
            f"{fit.prefix}The fit has no table of samples: its rows are cells with no --sample, or they are too many."
        )
    measures = quality_measures(fit)
    panels = grid(1, len(measures), 3.3 if len(measures) > 1 else 4.8, 3.2)[0]
    is_case = (table["role"] == "case").to_numpy()
    x = is_case + np.random.default_rng(0).uniform(-0.3, 0.3, len(table))
    for ax, (column, label) in zip(panels, measures.items(), strict=True):
        y = table[column].to_numpy(float)
        ax.scatter(x, y, c=np.where(is_case, BLUE, ORANGE).tolist(), **dots(len(table)))
        odd = np.flatnonzero(stands_apart(table, column))
        ax.scatter(x[odd], y[odd], s=70, facecolors="none", edgecolors="black")
        ax.set(xlim=(-0.5, 2.9 if len(odd) else 1.5), ylim=(0, 1.08 * max(np.nanmax(y), 1e-9)))
        ax.set_xticks([0, 1], ["Controls", "Cases"], size=9)
        ax.set_title(label, size=10)
        if column == "depth":
            ax.yaxis.set_major_formatter(EngFormatter(sep=""))
        worst = odd[np.argsort(-np.abs(y[odd] - np.nanmedian(y)))[:MOST_NAMES]]
        label_on_right(ax, x[worst], y[worst], table["sample"].iloc[worst].tolist(), 0.58)
    panels[0].figure.suptitle(title(fit, "Sample quality"), size=11)
    if (table["outlier"] != "").any():
        panels[0].figure.legend(handles=[legend_key("Stands apart", "white", "o", "black")], loc="outside lower center")
    return panels


def map_axis_labels(found: SampleMap) -> list[str]:
    return [f"Component {number} ({share:.0%} of the variance)" for number, share in enumerate(found.shares, 1)]


def response_colouring(fit: Record, index: int, found: SampleMap) -> pd.Series:
    values, levels = pd.Series(found.responses[:, index], found.points.index), fit.response_levels[index]
    return values.map(dict(enumerate(levels))) if len(levels) == 2 else values


def blank_name(points: pd.DataFrame, values: pd.Series) -> str:
    """For the points that have no colour."""
    return "No value" if points["case"][values.isna()].any() or values[~points["case"]].notna().any() else "Controls"


def level_colours(values: pd.Series) -> dict[str, str]:
    return dict(zip(sorted(values.dropna().unique()), LEVEL_COLOURS, strict=False))


def _coloured_points(ax: Axes, points: pd.DataFrame, values: pd.Series, name: str) -> list:
    """It returns the legend's keys."""
    is_numeric, style = values.dtype.kind == "f", dots(len(points))
    style["alpha"] = 0.9
    colours = {} if is_numeric else level_colours(values)
    scale = Normalize(values.min(), values.max()) if is_numeric else None
    for role, marker in ((False, "^"), (True, "o")):
        blank, known = (points[(points["case"] == role) & (values.isna() == gap)] for gap in (True, False))
        ax.scatter(blank["x"], blank["y"], color=MISSING, marker=marker, **style)
        colour = values[known.index] if is_numeric else values[known.index].map(colours).tolist()
        drawn = ax.scatter(known["x"], known["y"], c=colour, norm=scale, marker=marker, **style)
    if is_numeric:
        ax.figure.colorbar(drawn, ax=ax, label=name, shrink=0.8)
    keys = [legend_key(short(level, 24), colour, "s") for level, colour in colours.items()]
    has_blanks = values.isna().any()
    are_controls_blank = has_blanks and blank_name(points, values) == "Controls"
    if has_blanks and not are_controls_blank:
        keys.append(legend_key("No value", MISSING, "s"))
    if not points["case"].all():
        keys += [legend_key("Cases", "black"), legend_key("Controls", MISSING if are_controls_blank else "black", "^")]
    return keys


@documented
@styled
def pca(
    data: Data,
    *,
    color: str | None = None,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    source: PathLike | None = None,
    threads: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of the samples: the first two principal components of the model's genes, with flagged samples named.

    Parameters
    ----------
    color
        A column of obs, or of the sample sheet, to colour by. By default, the response.
    response
        Which response to show. By default, the first.
    """
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    column = None if color is None else Columns(dataset, fit)[color]
    with running(threads) as runner:
        found = sample_map(fit, next(readings(runner, dataset, [fit], source)))
    values = response_colouring(fit, index, found) if column is None else found.values_of(column)
    if values.isna().all():
        raise ClrseqError(f"{fit.prefix}The column {color!r} has no value for any fitted sample. Give another --color.")
    if values.dtype.kind != "f" and values.nunique() > MOST_LEVELS:
        raise ClrseqError(
            f"The column {color!r} has {values.nunique():,} different labels, and no more than {MOST_LEVELS} colours "
            "can be told apart. Give --color a column with fewer, or one of numbers."
        )
    name = response_label(fit, index) if color is None else short(color, 28)
    ax = axes(ax, 6.4, 5.0)
    keys = _coloured_points(ax, found.points, values, name)
    flagged = found.flagged.head(MOST_NAMES)
    if len(flagged):
        keys += ax.plot(flagged["x"], flagged["y"], "o", ms=10, mfc="none", mec="black", mew=0.8, label="Flagged")
        left, right = ax.get_xlim()
        ax.set_xlim(left, right + 0.3 * (right - left))
        label_on_right(ax, flagged["x"].to_numpy(), flagged["y"].to_numpy(), list(flagged["sample"]), 0.78)
    across, up = map_axis_labels(found)
    ax.set(xlabel=across, ylabel=up, title=title(fit, f"{len(found.points):,} {tested_noun(fit)}s, by {name}"))
    if keys:
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4)
    return ax
