"""Plots of what `enrich` stored."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analyses.views.gene_sets import leading_sets, linked_genes
from ..core.arrays import Array
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..linear_model.fdr import FDR
from ..results.record import Record
from .canvas import BLUE, GREY, ORIGIN_COLOURS, PALE, VERMILION, axes, legend_key, pick, short, stored, styled, title

_GENES_IN_NETWORK = 40


def _leading_terms(fit: Record, response: int, top: int) -> pd.DataFrame:
    require_range("--top", top, 1, 50)
    return leading_sets(fit, stored(fit, "enrich"), response, top)


def set_colours(table: pd.DataFrame) -> Array:
    """By origin, or for results that have none, by direction."""
    if "origin" in table:
        return table["origin"].astype(object).map(ORIGIN_COLOURS).to_numpy()
    return np.where(table["padj"] >= FDR, PALE, np.where(table["length"] == table["score"].abs(), VERMILION, BLUE))


def set_notes(table: pd.DataFrame) -> list[str]:
    """Each one's hits of its size, and where the result has them, its direction and a finding's shared fraction."""
    notes = []
    for row in table.to_dict("records"):
        note = f"{row['overlap']}/{row['size']} {row.get('direction', '')}".strip()
        has_fraction = row.get("origin") and np.isfinite(row["shared_fraction"])
        notes.append(f"{note}, fraction {row['shared_fraction']:z.2f}" if has_fraction else note)
    return notes


def length_label(fit: Record) -> str:
    return "Normalised enrichment score" if stored(fit, "enrich").method == "gsea" else "−log10 padj"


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
    """The most enriched gene sets, after `enrich`, coloured by origin. Pale bars are not significant.

    Parameters
    ----------
    top
        How many gene sets to show.
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    table, is_gsea = _leading_terms(fit, index, top), stored(fit, "enrich").method == "gsea"
    ax, places = axes(ax, 8.4, 1.7 + 0.28 * len(table)), np.arange(len(table))
    ax.bar_label(ax.barh(places, table["length"], color=list(set_colours(table))), set_notes(table), padding=3, size=8)
    ax.axvline(0 if is_gsea else -np.log10(FDR), color="black", lw=0.7, ls="-" if is_gsea else "--", zorder=0)
    ax.set_yticks(places, [short(term, 46) for term in table["term"]], fontsize=8)
    ax.margins(x=0.6 if "origin" in table else 0.15)
    ax.invert_yaxis()
    ax.set(xlabel=f"{length_label(fit)} (pale: padj ≥ 0.05)", title=title(fit, "Gene sets, with hits/size"))
    keys = [legend_key(name, ORIGIN_COLOURS[name], "s") for name in sorted(set(table.get("origin", [])) - {""})]
    if keys:
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1))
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
    members, score = linked_genes(fit, stored(fit, "enrich"), index, table, _GENES_IN_NETWORK)
    order = list(score.index)
    gene_y = dict(zip(order, (np.arange(len(order)) + 0.5) / len(order), strict=True))
    term_y = (np.arange(len(table)) + 0.5) / len(table)

    ax = axes(ax, 7.4, 1.5 + 0.16 * max(len(order), 2 * len(table)))
    for y, genes in zip(term_y, members, strict=True):
        for gene in genes:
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
            label=f"{label} with {'risk' if fit.survival else 'the response'}",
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
