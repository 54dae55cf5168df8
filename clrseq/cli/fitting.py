"""`fit`, and the commands that read its result as tables."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import clrseq

from ..errors import ClrseqError
from ..feedback import log
from ..options import Flavor
from . import shared
from .running import TERMINAL_ROWS, check_tables, deliver, passed_on
from .shared import BULK, DESIGN, GENES, MODEL, flag, option


def fit(
    data: shared.Input,
    *,
    output: Annotated[Path | None, shared.output("Write the input, whole, plus the results.", "OUT.h5ad")] = None,
    inplace: shared.InPlace = False,
    key_added: Annotated[str, option("Names the results. Refitting a key replaces them.", "KEY")] = "clr",
    groupby: Annotated[str, option("The obs column that tells cases from controls.", "COL", DESIGN)],
    foreground: Annotated[list[str], option("The cases' label. Repeats.", "LABEL", DESIGN)],
    background: Annotated[
        list[str] | None, option("The controls' label. Repeats. Needed unless --alpha is 0.", "LABEL", DESIGN)
    ] = None,
    response: Annotated[
        list[str], option("The column of severity, dose, stage or pseudotime. Repeats.", "COL", DESIGN)
    ],
    response_order: Annotated[
        list[str] | None,
        option("For a response in words, from lowest to highest: mild,moderate,severe.", "LIST", DESIGN),
    ] = None,
    sample: Annotated[
        str | None, option("The column of donors or samples: the unit for folds and tests.", "COL", DESIGN)
    ] = None,
    split_by: Annotated[
        str | None, option("Fit each value of this column, such as cell type, apart.", "COL", DESIGN)
    ] = None,
    covariate: Annotated[
        list[str] | None,
        option(
            "A nuisance column to remove. End it in :numeric or :categorical to say which. Repeats.",
            "COL",
            DESIGN,
        ),
    ] = None,
    exclude_sample: Annotated[
        list[str] | None,
        option("Leave out this sample, or with no --sample this row. Repeats.", "ID", DESIGN),
    ] = None,
    metadata: shared.Metadata = None,
    pseudobulk: Annotated[bool, flag("--pseudobulk", "Sum counts within each --sample and group first.", BULK)] = False,
    min_cells: shared.MinCells = 10,
    aggregate: shared.Aggregate = "sum",
    mean_response: Annotated[
        bool, flag("--mean-response", "Average a response that varies within samples.", BULK)
    ] = False,
    layer: shared.Layer = None,
    use_raw: shared.UseRaw = False,
    input_scale: shared.InputScale = "auto",
    gene_symbols: shared.GeneSymbols = None,
    n_top_genes: Annotated[int, option("Fit this many highly variable genes; 0 for all.", "N", GENES)] = 2000,
    hvg_flavor: Annotated[
        Flavor,
        option(
            "seurat, seurat_v3, scran or variance. auto is seurat, or variance for centred data.",
            "FLAVOR",
            GENES,
        ),
    ] = "auto",
    min_detected: Annotated[
        float | None,
        option(
            "Drop genes seen in a smaller share of cells. Default: 0.01 when choosing variable genes, else 0.",
            "SHARE",
            GENES,
        ),
    ] = None,
    genes: Annotated[Path | None, option("Fit the genes in this list instead.", "FILE", GENES)] = None,
    gene_mask: Annotated[str | None, option("Fit the genes marked in this var column instead.", "COL", GENES)] = None,
    include_genes: Annotated[
        Path | None, option("Fit these genes as well, whatever the filters say.", "FILE", GENES)
    ] = None,
    exclude_genes: Annotated[
        list[str] | None, option("Drop the genes that match, as in '^(MT-|RP[SL])'. Repeats.", "REGEX", GENES)
    ] = None,
    dims: Annotated[
        str | None,
        option(
            "Case-specific dimensions, or auto to cross-validate. Default: 5, or fewer in a small study.",
            "N|auto",
            MODEL,
        ),
    ] = None,
    shared_dims: Annotated[int | None, option("Shared dimensions. Default: as --dims.", "N", MODEL)] = None,
    alpha: Annotated[float, option("The weight of the controls; 0 ignores them.", "A", MODEL)] = 1.0,
    no_center: Annotated[
        bool, flag("--no-center", "Do not centre the groups and the response, as in the paper.", MODEL)
    ] = False,
    contrastive_genes: Annotated[
        str,
        option(
            "Genes in the contrastive layer: all, the top N, 0 for no layer, or auto to stay in 2 GB.",
            "N",
            MODEL,
        ),
    ] = "auto",
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    workers: shared.Workers = None,
    quiet: shared.Quiet = False,
) -> None:
    """Fit the model, score the genes, and measure how well it predicts held-out cases.

    Example: clrseq fit study.h5ad -o fit.h5ad --groupby diagnosis --foreground ASD --background Control --response score --sample donor --pseudobulk --split-by cell_type
    """  # noqa: E501
    clrseq.fit(**passed_on(locals(), "no_center"), center=not no_center)
    key = "" if key_added == "clr" else f" --key {key_added}"
    log.info("Wrote %s. Next: clrseq rank-genes %s%s", output or data, shlex.quote(str(output or data)), key)


def rank_genes(
    data: shared.Fitted,
    output: Annotated[Path | None, shared.output("Write a .tsv, .csv or .rnk file instead of printing.")] = None,
    by: shared.By = "loading",
    top: Annotated[int | None, option("Genes for each group. Default: all, or 20 on a terminal.", "N")] = None,
    direction: shared.Direction = "both",
    component: Annotated[
        int | None, option("Give column K of W as the loading; 1 is the first response's axis.", "K")
    ] = None,
    response: shared.Response = None,
    group: shared.Group = None,
    key: shared.Key = "clr",
    quiet: shared.Quiet = False,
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


def predict(
    fitted: shared.Fitted,
    new: Annotated[Path, typer.Argument(metavar="NEW.h5ad", help="The data to predict.")],
    output: shared.TableOutput = None,
    level: shared.Level = 0.95,
    posterior: Annotated[bool, flag("--posterior", "Use the draws that 'clrseq posterior' stored.")] = False,
    min_overlap: Annotated[float, option("The least share of the fitted genes that must be found.", "SHARE")] = 0.5,
    group: shared.Group = None,
    key: shared.Key = "clr",
    sample: Annotated[str | None, option("The column of samples, if not named as in the fit.", "COL", DESIGN)] = None,
    metadata: shared.Metadata = None,
    layer: shared.Layer = None,
    use_raw: shared.UseRaw = False,
    input_scale: shared.InputScale = "auto",
    gene_symbols: shared.GeneSymbols = None,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    workers: shared.Workers = None,
    quiet: shared.Quiet = False,
) -> None:
    """Predict the response in new data, with intervals.

    The fit's preprocessing is applied, genes are matched by name, and every row is treated as a case.
    """
    arguments = passed_on(locals(), "output")
    check_tables(output, inputs=[metadata])
    deliver(clrseq.predict(**arguments), output)


def summary(
    data: shared.Fitted,
    output: shared.TableOutput = None,
    group: shared.Group = None,
    key: shared.Key = "clr",
    quiet: shared.Quiet = False,
) -> None:
    """Tabulate a fit's metrics, a row for each group and response."""
    arguments = passed_on(locals(), "output")
    check_tables(output)
    deliver(clrseq.summary(**arguments), output, rows=None)
