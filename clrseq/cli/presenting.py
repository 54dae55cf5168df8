"""The commands that turn a fit into pathways, plots and a report."""

import inspect
import os
from pathlib import Path
from typing import Annotated

import clrseq

from ..errors import ClrseqError
from ..feedback import log
from ..options import Method, Plot, Score
from . import shared
from .running import Outputs, passed_on
from .shared import option


def enrich(
    data: shared.Fitted,
    gene_sets: Annotated[list[Path], option("A GMT file, such as GO, KEGG or Hallmark. Repeats.", "FILE")],
    output: shared.Outputs = None,
    inplace: shared.InPlace = False,
    method: Annotated[Method, option("Over-representation of the top genes, or preranked GSEA.")] = "ora",
    by: shared.By = "loading",
    top: Annotated[int, option("For ora: how many top genes to test.", "N")] = 100,
    direction: shared.Direction = "both",
    min_size: Annotated[int, option("Skip sets with fewer fitted genes.", "N")] = 5,
    max_size: Annotated[int, option("Skip sets with more fitted genes.", "N")] = 500,
    permutations: Annotated[int, option("For gsea: permutations of the genes.", "N")] = 1000,
    group: shared.Group = None,
    key: shared.Key = "clr",
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
) -> None:
    """Find gene sets enriched in the ranking, from local GMT files."""
    arguments, outputs = passed_on(locals(), "output", "inplace"), Outputs(output, inplace, gene_sets)
    outputs.finish(clrseq.enrich(**arguments, **outputs.storage), data)


def plot(
    data: shared.Fitted,
    output: Annotated[Path, shared.output("A .png, .svg or .pdf file.")],
    kind: Annotated[Plot, option("Which plot; see above.", "KIND")] = "ranking",
    gene: Annotated[
        list[str] | None, option("For genes: a gene to show. Repeats. Default: the top ones.", "NAME")
    ] = None,
    by: Annotated[
        Score | None,
        option("The score that picks the top genes. Default: loading; association for scores and groups."),
    ] = None,
    top: Annotated[int | None, option("How many genes or terms to show or label.", "N")] = None,
    response: Annotated[str | None, option("For a fit with several responses. Default: the first.", "COL")] = None,
    group: shared.Group = None,
    key: shared.Key = "clr",
    quiet: shared.Quiet = False,
) -> None:
    """Draw a plot of a fit.

    ranking: genes in order of score, the top ones labelled.
    scores: contrastive against marginal correlations.
    genes: genes against the response, before and after.
    heldout: held-out predictions against observed values.
    latent: pairs of case-specific and of shared dimensions.
    cv: the cross-validation curve, after 'clrseq cv --inplace'.
    terms: enriched gene sets, after 'clrseq enrich --inplace'.
    network: those sets' links to genes.
    groups: the groups of a --split-by fit, compared.
    """
    arguments = passed_on(locals(), "output", "kind")
    os.environ["MPLBACKEND"] = "Agg"
    from ..pl.canvas import check_figure_path, save

    check_figure_path(output)
    draw = getattr(clrseq.pl, kind)
    if unused := [name for name in arguments if name not in inspect.signature(draw).parameters]:
        raise ClrseqError(f"--{unused[0]} does not apply to --kind {kind}. Leave it out, or choose another --kind.")
    save(draw(**arguments), output)
    log.info("Wrote %s.", output)


def report(
    data: shared.Fitted,
    output: Annotated[Path, shared.output("The page to write.", "REPORT.html")],
    by: shared.By = "loading",
    group: shared.Group = None,
    key: shared.Key = "clr",
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
) -> None:
    """Write one self-contained HTML page: verdict, design, plots, genes and methods."""
    os.environ["MPLBACKEND"] = "Agg"
    clrseq.report(**passed_on(locals()))
    log.info("Wrote %s.", output)
