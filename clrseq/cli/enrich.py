"""`clrseq enrich`."""

from pathlib import Path
from typing import Annotated

import clrseq

from ..options import Method
from . import options
from .console import Outputs, passed_on
from .options import option


def enrich(
    data: options.Fitted,
    gene_sets: Annotated[list[Path], option("A GMT file, such as GO, KEGG or Hallmark. Repeats.", "FILE")],
    output: options.TablesOrCopy = None,
    inplace: options.InPlace = False,
    method: Annotated[Method, option("Over-representation of the top genes, or preranked GSEA.")] = "ora",
    by: options.By = "loading",
    top: Annotated[int, option("For ora: how many top genes to test.", "N")] = 100,
    direction: options.Direction = "both",
    min_size: Annotated[int, option("Skip sets with fewer fitted genes.", "N")] = 5,
    max_size: Annotated[int, option("Skip sets with more fitted genes.", "N")] = 500,
    permutations: Annotated[int, option("For gsea: permutations of the genes.", "N")] = 1000,
    group: options.Group = None,
    key: options.Key = "clr",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Find gene sets enriched in the ranking, from local GMT files."""
    arguments, outputs = passed_on(locals(), "output", "inplace"), Outputs(output, inplace, gene_sets)
    outputs.finish(clrseq.enrich(**arguments, **outputs.storage), data)
