"""`clrseq predict`."""

from pathlib import Path
from typing import Annotated

import typer

import clrseq

from . import options
from .console import check_tables, deliver, passed_on
from .options import DESIGN, flag, option


def predict(
    fitted: options.Fitted,
    new: Annotated[Path, typer.Argument(metavar="NEW.h5ad", help="The data to predict.")],
    output: options.TableOutput = None,
    level: options.Level = 0.95,
    posterior: Annotated[bool, flag("--posterior", "Use the draws that 'clrseq posterior' stored.")] = False,
    min_overlap: Annotated[float, option("The least share of the fitted genes that must be found.", "SHARE")] = 0.5,
    group: options.Group = None,
    key: options.Key = "clr",
    sample: Annotated[str | None, option("The column of samples, if not named as in the fit.", "COL", DESIGN)] = None,
    metadata: options.Metadata = None,
    layer: options.Layer = None,
    use_raw: options.UseRaw = False,
    input_scale: options.InputScale = "auto",
    gene_symbols: options.GeneSymbols = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Predict the response in new data, with intervals.

    The fit's preprocessing is applied, genes are matched by name, and every row is treated as a case.
    """
    arguments = passed_on(locals(), "output")
    check_tables(output, inputs=[metadata])
    deliver(clrseq.predict(**arguments), output)
