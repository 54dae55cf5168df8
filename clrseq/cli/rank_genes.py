"""`clrseq rank-genes`."""

from pathlib import Path
from typing import Annotated

import clrseq

from ..errors import ClrseqError
from ..feedback import log
from . import options
from .console import TERMINAL_ROWS, check_tables, deliver, passed_on
from .options import option


def rank_genes(
    data: options.Fitted,
    output: Annotated[Path | None, options.output("Write a .tsv, .csv or .rnk file instead of printing.")] = None,
    by: options.By = "loading",
    top: Annotated[int | None, option("Genes for each group. Default: all, or 20 on a terminal.", "N")] = None,
    direction: options.Direction = "both",
    component: Annotated[
        int | None, option("Give column K of W as the loading; 1 is the first response's axis.", "K")
    ] = None,
    response: options.Response = None,
    group: options.Group = None,
    key: options.Key = "clr",
    quiet: options.Quiet = False,
) -> None:
    """List a fit's genes, best first.

    loading: the gene's weight on the response's axis, the paper's score.
    association: its correlation with the response, shared variation removed.
    weight: its coefficient in the prediction.
    marginal: its plain correlation with the response.
    pval, padj: the response's test, given the shared scores.
    """
    arguments = passed_on(locals(), "output")
    check_tables(output, also=(".rnk",))
    table = clrseq.rank_genes(**arguments)
    if output is None or output.suffix.lower() != ".rnk":
        deliver(table, output, rows=top or TERMINAL_ROWS)
        return
    from ..io.tables import write_table

    for column in ("group", "response"):
        if column in table and table[column].nunique() > 1:
            raise ClrseqError(f"A .rnk file holds one ranking, and this fit has several. Give --{column}.")
    write_table(table.sort_values(by, ascending=False)[["gene", by]], output, header=False)
    log.info("Wrote %s.", output)
