"""The whole page, kept within its size."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

from ..analyses.views.reading import Reading, readings
from ..analyses.views.sample_map import MOST_POINTS, Columns
from ..core.errors import ClrseqError
from ..core.notices import log, track
from ..core.options.choices import Score
from ..io.dataset import Dataset, PathLike
from ..io.passes.runner import Runner, running
from ..pl.canvas import ORIGIN_COLOURS, SHAPE_COLOURS
from ..results.fit_set import FitSet
from ..results.reopening import FittedData
from .command import command, gene_files
from .figures import Gallery
from .gene_data import gene_data
from .overview import overview
from .packing import packed
from .sample_charts import map_chart
from .sections import Choices, section

MOST_BYTES = 10_000_000
# Each of matplotlib's plots takes a good part of a second, so with more fits only the browser draws.
_MOST_FITS_WITH_IMAGES = 3
# These two are shared out among the fits.
_TABLE_ROWS = 2000
_CHART_POINTS = 6000
_FEWEST_TABLE_ROWS = 40
_FEWEST_CHART_POINTS = 150
_BYTES_FOR_NOTES = 4000  # for each gene table
_CODE = re.compile(r"`clrseq [A-Za-z -]+`|(?<= )--[a-z][a-z-]*(?: (?:total|auto|controls|cases|\d+)\b)?")


def _with_code(text: str) -> Markup:
    """Sentences written for the terminal have flags, and commands in backticks."""
    return Markup(_CODE.sub(lambda match: f"<code>{match[0].strip('`')}</code>", str(escape(text))))


def _templates() -> Environment:
    loader = PackageLoader("clrseq.reporting")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.filters |= {"with_code": _with_code, "thousands": "{:,}".format, "decimals": "{:z.2f}".format}
    return found


def _readings(runner: Runner, dataset: Dataset, fits: FitSet, choices: Choices) -> Iterator[Reading | str]:
    """For each fit: its values, or why they cannot be had."""
    reason = ""
    if fits[0].has("effect"):
        try:
            yield from readings(runner, dataset, fits, choices.source)
        except ClrseqError as error:
            reason = f"Only the leading genes can be drawn, and there is no map of the samples. {error}"
            log.warning("%s", reason)
    while True:
        yield reason


def _add_genes(dataset: Dataset, fits: FitSet, sections: list[dict[str, Any]], choices: Choices, room: float) -> None:
    """The genes get whatever room the rest leaves, and what one table does not need passes to the next."""
    waiting = len(fits) * len(fits[0].responses)
    room -= _BYTES_FOR_NOTES * waiting
    columns = Columns(dataset, fits[0])
    with running(choices.threads) as runner:
        found = _readings(runner, dataset, fits, choices)
        for fit, shown, reading in zip(track(fits, "Packing genes"), sections, found, strict=False):
            tested, reason = (None, reading) if isinstance(reading, str) else (reading.tested, "")
            if not isinstance(reading, str):
                sample_map = map_chart(fit, reading, columns, choices.most_points)
                shown["samples"]["figures"].insert(0, sample_map)
                room -= len(sample_map.chart)
            for index, part in enumerate(shown["responses"]):
                fitted = FittedData(dataset, fit, choices.source)
                data = gene_data(fitted, index, choices.by, part.pop("genes"), choices.genes, tested, room / waiting)
                part["data"] = data._replace(notes=(reason, *data.notes)) if reason else data
                room -= data.size
                waiting -= 1


def page(
    dataset: Dataset, fits: FitSet, by: Score, genes: list[str], source: PathLike | None, threads: int | None
) -> str:
    first, template = fits[0], _templates().get_template("report.html")
    choices = Choices(
        by=by,
        genes=genes,
        most_rows=max(_FEWEST_TABLE_ROWS, _TABLE_ROWS // len(fits)),
        most_points=min(max(_FEWEST_CHART_POINTS, _CHART_POINTS // len(fits)), MOST_POINTS),
        source=source,
        threads=threads,
    )
    has_images = len(fits) == 1 or len(fits) * len(first.responses) <= _MOST_FITS_WITH_IMAGES
    sections = [section(Gallery(dataset, has_images), fit, choices) for fit in track(fits, "Drawing")]
    content = {
        "first": first,
        "by": by,
        "sections": sections,
        "skipped": fits.skipped,
        "overviews": [overview(fits, index, by) for index in range(len(first.responses)) if len(fits) > 1],
        "command": command(first),
        "gene_files": gene_files(first),
        "mark_colours": ORIGIN_COLOURS | SHAPE_COLOURS,
        "plotly": packed(get_plotlyjs().encode()),
    }
    _add_genes(dataset, fits, sections, choices, MOST_BYTES - len(template.render(content).encode()))
    text = template.render(content)
    size = len(text.encode())
    if size > MOST_BYTES:
        log.warning("The report takes %.0f MB, even cut short. For a smaller one, give --group.", size / 1e6)
    return text
