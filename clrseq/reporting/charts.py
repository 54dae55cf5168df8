"""What the charts share. They are descriptions for plotly.js, which draws them once their part of the page is open."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from typing import Any

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..pl.canvas import short
from .figures import Figure
from .packing import packed_data

Spec = dict[str, Any]

BLUE_TO_RED = [[0, "#2166AC"], [0.25, "#92C5DE"], [0.5, "#F7F7F7"], [0.75, "#F4A582"], [1, "#B2182B"]]
WHITE_TO_PURPLE = [[0, "#FCFBFD"], [0.5, "#9E9AC8"], [1, "#3F007D"]]


def plain(text: object, most: int = 200) -> str:
    """Plotly reads tags in its texts."""
    return html.escape(short(text, most), quote=False)


def axis(title: str = "", **more: Any) -> Spec:
    return {"title": {"text": plain(title)}, **more}


def ticks(places: Sequence[float], texts: Sequence[str], most: int = 22) -> Spec:
    return {"tickvals": list(places), "ticktext": [plain(text, most) for text in texts]}


def points(x: Any, y: Any, names: Sequence[str] | None = None, **more: Any) -> Spec:
    hover = {"hoverinfo": "skip"} if names is None else {"text": list(map(plain, names)), "hoverinfo": "text+x+y"}
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, **hover, **more}


def path(x: Any, y: Any, name: str | None = None, **line: Any) -> Spec:
    return points(x, y, mode="lines", name=name, showlegend=name is not None, line=line)


def upright(x: float, **line: Any) -> Spec:
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1, **line}}


def dot_size(count: int) -> int:
    return 8 if count <= 60 else 6 if count <= 400 else 4


def column_labels(names: Sequence[str], at: Array, places: Array, limits: Array) -> list[Spec]:
    """For the points `at`. `places` are fractions of the axes, whose `limits` have a row for x and one for y."""
    ends = limits[:, 0] + places * (limits[:, 1] - limits[:, 0])
    return [
        {"text": plain(name, 14), "x": x, "y": y, "ax": end[0], "ay": end[1], "isRight": place[0] > 0.5}
        for name, (x, y), end, place in zip(names, at, ends, places, strict=True)
    ]


def chart(caption: str, spec: Spec, height: int = 380, is_wide: bool = False) -> Figure:
    """`spec` has `traces` and a `layout`. It may have `labels`, the `genes` of its rows, and `choices` of traces."""
    return Figure(caption, chart=packed_data(spec), height=height, is_wide=is_wide)


def attempt(draw: Callable[..., Figure], *arguments: Any) -> Figure:
    """A chart that cannot be drawn should not cost the whole report."""
    try:
        return draw(*arguments)
    except ClrseqError as error:
        return Figure(str(error))
