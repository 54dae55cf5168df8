"""`clrseq fit`."""

import shlex
from pathlib import Path
from typing import Annotated

import clrseq

from ..feedback import log
from ..options import Flavor
from . import options
from .console import passed_on
from .options import BULK, DESIGN, GENES, MODEL, flag, option


def fit(
    data: options.Input,
    *,
    output: Annotated[Path | None, options.output("Write the input, whole, plus the results.", "OUT.h5ad")] = None,
    inplace: options.InPlace = False,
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
    metadata: options.Metadata = None,
    pseudobulk: Annotated[bool, flag("--pseudobulk", "Sum counts within each --sample and group first.", BULK)] = False,
    min_cells: options.MinCells = 10,
    aggregate: options.Aggregate = "sum",
    mean_response: Annotated[
        bool, flag("--mean-response", "Average a response that varies within samples.", BULK)
    ] = False,
    layer: options.Layer = None,
    use_raw: options.UseRaw = False,
    input_scale: options.InputScale = "auto",
    gene_symbols: options.GeneSymbols = None,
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
    seed: options.Seed = 0,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit the model, score the genes, and measure how well it predicts held-out cases.

    Example: clrseq fit study.h5ad -o fit.h5ad --groupby diagnosis --foreground ASD --background Control --response score --sample donor --pseudobulk --split-by cell_type
    """  # noqa: E501
    clrseq.fit(**passed_on(locals(), "no_center"), center=not no_center)
    key = "" if key_added == "clr" else f" --key {key_added}"
    log.info("Wrote %s. Next: clrseq rank-genes %s%s", output or data, shlex.quote(str(output or data)), key)
