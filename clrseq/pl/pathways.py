"""Plots of what `enrich` stored."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..core.errors import ClrseqError
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.rankings import signed
from ..results.record import Record
from .canvas import BLUE, GREY, VERMILION, axes, pick, short, stored, styled, title

_GENES_IN_NETWORK = 40


def _leading_terms(fit: Record, response: int, top: int) -> pd.DataFrame:
    require_range("--top", top, 1, 50)
    table = stored(fit, "enrich").table
    table = table[(table["response"] == fit.responses[response]) & (table["overlap"] > 0)]
    if not len(table):
        raise ClrseqError(f"{fit.prefix}No gene set holds any of the top genes, so there is nothing to plot.")
    return table.head(top)


@documented
@styled
def terms(
    data: Data,
    *,
    top: int = 12,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """The most enriched gene sets, after `enrich`. Grey bars are not significant.

    Parameters
    ----------
    top
        How many gene sets to show.
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    table, is_gsea = _leading_terms(fit, index, top), stored(fit, "enrich").method == "gsea"
    ax, places = axes(ax, 7.4, 1.4 + 0.28 * len(table)), np.arange(len(table))
    colours = np.where(table["padj"] >= 0.05, GREY, np.where(is_gsea & (table["score"] > 0), VERMILION, BLUE))
    lengths = table["score"] if is_gsea else -np.log10(table["padj"].clip(lower=1e-300))
    counts = [f"{row.overlap}/{row.size}" for row in table.itertuples()]
    ax.bar_label(ax.barh(places, lengths, color=colours.tolist()), counts, padding=3, fontsize=8)
    ax.axvline(0 if is_gsea else -np.log10(0.05), color="black", lw=0.7, ls="-" if is_gsea else "--")
    ax.set_yticks(places, [short(term, 46) for term in table["term"]], fontsize=8)
    ax.margins(x=0.15)
    ax.invert_yaxis()
    measure = "Normalised enrichment score" if is_gsea else "−log10 padj"
    ax.set(xlabel=f"{measure} (grey: padj ≥ 0.05)", title=title(fit, "Gene sets, with hits/size"))
    return ax


@documented
@styled
def network(
    data: Data,
    *,
    top: int = 6,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """The most enriched gene sets, linked to their leading genes, after `enrich`.

    Parameters
    ----------
    top
        How many gene sets to show.
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    table = _leading_terms(fit, index, top)
    score = signed(fit.gene_table(index).set_index("gene"), stored(fit, "enrich").by)
    members = [[gene for gene in text.split(";") if gene in score.index] for text in table["genes"]]
    each = max(2, _GENES_IN_NETWORK // len(table))
    shown = {gene for genes in members for gene in genes[:each]}
    # A gene stands near the sets that hold it, which keeps crossings few.
    near = {gene: np.mean([row for row, genes in enumerate(members) if gene in genes]) for gene in shown}
    order = sorted(shown, key=lambda gene: (near[gene], -abs(score[gene]), gene))
    gene_y = dict(zip(order, (np.arange(len(order)) + 0.5) / len(order), strict=True))
    term_y = (np.arange(len(table)) + 0.5) / len(table)

    ax = axes(ax, 7.4, 1.5 + 0.16 * max(len(order), 2 * len(table)))
    for y, genes in zip(term_y, members, strict=True):
        for gene in shown.intersection(genes):
            ax.plot([0, 1], [y, gene_y[gene]], color=GREY, lw=0.6, zorder=0)
    sizes = 30 + 220 * table["overlap"] / table["overlap"].max()
    ax.scatter(np.zeros(len(table)), term_y, s=sizes, c=np.where(table["padj"] < 0.05, "black", GREY).tolist())
    for label, rises, colour, marker in (("Rises", True, VERMILION, "^"), ("Falls", False, BLUE, "v")):
        places = [gene_y[gene] for gene in order if (score[gene] > 0) == rises]
        ax.scatter(
            np.ones(len(places)),
            places,
            color=colour,
            marker=marker,
            s=24,
            label=f"{label} with the response",
        )
    ax.set(xlim=(-0.06, 1.03), ylim=(1, 0), xticks=[], title=title(fit, "Gene sets and their leading genes"))
    ax.set_yticks(term_y, [short(term, 40) for term in table["term"]], fontsize=8)
    ax.set_xlabel("Circles grow with a set's hits; grey ones have padj ≥ 0.05", fontsize=8)
    right = ax.secondary_yaxis("right")
    right.set_yticks(list(gene_y.values()), [short(gene, 18) for gene in order], fontsize=8)
    for side in (ax, right):
        side.tick_params(length=0)
        side.spines[:].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.04), ncols=2)
    return ax
