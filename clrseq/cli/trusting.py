"""The commands that say how far to trust a fit."""

from pathlib import Path
from typing import Annotated

import clrseq

from . import shared
from .running import Outputs, check_tables, deliver, passed_on
from .shared import flag, option


def cv(
    data: shared.Fitted,
    output: shared.Outputs = None,
    inplace: shared.InPlace = False,
    dims: Annotated[
        list[int] | None,
        option("Case-specific dimensions to try. Repeats. Default: 1, 2, 3, 5, 8 and 12.", "N"),
    ] = None,
    shared_dims: Annotated[
        int | None, option("Fix the shared dimensions. Default: by held-out likelihood.", "N")
    ] = None,
    alpha: Annotated[
        list[float] | None, option("A weight of the controls to try. Repeats. Default: the fit's.", "A")
    ] = None,
    folds: Annotated[int, option("Folds; fewer if there are fewer case samples.", "K")] = 10,
    group: shared.Group = None,
    key: shared.Key = "clr",
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
) -> None:
    """Cross-validate the dimensions, beside PCA + regression and ridge.

    It uses the fit's cells and genes, and leaves its model as it is. 'clrseq fit --dims auto' chooses and fits in one go.
    """  # noqa: E501
    arguments, outputs = passed_on(locals(), "output", "inplace"), Outputs(output, inplace)
    outputs.finish(clrseq.cv(**arguments, **outputs.storage), data, rows=None)


def test(
    data: shared.Fitted,
    output: shared.Outputs = None,
    inplace: shared.InPlace = False,
    genes_output: Annotated[Path | None, option("Write the genes' bootstrap table.", "FILE")] = None,
    samples_output: Annotated[Path | None, option("Write the samples' influence table.", "FILE")] = None,
    permutations: Annotated[int, option("Permutations of the response; 0 skips them.", "N")] = 1000,
    bootstraps: Annotated[int, option("Bootstrap resamples; 0 skips them.", "N")] = 200,
    no_influence: Annotated[bool, flag("--no-influence", "Do not leave each sample out.")] = False,
    top: Annotated[int, option("The length of the top list whose stability is measured.", "K")] = 20,
    level: shared.Level = 0.95,
    group: shared.Group = None,
    key: shared.Key = "clr",
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
) -> None:
    """Test the model by permutation, bootstrap the genes, and find outlying samples."""
    arguments = passed_on(locals(), "output", "inplace", "genes_output", "samples_output", "no_influence")
    outputs = Outputs(output, inplace)
    check_tables(genes_output, samples_output, *outputs.tables)
    results = clrseq.test(**arguments, **outputs.storage, influence=not no_influence)
    for table, path in ((results.genes, genes_output), (results.samples, samples_output)):
        if path:
            deliver(table, path)
    outputs.finish(results.model, data)


def posterior(
    data: shared.Fitted,
    output: shared.Outputs = None,
    inplace: shared.InPlace = False,
    chains: Annotated[int, option("Chains, each from its own start.", "N")] = 4,
    draws: Annotated[int, option("Draws to keep from each chain.", "N")] = 1000,
    warmup: Annotated[int, option("Draws to discard first.", "N")] = 500,
    level: shared.Level = 0.95,
    group: shared.Group = None,
    key: shared.Key = "clr",
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
) -> None:
    """Sample the Bayesian model, for credible intervals and 'predict --posterior'."""
    arguments, outputs = passed_on(locals(), "output", "inplace"), Outputs(output, inplace)
    outputs.finish(clrseq.posterior(**arguments, **outputs.storage), data)
