"""`clrseq report`."""

import os
from pathlib import Path
from typing import Annotated, Any

import clrseq

from ..core.notices import log
from ..core.options.choices import Score
from ..core.options.docstrings import SHARED
from . import options
from .console import passed_on


@options.also_takes("threads")
def report(
    data: options.Fitted,
    output: Annotated[Path, options.output("The page to write.", "REPORT.html")],
    by: Annotated[
        Score | None,
        options.option(f"{SHARED['by']} Default: score, or curve after --curve.", "ORDER"),
    ] = None,
    gene: Annotated[
        list[str] | None, options.option("A gene to label, and to keep when not all fit the page. Repeats.", "NAME")
    ] = None,
    group: options.Group = None,
    key: options.Key = "clr",
    source: options.SourceFile = None,
    **more: Any,
) -> None:
    """Write one self-contained HTML page: the answer, the genes, checks of the study, and methods."""
    os.environ["MPLBACKEND"] = "Agg"
    clrseq.report(**passed_on(locals()))
    log.info("Wrote %s.", output)
