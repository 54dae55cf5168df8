"""Colours, axes and saving: what the plots share."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, ParamSpec, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.notices import printable
from ..io.atomic import check_writable, replacing
from ..io.dataset import Data
from ..results.changes import open_fits
from ..results.record import Record

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#999999"
PURPLE, PALE, SKY = "#CC79A7", "#CCCCCC", "#56B4E9"
DARK_ORANGE, MISSING = "#9C6B00", "#BBBBBB"
ORIGIN_COLOURS = {"": PALE, "unclear": "#666666", "shared": SKY, "specific": VERMILION}
SHAPE_COLOURS = {"": PALE, "dip": GREEN, "falling": BLUE, "peak": ORANGE, "rising": PURPLE}
LEVEL_COLOURS = [BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, "#000000", "#F0E442"]
LEVEL_COLOURS += ["#882255", "#999933", "#332288", "#8C564B"]
MOST_POINTS = 20_000

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": False,
    "axes.titlesize": 11,
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(draw)
    def within_style(*args: P.args, **kwargs: P.kwargs) -> R:
        with plt.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return within_style


def pick(data: Data, key: str, group: str | None, response: str | None) -> tuple[Record, int]:
    fit = open_fits(data, key, group).only("This plot")
    return fit, fit.response_index(response)


def stored(fit: Record, name: str) -> Any:
    if getattr(fit, name) is None:
        raise ClrseqError(f"{fit.prefix}The fit holds no result of `clrseq {name}`. Run that with --inplace first.")
    return getattr(fit, name)


def axes(ax: Axes | None, width: float = 6.0, height: float = 4.4) -> Axes:
    return ax if ax is not None else plt.subplots(figsize=(width, height), layout="constrained")[1]


def grid(rows: int, columns: int, width: float, height: float, **options: Any) -> Array:
    size = (width * columns + 0.6, height * rows + 0.6)
    return plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)[1]


def wrapped_grid(count: int, most_in_row: int, width: float, height: float) -> Array:
    """Rows of about equal length, with the spare panels hidden."""
    rows = -(-count // most_in_row)
    panels = grid(rows, -(-count // rows), width, height)
    for ax in panels.ravel()[count:]:
        ax.set_visible(False)
    return panels


def legend_key(label: str, colour: str, marker: str = "o", edge: str = "none") -> Line2D:
    return Line2D([], [], ls="", marker=marker, color=colour, markeredgecolor=edge, label=label)


def legend_above(panels: Array, keys: list[Line2D], heading: str | None = None) -> None:
    figure = panels[0, 0].figure
    columns = len(keys) if figure.get_figwidth() > 1.6 * len(keys) else 2
    figure.legend(handles=keys, loc="outside upper center", ncols=columns, title=heading and short(heading))


def write_in_cells(ax: Axes, values: Array, text_of: Callable[[float], str], is_dark: Array) -> None:
    """A cell with NaN stays blank."""
    for (row, column), value in np.ndenumerate(values):
        if not np.isnan(value):
            colour = "white" if is_dark[row, column] else "black"
            ax.text(column, row, text_of(value), ha="center", va="center", size=8, color=colour)


def short(text: object, most: int = 40) -> str:
    name = printable(text).replace("\n", " ")
    return name if len(name) <= most else name[: most - 1] + "…"


def title(fit: Record, text: str) -> str:
    return text if fit.group is None else f"{short(fit.group)}: {text}"


def thinned(count: int) -> Array:
    """Some of the rows, in a random order so that no group is drawn over the other."""
    return np.random.default_rng(0).permutation(count)[:MOST_POINTS]


def sideways_room(observed: ArrayLike) -> float:
    """How far points may be spread sideways: only where a few values would stack them on one line."""
    distinct = np.unique(observed)
    if not 1 < len(distinct) < np.size(observed) / 3:
        return 0.0
    return float(min(0.25 * np.diff(distinct).min(), 0.08 * np.ptp(distinct)))


def dots(count: int) -> dict[str, Any]:
    """Smaller and fainter as there are more. Many are rasterised, to keep vector files small."""
    root = np.sqrt(max(count, 1))
    size, alpha = np.clip(270 / root, 2, 40), np.clip(25 / root, 0.2, 0.9)
    return {"s": size, "alpha": alpha, "linewidths": 0, "rasterized": count > 2000}


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ClrseqError(f"Cannot tell the format of {path.name!r}. End the name in .png, .svg or .pdf.")
    check_writable(path)


@styled
def render(drawn: Any, target: Path | IO[bytes], file_format: str, dpi: int) -> None:
    figure = np.ravel(drawn)[0].figure
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure.savefig(target, format=file_format, dpi=dpi)
    finally:
        plt.close(figure)


def save(drawn: Any, path: Path) -> None:
    with replacing(path) as draft:
        render(drawn, draft, path.suffix[1:].lower(), 200)
