"""The whole page, kept within its size."""

from __future__ import annotations

import re
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

from ..core.notices import log, track
from ..core.options.choices import Score
from ..io.dataset import Dataset, PathLike
from ..pl.canvas import ORIGIN_COLOURS
from ..results.record import Record
from .command import command, gene_files
from .figures import Gallery
from .gene_data import gene_data, packed
from .overview import overview
from .sections import Choices, section

MOST_BYTES = 10_000_000
# These two are shared out among the fits.
_FIGURE_BYTES = 2_400_000
_TABLE_ROWS = 2000
_FEWEST_TABLE_ROWS = 40
_BYTES_FOR_NOTES = 2000  # for each gene table
_CODE = re.compile(r"`clrseq [a-z -]+`|(?<= )--[a-z][a-z-]*(?: (?:total|auto|controls|cases|\d+)\b)?")


def _with_code(text: str) -> Markup:
    """Sentences written for the terminal have flags, and commands in backticks."""
    return Markup(_CODE.sub(lambda match: f"<code>{match[0].strip('`')}</code>", str(escape(text))))


def _templates() -> Environment:
    loader = PackageLoader("clrseq.reporting")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.filters |= {"with_code": _with_code, "thousands": "{:,}".format}
    return found


def page(
    dataset: Dataset,
    fits: Sequence[Record],
    skipped: dict[str, str],
    key: str,
    by: Score,
    source: PathLike | None,
    threads: int | None,
) -> str:
    first, template = fits[0], _templates().get_template("report.html")
    choices = Choices(by, max(_FEWEST_TABLE_ROWS, _TABLE_ROWS // len(fits)), source, threads)
    sections = [section(Gallery(dataset, _FIGURE_BYTES / len(fits)), fit, choices) for fit in track(fits, "Drawing")]
    gallery = Gallery(dataset, _FIGURE_BYTES)
    content = {
        "first": first,
        "by": by,
        "sections": sections,
        "skipped": skipped,
        "overviews": [overview(gallery, fits, i, by, key) for i in range(len(first.responses)) if len(fits) > 1],
        "command": command(first),
        "gene_files": gene_files(first),
        "origin_colours": ORIGIN_COLOURS,
        "plotly": packed(get_plotlyjs().encode()) if first.has("effect") else "",
    }
    # The genes get whatever room the rest leaves, and what one table does not need passes to the next.
    room, waiting = MOST_BYTES - len(template.render(content).encode()), len(fits) * len(first.responses)
    room -= _BYTES_FOR_NOTES * waiting
    for fit, shown in zip(fits, sections, strict=True):
        for index, part in enumerate(shown["responses"]):
            part["data"] = gene_data(fit, index, by, room / waiting)
            room, waiting = room - len(part["data"].packed), waiting - 1
    text = template.render(content)
    if (size := len(text.encode())) > MOST_BYTES:
        log.warning("The report takes %.0f MB, even cut short. For a smaller one, give --group.", size / 1e6)
    return text
