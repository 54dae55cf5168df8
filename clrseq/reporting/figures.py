"""Plots as embedded images, with their captions."""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass, field
from typing import Any

from PIL import Image

from .. import pl
from ..core.errors import ClrseqError
from ..io.dataset import Dataset
from ..pl.canvas import render

_CAPTIONS = {
    "pvalues": "If no gene tracks the response, the bars are level. A peak at the left is the signal. A slope up to "
    "the right, or a hump, suggests that something outside the model affects many genes at once.",
    "heldout": "Each point was predicted by a model that never saw it. A useful model follows the solid line, and a "
    "useless one the dashed line, or in a small study slopes downwards.",
    "dimensions": "A dark cell means that the column explains much of the dimension, within cases and controls and "
    "beyond the covariates. One with no number may be chance. The first case-specific dimension was fitted to the "
    "response, so their link is not evidence.",
    "samples": "Each point is a sample. Distance compares its expression with the median of its own group, and 1 is "
    "typical.",
    "ranking": "The genes in order. A positive value means that the gene rises with the response.",
    "scores": "A gene far from the diagonal changes most when variation shared with the controls is removed.",
    "genes": "The top genes before (above) and after (below) shared variation is removed.",
    "latent": "The first case-specific dimension is the response's axis. Each group is centred on its own mean.",
    "cv": "Ridge may predict better, since it also uses the variation that cases share with controls.",
    "terms": "The gene sets with the smallest adjusted p-values.",
    "network": "The genes behind those sets.",
    "groups": "How well each group predicts the response, and how its leading genes fare in the others. Red genes "
    "rise with the response and blue ones fall.",
    "overlap": "A gene is in common if it leads in both groups and moves the same way. Groups from the same donors "
    "share those donors' quirks, so their agreement is not a replication.",
}
_DPI = 130
_PIXELS_PER_INCH = 88  # on the page
_WIDE_INCHES = 6.9
_COLOURS = 128


@dataclass(frozen=True)
class Figure:
    caption: str  # or, with no image, the reason
    png: str = ""
    width: int = 0
    is_wide: bool = False


@dataclass
class Gallery:
    """Draws plots until their bytes fill the room."""

    dataset: Dataset
    room: float
    left_out: list[str] = field(default_factory=list)

    def draw(self, kind: str, **options: Any) -> list[Figure]:
        """One figure, or none. A plot that cannot be drawn should not cost the whole report."""
        if self.room <= 0:
            self.left_out += [kind] * (kind not in self.left_out)
            return []
        try:
            drawn = getattr(pl, kind)(self.dataset, **options)
        except ClrseqError as error:
            return [Figure(str(error))]
        render(drawn, full := io.BytesIO(), "png", _DPI)
        image = Image.open(full).convert("RGB")
        image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(small := io.BytesIO(), "png")
        png, inches = base64.b64encode(small.getvalue()).decode(), image.width / _DPI
        self.room -= len(png)
        return [Figure(_CAPTIONS[kind], png, round(inches * _PIXELS_PER_INCH), inches > _WIDE_INCHES)]
