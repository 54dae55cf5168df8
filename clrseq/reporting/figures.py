"""Plots as embedded images, with their captions."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import pl
from ..core.errors import ClrseqError
from ..io.dataset import Dataset
from ..pl.canvas import render

_CAPTIONS = {
    "ranking": "The genes in order. A positive value means that the gene rises with the response.",
    "scores": "A gene far from the diagonal changes most when variation shared with the controls is removed.",
    "genes": "The top genes before (above) and after (below) shared variation is removed.",
    "latent": "The first case-specific dimension is the response's axis. Each group is centred on its own mean.",
    "cv": "Ridge may predict better, since it also uses the variation that cases share with controls.",
    "network": "The genes behind the top sets.",
    "composition": "The groups with the smallest p-values. Shares add up to 100%, so when one group grows, the others "
    "fall.",
}
_DPI = 120
_PIXELS_PER_INCH = 88  # on the page
_WIDE_INCHES = 6.9


@dataclass(frozen=True)
class Figure:
    caption: str  # or, with neither an image nor a chart, the reason
    png: str = ""
    width: int = 0
    is_wide: bool = False
    chart: str = ""  # packed, for the page's scripts to draw
    height: int = 0


def embedded(kind: str, draw: Callable[[], Any]) -> Figure:
    """A plot that cannot be drawn should not cost the whole report."""
    try:
        drawn = draw()
    except ClrseqError as error:
        return Figure(str(error))
    inches, image = np.ravel(drawn)[0].figure.get_figwidth(), io.BytesIO()
    render(drawn, image, "png", _DPI)
    png = base64.b64encode(image.getvalue()).decode()
    return Figure(_CAPTIONS[kind], png, width=round(inches * _PIXELS_PER_INCH), is_wide=inches > _WIDE_INCHES)


@dataclass
class Gallery:
    """Draws one fit's plots with matplotlib, or only notes which were wanted."""

    dataset: Dataset
    is_drawn: bool
    left_out: list[str] = field(default_factory=list)

    def draw(self, kind: str, **options: Any) -> list[Figure]:
        """One figure, or none."""
        if self.is_drawn:
            return [embedded(kind, lambda: getattr(pl, kind)(self.dataset, **options))]
        if kind not in self.left_out:
            self.left_out.append(kind)
        return []
