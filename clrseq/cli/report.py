"""`clrseq report`."""

import os
from pathlib import Path
from typing import Annotated, Any

import clrseq

from ..feedback import log
from . import options
from .console import passed_on


@options.also_takes("threads")
def report(
    data: options.Fitted,
    output: Annotated[Path, options.output("The page to write.", "REPORT.html")],
    by: options.By = "loading",
    group: options.Group = None,
    key: options.Key = "clr",
    source: options.SourceFile = None,
    **more: Any,
) -> None:
    """Write one self-contained HTML page: verdict, design, plots, genes and methods."""
    os.environ["MPLBACKEND"] = "Agg"
    clrseq.report(**passed_on(locals()))
    log.info("Wrote %s.", output)
