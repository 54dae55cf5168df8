"""`clrseq combine`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import clrseq

from ..core.errors import ClrseqError
from ..core.notices import log
from . import options
from .console import check_tables, deliver, passed_on
from .options import option

_WHOLE = (".h5ad", ".html", ".htm")
_IN_TERMINAL = ["rank", "gene", "score", "correlation", "padj", "cohorts", "agreeing"]


@options.also_takes()
def combine(
    fits: Annotated[list[Path], typer.Argument(metavar="A.h5ad B.h5ad ...", help="Fits of independent cohorts.")],
    output: Annotated[
        list[Path] | None,
        options.output("A .tsv, .csv or .rnk table, an .html page, or an .h5ad file for enrich and plot. Repeats."),
    ] = None,
    names: Annotated[
        list[str] | None, option("A name for each cohort, in order. Default: the files'.", "NAME", None, "--name")
    ] = None,
    response: Annotated[
        list[str] | None, option("The response to use from fits with several; or one for each fit.", "COL")
    ] = None,
    reverse: Annotated[list[str] | None, option("A cohort whose response runs the other way. Repeats.", "NAME")] = None,
    top: Annotated[
        int | None, option("How many top genes to check in each cohort. Default: 100, or a tenth of a panel.", "N")
    ] = None,
    replication: Annotated[Path | None, option("Write each cohort's verdict to a .tsv or .csv file.", "FILE")] = None,
    group: options.Group = None,
    key: Annotated[
        list[str] | None, option("The --key-added of the fits, or one for each. Default: clr.", "KEY")
    ] = None,
    **more: Any,
) -> None:
    """Pool the genes of several cohorts, and say whether each cohort bears out the others.

    The cohorts may differ in platform, scale and the units of the response, and need no controls.
    A terminal shows the main columns. A file or a pipe gets them all.
    """
    arguments = passed_on(locals(), "output", "replication")
    whole = [path for path in output or () if path.suffix.lower() in _WHOLE]
    rankings = [path for path in output or () if path.suffix.lower() == ".rnk"]
    tables = [path for path in output or () if path not in (*whole, *rankings)]
    check_tables(replication)
    check_tables(*tables, *rankings, replication, also=(".rnk", ".h5ad", ".html"))
    os.environ["MPLBACKEND"] = "Agg"
    import pandas as pd

    from ..io.table_output import write_table

    table = clrseq.combine(**arguments, output=whole)
    if rankings and "group" in table and table["group"].nunique() > 1:
        raise ClrseqError("A .rnk file holds one ranking, and these fits have several. Give --group.")
    for path in rankings:
        write_table(table[["gene", "score"]].sort_values("score", ascending=False), path, header=False)
    for path in (*whole, *rankings):
        log.info("Wrote %s.", path)
    if replication:
        deliver(pd.DataFrame(table.attrs["replication"]), replication)
    if tables or not output:
        origins = ["shared_fraction", "origin"] if table["shared_fraction"].notna().any() else []
        deliver(table, *tables, columns=[*_IN_TERMINAL, *origins])
