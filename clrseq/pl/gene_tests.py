"""Plots of every gene's tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..analyses.views.gene_tests import PVALUE_EDGES, Volcano, genes_to_label, pvalue_counts, volcano_of
from ..analyses.views.gene_values import named_genes
from ..core.errors import ClrseqError
from ..core.notices import counted
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..linear_model.fdr import FDR
from ..results.record import Record
from .by_gene import MOST_LABELS
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    ORIGIN_COLOURS,
    PURPLE,
    SHAPE_COLOURS,
    axes,
    dots,
    legend_key,
    pick,
    short,
    styled,
    title,
)
from .labels import label_on_both_sides
from .words import TEST_NAMES, effect_label, significance_label, subject

# The points lie between the two columns of labels.
LABEL_COLUMNS = (0.18, 0.82)
TEST_COLOURS = {"effect_pval": GREEN, "pval": PURPLE, "interaction_pval": "#000000", "curve_pval": BLUE}


def volcano_limits(found: Volcano) -> tuple[tuple[float, float], tuple[float, float]]:
    low, high = min(found.points["x"].min(), -1e-9), max(found.points["x"].max(), 1e-9)
    margin = 0.35 * (high - low)
    return (low - margin, high + margin), (0, 1.06 * max(found.points["y"].max(), 1))


def kind_colours(found: Volcano) -> dict[str, str]:
    return SHAPE_COLOURS if found.is_of_curves else ORIGIN_COLOURS


def volcano_keys(found: Volcano) -> list[tuple[str, str, int]]:
    """Each kind's name, colour and count. They add up to the fit's genes."""
    counts = found.points["kind"].value_counts()
    keys = [(kind or "no finding", colour, int(counts.get(kind, 0))) for kind, colour in kind_colours(found).items()]
    return [*keys[::-1], ("too few values", "white", found.untested)]


def across_label(fit: Record, response: int, found: Volcano) -> list[str]:
    lines = [effect_label(fit, response, found.is_of_curves)]
    return [*lines, f"(cut short for {counted(found.at_edge, 'gene')} with many gaps)"] if found.at_edge else lines


@documented
@styled
def volcano(
    data: Data,
    *,
    by: Score = "score",
    top: int = 15,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
    gene: str | Sequence[str] = (),
) -> Axes:
    """Each tested gene's effect against its p-value, coloured by origin; or by curve, its curve's, coloured by shape.

    Parameters
    ----------
    top
        How many genes to label. Up to five with the smallest p-values are labelled too, unless this is 0.
    response
        Which response to show. By default, the first.
    gene
        The names or ids of further genes to label, in bold.
    """
    require_choice("order", by, Score)
    require_range("--top", top, 0, MOST_LABELS)
    fit, index = pick(data, key, group, response)
    found, chosen = volcano_of(fit, index, by), named_genes(fit, as_tuple(gene))
    if len(chosen) > MOST_LABELS:
        raise ClrseqError(f"One plot labels at most {MOST_LABELS} chosen genes legibly. Name fewer.")
    points, colours, ax = found.points, kind_colours(found), axes(ax, 6.6, 5.0)
    named, style = points.loc[genes_to_label(fit, index, by, found, top, chosen)], dots(len(points))
    style["alpha"] = 0.8
    size = style.pop("s")
    # Findings are drawn together, so that no kind is painted over another.
    for rows in (points[points["kind"] == ""], points[points["kind"] != ""]):
        sizes = np.where(rows.index.isin(named.index), max(size, 15) + 3, size + 3)
        ax.scatter(rows["x"], rows["y"], c=rows["kind"].map(colours).tolist(), s=sizes, **style)
    keys = [legend_key(f"{name} ({count:,})", colour) for name, colour, count in volcano_keys(found) if count]
    if found.threshold is not None:
        keys.append(ax.axhline(found.threshold, *LABEL_COLUMNS, color=GREY, lw=0.8, ls="--", label=f"FDR {FDR:.0%}"))
    xlim, ylim = volcano_limits(found)
    ax.set(xlim=xlim, ylim=ylim, title=title(fit, f"Genes that track {short(subject(fit, index))}"))
    ax.set(xlabel="\n".join(across_label(fit, index, found)), ylabel=significance_label(found.is_of_curves))
    label_on_both_sides(ax, named["x"].to_numpy(), named["y"].to_numpy(), list(named.index), LABEL_COLUMNS, chosen)
    ringed = named[named.index.isin(chosen)]
    ax.plot(ringed["x"], ringed["y"], ls="", marker="o", ms=6, mfc="none", mec="black", mew=0.8)
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.18 if found.at_edge else -0.14), ncols=3)
    return ax


@documented
@styled
def pvalues(
    data: Data, *, response: str | None = None, group: str | None = None, key: str = "clr", ax: Axes | None = None
) -> Axes:
    """Histograms of each test's p-values. They are flat where no gene tracks the response.

    Parameters
    ----------
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    counts, tested = pvalue_counts(fit, index)
    ax = axes(ax, 5.6)
    for test, heights in counts.items():
        style: dict = {"fill": True, "alpha": 0.45} if test == "effect_pval" else {"lw": 1.6}
        ax.stairs(heights, PVALUE_EDGES, label=TEST_NAMES[test], color=TEST_COLOURS[test], **style)
    ax.axhline(tested / len(np.diff(PVALUE_EDGES)), color="black", lw=0.8, ls="--", label="Expected by chance")
    ax.set(xlabel="p-value", ylabel="Genes", xlim=(-0.01, 1.01))
    ax.set_title(title(fit, f"p-values of {tested:,} genes for {short(subject(fit, index), 24)}"))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return ax
