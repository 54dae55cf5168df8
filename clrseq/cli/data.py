"""The commands that make a new AnnData."""

from pathlib import Path
from typing import Annotated

import clrseq

from ..feedback import log
from ..options import Kind
from . import shared
from .running import passed_on
from .shared import BULK, DESIGN, option

NewFile = Annotated[Path, shared.output("The file to write.", "OUT.h5ad")]


def pseudobulk(
    data: shared.Input,
    output: NewFile,
    sample: Annotated[str, option("The obs column of donors or samples.", "COL", DESIGN)],
    groupby: Annotated[
        str | None, option("Keep a sample's cases and controls apart by this column.", "COL", DESIGN)
    ] = None,
    split_by: Annotated[
        str | None, option("Keep the values of this column, such as cell type, apart.", "COL", DESIGN)
    ] = None,
    metadata: shared.Metadata = None,
    min_cells: shared.MinCells = 10,
    aggregate: shared.Aggregate = "sum",
    mean_response: Annotated[
        list[str] | None, option("Average this column within each row. Repeats.", "COL", BULK)
    ] = None,
    layer: shared.Layer = None,
    use_raw: shared.UseRaw = False,
    input_scale: shared.InputScale = "auto",
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    workers: shared.Workers = None,
    quiet: shared.Quiet = False,
) -> None:
    """Sum counts by sample, into a small file that 'fit' accepts."""
    clrseq.pseudobulk(**passed_on(locals()))
    log.info("Wrote %s.", output)


def simulate(
    output: NewFile,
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
    seed: shared.Seed = 0,
    quiet: shared.Quiet = False,
) -> None:
    """Simulate a study, with the truth stored."""
    clrseq.simulate(**passed_on(locals()))
    design = "--groupby condition --foreground case --background control --response severity"
    more = " --sample donor --pseudobulk --split-by cell_type" if kind == "counts" else ""
    log.info("Wrote %s. Fit it with: %s%s", output, design, more)
