"""`clrseq rank-genes`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import clrseq

from ..core.errors import ClrseqError
from ..core.notices import log
from . import options
from .console import TERMINAL_ROWS, check_tables, deliver, is_default, passed_on
from .options import option


@options.also_takes()
def rank_genes(
    context: typer.Context,
    data: options.Fitted,
    output: Annotated[Path | None, options.output("Write a .tsv, .csv or .rnk file instead of printing.")] = None,
    by: options.By = "loading",
    top: Annotated[int | None, option("Genes for each group. Default: all, or 20 on a terminal.", "N")] = None,
    direction: options.Direction = "both",
    fdr: Annotated[
        float | None,
        option("Keep genes under this effect_padj, by score or effect; curve_padj by curve; else padj.", "Q"),
    ] = None,
    origin: Annotated[list[str] | None, option("Keep specific, shared or unclear genes. Repeats.", "ORIGIN")] = None,
    component: Annotated[
        int | None, option("Give the loadings of case-specific dimension K; 1 is the response's axis.", "K")
    ] = None,
    response: options.Response = None,
    group: options.Group = None,
    key: options.Key = "clr",
    **more: Any,
) -> None:
    """List a fit's genes, best first. For a list that should hold in another cohort, give --by score.

    score: the gene's link to the response, aided by how cases differ from controls.
    effect: its slope on the response among the cases, as in limma.
    pval: the adjusted test of that slope, which allows for the variation that controls have too.
    curve: any dependence on the response, after 'clrseq fit --curve'.
    loading: its weight on the response's axis in the paper's model, which favours variable genes.
    association: its correlation with the response, shared variation removed.
    weight: its coefficient in that model's prediction.

    A finding's origin says whether it is specific to cases, shared with controls, or unclear.
    A terminal shows the main columns. A file or a pipe gets them all.
    A .rnk file for GSEA holds each gene and the signed value of --by, which for pval and curve is a z-score.
    """
    arguments = passed_on(locals(), "context", "output")
    check_tables(output, also=(".rnk",))
    from ..core.resources import default_threads, granting_threads
    from ..results.rankings import main_columns, signed

    table = clrseq.rank_genes(**arguments)
    if is_default(context, "by") and component is None:
        log.info(options.DEFAULT_ORDER)
    if output is None or output.suffix.lower() != ".rnk":
        with granting_threads(default_threads()):
            deliver(table, output, rows=top or TERMINAL_ROWS, columns=main_columns(table, by))
        return
    from ..io.table_output import write_table

    for column in ("group", "response"):
        if column in table and table[column].nunique() > 1:
            raise ClrseqError(f"A .rnk file holds one ranking, and this fit has several. Give --{column}.")
    ranking = table[["gene"]].assign(value=signed(table, by)).dropna().sort_values("value", ascending=False)
    write_table(ranking, output, header=False)
    log.info("Wrote %s.", output)
