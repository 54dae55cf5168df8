"""`clrseq test`."""

from pathlib import Path
from typing import Annotated, Any

import clrseq

from . import options
from .console import Outputs, check_tables, deliver, passed_on
from .options import flag, option


@options.also_takes("inplace", "results_only", "seed", "threads")
def test(
    data: options.Fitted,
    output: options.TablesOrCopy = None,
    genes_output: Annotated[Path | None, option("Write the genes' bootstrap table.", "FILE")] = None,
    samples_output: Annotated[Path | None, option("Write the samples' influence table.", "FILE")] = None,
    permutations: Annotated[int, option("Permutations of the response; 0 skips them.", "N")] = 1000,
    bootstraps: Annotated[int, option("Bootstrap resamples; 0 skips them.", "N")] = 200,
    no_influence: Annotated[bool, flag("--no-influence", "Do not leave each sample out.")] = False,
    top: Annotated[int, option("The length of the top list whose stability is measured.", "K")] = 20,
    level: options.Level = 0.95,
    group: options.Group = None,
    key: options.Key = "clr",
    source: options.SourceFile = None,
    **more: Any,
) -> None:
    """Measure how stable the top genes are, find outlying samples, and test the paper's model by permutation."""
    arguments = passed_on(locals(), "output", "inplace", "genes_output", "samples_output", "no_influence")
    outputs = Outputs(output, more["inplace"])
    check_tables(genes_output, samples_output, *outputs.tables)
    results = clrseq.test(**arguments, **outputs.storage, influence=not no_influence)
    for table, path in ((results.genes, genes_output), (results.samples, samples_output)):
        if path:
            deliver(table, path)
    outputs.finish(results.model, data)
