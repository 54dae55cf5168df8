"""The whole page, kept within its size."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

from ..analyses.views.reading import Reading, readings
from ..analyses.views.sample_map import MOST_POINTS, Columns
from ..core.errors import ClrseqError
from ..core.notices import log, progress
from ..core.options.choices import Score
from ..core.processes import in_processes
from ..io.dataset import Dataset, PathLike
from ..io.passes.runner import Job, Runner, running
from ..pl.canvas import ORIGIN_COLOURS, SHAPE_COLOURS
from ..results.fit_set import FitSet
from ..results.record import Record
from ..results.reopening import FittedData
from .command import command, gene_files
from .figures import Figure, Gallery
from .gene_data import GeneData, gene_data
from .overview import overview
from .packing import packed
from .sample_charts import map_chart
from .sections import Choices, section

MOST_BYTES = 10_000_000
# Each of matplotlib's plots takes a good part of a second, so with more fits only the browser draws.
_MOST_FITS_WITH_IMAGES = 3
# So few fits pass on the room that they do not need. More have none to spare, so they run side by side in equal shares.
_MOST_FITS_IN_TURN = 8
# These two are shared out among the fits.
_TABLE_ROWS = 2000
_CHART_POINTS = 6000
_FEWEST_TABLE_ROWS = 40
_FEWEST_CHART_POINTS = 150
_BYTES_FOR_NOTES = 4000  # for each gene table
_BYTES_FOR_SECTION = 2e8
_CODE = re.compile(r"`clrseq [A-Za-z -]+`|(?<= )--[a-z][a-z-]*(?: (?:total|auto|controls|cases|\d+)\b)?")


def _with_code(text: str) -> Markup:
    """Sentences written for the terminal have flags, and commands in backticks."""
    return Markup(_CODE.sub(lambda match: f"<code>{match[0].strip('`')}</code>", str(escape(text))))


def _templates() -> Environment:
    loader = PackageLoader("clrseq.reporting")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.filters |= {"with_code": _with_code, "thousands": "{:,}".format, "decimals": "{:z.2f}".format}
    return found


def _sections(dataset: Dataset, fits: FitSet, choices: Choices, has_images: bool) -> list[dict[str, Any]]:
    def drawn(fit: Record) -> dict[str, Any]:
        # A record is large, and need not come back from another process.
        return section(Gallery(dataset, has_images), fit, choices) | {"record": None}

    with running(choices.threads):
        found = map(drawn, fits) if has_images else in_processes(drawn, fits, _BYTES_FOR_SECTION)
        sections = list(progress(found, len(fits), "Drawing"))
    return [shown | {"record": fit} for shown, fit in zip(sections, fits, strict=True)]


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


class _Genes(NamedTuple):
    maps: list[Figure]
    tables: list[GeneData]
    size: int


def _genes_of(
    fitted: FittedData, shown: dict[str, Any], reading: Reading | str, columns: Columns, choices: Choices, room: float
) -> _Genes:
    """What one table does not need of the room passes to the next."""
    tested, reason = (None, reading) if isinstance(reading, str) else (reading.tested, "")
    maps = [] if isinstance(reading, str) else [map_chart(fitted.fit, reading, columns, choices.most_points)]
    size = sum(len(each.chart) for each in maps)
    tables = []
    for index, part in enumerate(shown["responses"]):
        share = (room - size) / (len(shown["responses"]) - index)
        data = gene_data(fitted, index, choices.by, part["genes"], choices.genes, tested, share)
        tables.append(data._replace(notes=(reason, *data.notes)) if reason else data)
        size += data.size
    return _Genes(maps, tables, size)


def _add_genes(dataset: Dataset, fits: FitSet, sections: list[dict[str, Any]], choices: Choices, room: float) -> None:
    """The genes get whatever room the rest leaves."""
    room -= _BYTES_FOR_NOTES * len(fits) * len(fits[0].responses)
    columns = Columns(dataset, fits[0])
    in_turn = len(fits) <= _MOST_FITS_IN_TURN
    done: list[_Genes] = []

    def jobs(runner: Runner) -> Iterator[Job[_Genes]]:
        for fit, shown, reading in zip(fits, sections, _readings(runner, dataset, fits, choices), strict=False):
            share = (room - sum(each.size for each in done)) / (len(fits) - len(done)) if in_turn else room / len(fits)
            run = partial(_genes_of, FittedData(dataset, fit, choices.source), shown, reading, columns, choices, share)
            yield Job(run, 0 if isinstance(reading, str) else reading.tested.held.nbytes)

    with running(choices.threads) as runner:
        if in_turn:
            found = progress((job.run() for job in jobs(runner)), len(fits), "Packing genes")
        else:
            found = runner.each(jobs(runner), len(fits), "Packing genes")
        for shown, genes in zip(sections, found, strict=True):
            done.append(genes)
            shown["samples"]["figures"][:0] = genes.maps
            for part, data in zip(shown["responses"], genes.tables, strict=True):
                part["data"] = data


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
    sections = _sections(dataset, fits, choices, has_images)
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
