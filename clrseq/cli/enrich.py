"""`clrseq enrich`."""

from pathlib import Path
from typing import Annotated, Any

import clrseq

from ..core.options.choices import Direction, Method
from . import options
from .console import Outputs, passed_on
from .options import option


@options.also_takes("inplace", "results_only", "seed", "threads")
def enrich(
    data: options.Fitted,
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
    """Find gene sets enriched in the ranking, from local GMT files.

    The p-values allow for genes that move together. A set's origin says whether the controls share it.
    """
    arguments = passed_on(locals(), "output", "inplace")
    outputs = Outputs(output, more["inplace"], gene_sets)
    outputs.finish(clrseq.enrich(**arguments, **outputs.storage), data)
