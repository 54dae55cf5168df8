"""`clrseq posterior`."""

from typing import Annotated, Any

import clrseq

from . import options
from .console import Outputs, passed_on
from .options import option


@options.also_takes("inplace", "results_only", "seed", "threads")
def posterior(
    data: options.Fitted,
    output: options.TablesOrCopy = None,
    chains: Annotated[int, option("Chains, each from its own start.", "N")] = 4,
    draws: Annotated[int, option("Draws to keep from each chain.", "N")] = 1000,
    warmup: Annotated[int, option("Draws to discard first.", "N")] = 500,
    level: options.Level = 0.95,
    group: options.Group = None,
    key: options.Key = "clr",
    source: options.SourceFile = None,
    **more: Any,
) -> None:
    """Sample the Bayesian model, for credible intervals and 'predict --posterior'."""
    arguments, outputs = passed_on(locals(), "output", "inplace"), Outputs(output, more["inplace"])
    outputs.finish(clrseq.posterior(**arguments, **outputs.storage), data)
