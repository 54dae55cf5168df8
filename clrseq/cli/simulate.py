"""`clrseq simulate`."""

from typing import Annotated, Any

import clrseq

from ..core.notices import log
from ..core.options.choices import Kind
from . import options
from .console import passed_on
from .options import option


@options.also_takes("seed")
def simulate(
    output: options.NewFile,
    kind: Annotated[Kind, option("Data from the model itself, or single-cell counts from many donors.")] = "gaussian",
    cases: Annotated[int | None, option("Default: 200 rows, or 12 donors for counts.", "N")] = None,
    controls: Annotated[int | None, option("Default: 200 rows, or 12 donors for counts.", "N")] = None,
    n_genes: Annotated[int, option("Genes.", "N")] = 500,
    dims: Annotated[int, option("Dimensions of each kind.", "N")] = 2,
    cells: Annotated[int, option("For counts: cells from each donor.", "N")] = 150,
    cell_type: Annotated[
        list[str] | None,
        option("For counts: a cell type. Repeats. Only the first responds. Default: three types.", "NAME"),
    ] = None,
    **more: Any,
) -> None:
    """Simulate a study, with the truth stored."""
    clrseq.simulate(**passed_on(locals()))
    design = "--groupby condition --foreground case --background control --response severity"
    pooling = " --sample donor --pseudobulk --split-by cell_type" if kind == "counts" else ""
    log.info("Wrote %s. Fit it with: %s%s", output, design, pooling)
