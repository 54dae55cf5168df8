"""The gene sets that `enrich` stored, as the plots show them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.errors import ClrseqError
from ...results.enrichment import Enrichment
from ...results.rankings import signed
from ...results.record import Record


def leading_sets(fit: Record, result: Enrichment, response: int, top: int) -> pd.DataFrame:
    """With the `length` of each one's bar: its enrichment score after GSEA, and otherwise −log10 of its padj."""
    table = result.table[(result.table["response"] == fit.responses[response]) & (result.table["overlap"] > 0)]
    if not len(table):
        raise ClrseqError(f"{fit.prefix}No gene set holds any of the top genes, so there is nothing to plot.")
    table = table.head(top)
    length = table["score"] if result.method == "gsea" else -np.log10(table["padj"].clip(lower=1e-300))
    return table.assign(length=length)


def linked_genes(
    fit: Record, result: Enrichment, response: int, sets: pd.DataFrame, most: int
) -> tuple[list[list[str]], pd.Series]:
    """Each set's genes among about `most` leading ones, and those genes' values in the order in which to draw them."""
    score = signed(fit.gene_table(response).set_index("gene"), result.by)
    members = [[gene for gene in text.split(";") if gene in score.index] for text in sets["genes"]]
    shown = {gene for genes in members for gene in genes[: max(2, most // len(sets))]}
    # A gene stands near the sets that hold it, which keeps crossings few.
    near = {gene: np.mean([row for row, genes in enumerate(members) if gene in genes]) for gene in shown}
    order = sorted(shown, key=lambda gene: (near[gene], -abs(score[gene]), gene))
    return [[gene for gene in genes if gene in shown] for genes in members], score[order]
