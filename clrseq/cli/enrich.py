"""`clrseq enrich`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import clrseq

from ..core.notices import log
from ..core.options.choices import Direction, Method
from . import options
from .console import Outputs, is_default, passed_on
from .options import option

_IN_TERMINAL = ["term", "score", "padj", "overlap", "size", "direction"]


def _is_combination(path: Path) -> bool:
    """Such a result has no loadings, and is ordered by score."""
    from ..analyses.enrich.combined_sets import TABLE_SUFFIXES
    from ..results.combination_storage import holds_combination

    return path.suffix.lower() in TABLE_SUFFIXES or holds_combination(path)


@options.also_takes("inplace", "results_only", "seed", "threads")
def enrich(
    context: typer.Context,
    data: Annotated[Path, typer.Argument(metavar="FIT.h5ad", help="The output of 'clrseq fit' or 'clrseq combine'.")],
    gene_sets: Annotated[list[Path], option("A GMT or GMX file, such as GO, KEGG or Hallmark. Repeats.", "FILE")],
    output: options.TablesOrCopy = None,
    method: Annotated[Method, option("Over-representation of the top genes, or preranked GSEA.", "ora|gsea")] = "ora",
    by: options.By = "loading",
    top: Annotated[int, option("For ora: how many top genes to test.", "N")] = 100,
    direction: Annotated[
        Direction, option("Look for sets that rise (up), fall (down), or both.", "both|up|down")
    ] = "both",
    min_size: Annotated[int, option("Skip sets with fewer of the ranked genes.", "N")] = 5,
    max_size: Annotated[int, option("Skip sets with more of the ranked genes.", "N")] = 500,
    permutations: Annotated[int, option("For gsea: permutations of the genes.", "N")] = 1000,
    group: options.Group = None,
    key: options.Key = "clr",
    **more: Any,
) -> None:
    """Find gene sets enriched in the ranking, from local files. We advise --by score.

    The p-values allow for genes that move together. A set's origin says whether the controls share it.
    A terminal shows the main columns. A file or a pipe gets them all.
    """
    arguments = passed_on(locals(), "context", "output", "inplace")
    outputs = Outputs(output, more["inplace"], gene_sets)
    table = clrseq.enrich(**arguments, **outputs.storage)
    if is_default(context, "by") and not _is_combination(data):
        log.info(options.DEFAULT_ORDER)
    if sys.stdout.isatty() and not outputs.tables:
        origins = ["shared_fraction", "origin"] if table["shared_fraction"].notna().any() else []
        table = table.filter([*_IN_TERMINAL, *origins, "genes", "response", "group"])
    outputs.finish(table, data)
