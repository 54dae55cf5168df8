"""Names for points, in columns beside them. No name covers another, and no two of their lines cross."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import ConnectionPatch
from scipy.optimize import linear_sum_assignment

from ..core.arrays import Array
from .canvas import GREY, short

_STEP = 0.052


def _step(count: int) -> float:
    return min(_STEP, 0.92 / max(count, 1))


def level_places(points: Array, column: float) -> Array:
    """A place in a column for each point, level with it or as near as the others allow. All are in axes' fractions."""
    step, highest, heights = _step(len(points)), 0.97, []
    for done, wanted in enumerate(np.sort(points[:, 1])[::-1]):
        lowest = 0.03 + step * (len(points) - 1 - done)
        heights.append(min(highest, max(lowest, wanted)))
        highest = heights[-1] - step
    return np.column_stack([np.full(len(points), column), heights])


def untangled(points: Array, places: Array) -> Array:
    """Each point's place. Two lines that cross are longer than if they swapped ends, so the shortest never do."""
    lengths = np.linalg.norm(points[:, None] - places[None], axis=2)
    return places[linear_sum_assignment(lengths)[1]]


def places_on_both_sides(points: Array, columns: tuple[float, float], middle: float = 0.5) -> Array:
    is_left = points[:, 0] < middle
    sides = [level_places(points[is_left], columns[0]), level_places(points[~is_left], columns[1])]
    return untangled(points, np.vstack(sides))


def _fractions(ax: Axes, x: Array, y: Array) -> Array:
    ax.get_xlim()  # settles limits that are still to be found from the data
    return ax.transLimits.transform(np.column_stack([x, y]))


def _write(ax: Axes, x: Array, y: Array, names: Sequence[str], places: Array, bold: Sequence[str] = ()) -> None:
    step = _step(np.unique(places[:, 0], return_counts=True)[1].max(initial=0))
    for name, point, place in zip(names, zip(x, y, strict=True), places, strict=True):
        is_right = place[0] > 0.5
        ax.annotate(
            short(name, 16),
            tuple(place),
            (2 if is_right else -2, 0),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="left" if is_right else "right",
            va="center",
            fontsize=min(9, 175 * step, max(6, 90 / max(len(name), 1))),  # a long name must still fit its margin
            fontweight="bold" if name in bold else "normal",
        )
        ax.add_artist(ConnectionPatch(point, tuple(place), "data", "axes fraction", color=GREY, lw=0.5))


def label_in_columns(ax: Axes, x: Array, y: Array, names: Sequence[str], columns: Sequence[float]) -> None:
    """Label points from two columns: one from the top for those above zero, and one from the bottom for the rest.

    `columns` gives where each stands, as a fraction of the axes' width.
    """
    places = []
    for sign, column, count in zip((1, -1), columns, ((y > 0).sum(), (y <= 0).sum()), strict=True):
        places += [(column, 0.5 + sign * (0.47 - slot * _step(count))) for slot in range(count)]
    _write(ax, x, y, names, untangled(_fractions(ax, x, y), np.reshape(places, (-1, 2))))


def label_on_right(ax: Axes, x: Array, y: Array, names: Sequence[str], column: float) -> None:
    points = _fractions(ax, x, y)
    _write(ax, x, y, names, untangled(points, level_places(points, column)))


def label_on_both_sides(
    ax: Axes, x: Array, y: Array, names: Sequence[str], columns: tuple[float, float], bold: Sequence[str] = ()
) -> None:
    """Points left of zero from the left column, and the others from the right one."""
    places = places_on_both_sides(_fractions(ax, x, y), columns, _fractions(ax, np.zeros(1), np.zeros(1))[0, 0])
    _write(ax, x, y, names, places, bold)
