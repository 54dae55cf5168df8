"""`clrseq pseudobulk`."""

from typing import Annotated

import clrseq

from ..feedback import log
from . import options
from .console import passed_on
from .options import BULK, DESIGN, option


def pseudobulk(
    data: options.Input,
    output: options.NewFile,
    sample: Annotated[str, option("The obs column of donors or samples.", "COL", DESIGN)],
    groupby: Annotated[
        str | None, option("Keep a sample's cases and controls apart by this column.", "COL", DESIGN)
    ] = None,
    split_by: Annotated[
        str | None, option("Keep the values of this column, such as cell type, apart.", "COL", DESIGN)
    ] = None,
    metadata: options.Metadata = None,
    min_cells: options.MinCells = 10,
    aggregate: options.Aggregate = "sum",
    mean_response: Annotated[
        list[str] | None, option("Average this column within each row. Repeats.", "COL", BULK)
    ] = None,
    layer: options.Layer = None,
    use_raw: options.UseRaw = False,
    input_scale: options.InputScale = "auto",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Sum counts by sample, into a small file that 'fit' accepts."""
    clrseq.pseudobulk(**passed_on(locals()))
    log.info("Wrote %s.", output)
