"""`clrseq pseudobulk`."""

from typing import Annotated, Any

import clrseq

from ..core.notices import log
from ..core.options.described import BULK, DESIGN
from . import options
from .console import passed_on
from .options import option


@options.also_takes("metadata", "min_cells", "aggregate", *options.READING, *options.RUNNING)
def pseudobulk(
    data: options.Input,
    output: options.NewFile,
    sample: Annotated[str, option("The column of donors or samples.", "COL", DESIGN)],
    groupby: Annotated[
        str | None, option("Keep a sample's cases and controls apart by this column.", "COL", DESIGN)
    ] = None,
    split_by: Annotated[
        str | None, option("Keep the values of this column, such as cell type, apart.", "COL", DESIGN)
    ] = None,
    mean_response: Annotated[
        list[str] | None, option("Average this response within each row. Repeats.", "COL", BULK)
    ] = None,
    response_order: Annotated[
        list[str] | None, option("For a --mean-response in words: its values from lowest to highest.", "LIST", BULK)
    ] = None,
    **more: Any,
) -> None:
    """Sum counts by sample, into a small file that 'fit' accepts."""
    clrseq.pseudobulk(**passed_on(locals()))
    log.info("Wrote %s.", output)
