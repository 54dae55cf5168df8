"""`clrseq plot`."""

import inspect
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import clrseq

from ..core.errors import ClrseqError
from ..core.notices import log
from ..core.options.choices import Score
from . import options
from .console import is_default, passed_on
from .options import option

Plot = Literal[
    "ranking",
    "scores",
    "genes",
    "heldout",
    "cv",
    "latent",
    "terms",
    "network",
    "groups",
    "volcano",
    "pvalues",
    "heatmap",
    "dimensions",
    "samples",
    "overlap",
    "forest",
    "effects",
    "expression",
    "signature",
    "fractions",
    "pca",
    "composition",
]


@options.also_takes("threads")
def plot(
    context: typer.Context,
    data: options.Fitted,
    output: Annotated[Path, options.output("A .png, .svg or .pdf file.")],
    kind: Annotated[Plot, option("Which plot; see above.", "KIND")] = "ranking",
    gene: Annotated[
        list[str] | None,
        option("Any tested gene to show or label. Repeats. With no --kind, it draws expression.", "NAME"),
    ] = None,
    by: Annotated[
        Score | None,
        option(
            "The order that picks the top genes: score, effect, pval, curve, loading, association or weight. Default: "
            "score; but loading for ranking and genes, and association for scores and groups.",
            "ORDER",
        ),
    ] = None,
    top: Annotated[int | None, option("How many genes or terms to show or label.", "N")] = None,
    color: Annotated[str | None, option("For pca: the column to colour by. Default: the response.", "COL")] = None,
    cohort: Annotated[list[str] | None, option("For effects: one of the two cohorts. Repeats.", "NAME")] = None,
    response: Annotated[str | None, option("For a fit with several responses. Default: the first.", "COL")] = None,
    group: options.Group = None,
    key: options.Key = "clr",
    source: options.SourceFile = None,
    **more: Any,
) -> None:
    """Draw a plot of a fit.

    expression: genes against the response, with a line or curve; for survival, Kaplan-Meier curves.
    volcano: every gene's effect and p-value, coloured by origin.
    heatmap: genes, with samples in order of the response.
    signature: genes against the signature's score, in cases and controls.
    fractions: the findings' shared fractions, with intervals.
    pca: a map of the samples, with flagged ones named.
    heldout: held-out predictions; for survival, Kaplan-Meier curves by risk.
    pvalues: histograms of the genes' p-values.
    ranking: genes in order, the top ones labelled.
    scores: contrastive against marginal correlations.
    genes: genes before and after shared variation is removed.
    latent: pairs of case-specific and of shared dimensions.
    dimensions: what each dimension follows, and its top genes.
    samples: depth, detected genes and outliers.
    cv: the cross-validation curve, after 'clrseq cv --inplace'.
    terms: enriched gene sets, after 'clrseq enrich --inplace'.
    network: those sets' links to genes.
    groups: the groups of a --split-by fit, compared.
    overlap: the genes that those groups have in common.
    composition: their shares of each sample's cells, against the response.
    forest: genes' correlations in each cohort, from the .h5ad file of 'clrseq combine'.
    effects: one of those cohorts' effects against another's.
    """
    arguments = passed_on(locals(), "context", "output", "kind")
    if gene and is_default(context, "kind"):
        kind = "expression"
    os.environ["MPLBACKEND"] = "Agg"
    from ..pl.canvas import check_figure_path, save
    from ..results.combination_storage import holds_combination

    check_figure_path(output)
    if holds_combination(data) and kind not in ("forest", "effects"):
        if not is_default(context, "kind"):
            raise ClrseqError(f"{data} is a combination of fits. Its plots are --kind forest and --kind effects.")
        kind = "forest"
    if kind in ("forest", "effects"):
        del arguments["key"]
    draw = getattr(clrseq.pl, kind)
    unused = [name for name in arguments if name not in inspect.signature(draw).parameters]
    if unused:
        raise ClrseqError(f"--{unused[0]} does not apply to --kind {kind}. Leave it out, or choose another --kind.")
    save(draw(**arguments), output)
    if by is None and not gene and kind in ("ranking", "genes"):
        log.info(options.DEFAULT_ORDER)
    log.info("Wrote %s.", output)
