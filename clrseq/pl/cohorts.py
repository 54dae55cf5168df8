"""Plots of what `combine` found."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.checks import as_tuple, require_range
from ..core.options.docstrings import documented
from ..linear_model.fdr import FDR
from ..messages.combination import response_text
from ..results.combination import Cohort, CombinedGroup
from ..results.combination_storage import Combined, open_combination
from .canvas import BLUE, GREY, PALE, VERMILION, axes, dots, grid, legend_key, short, styled
from .labels import label_in_columns

_MOST_GENES = 24
_PANELS_IN_ROW = 3


def _titled(found: CombinedGroup, text: str) -> str:
    return text if found.group is None else f"{short(found.group)}: {text}"


def _forest_panel(ax: Axes, found: CombinedGroup, row: int, intervals: Array) -> None:
    *own, (pooled, lowest, highest) = intervals
    largest = max(cohort.cases for cohort in found.cohorts)
    for place, (cohort, (middle, lower, upper)) in enumerate(zip(found.cohorts, own, strict=True)):
        if np.isnan(middle):
            ax.text(0, place, "not measured", ha="center", va="center", size=8, color=GREY, backgroundcolor="white")
            continue
        ax.plot([lower, upper], [place, place], color=BLUE, lw=1.2)
        ax.plot(middle, place, "s", color=BLUE, ms=3 + 5 * np.sqrt(cohort.cases / largest))
    ax.fill([lowest, pooled, highest, pooled], len(own) + np.array([0, 0.3, 0, -0.3]), color=VERMILION)
    ax.axvline(0, color=GREY, lw=0.7, zorder=0)
    gene = found.genes.iloc[row]
    figures = f"padj = {gene['padj']:.2g}"
    if gene["cohorts"] > 1:
        figures += f", heterogeneity p = {gene['heterogeneity_pval']:.2g}"
    ax.set_title(f"{short(gene['gene'], 28)}\n{figures}", size=9)
    ax.set(xlim=(-1, 1), ylim=(len(own) + 0.6, -0.6), xticks=[-1, -0.5, 0, 0.5, 1])


@documented
@styled
def forest(data: Combined, gene: str | Sequence[str] | None = None, *, top: int = 6, group: str | None = None) -> Array:
    """Genes' correlations with the response in each cohort and in all together, with 95% intervals.

    Parameters
    ----------
    data
        The table that `combine` returned, or the .h5ad file that it wrote.
    gene
        A gene or several. By default, the top ones.
    top
        How many top genes to show.
    """
    found = open_combination(data).only(group)
    require_range("--top", top, 1, _MOST_GENES)
    rows = found.rows_of(list(as_tuple(gene))) or list(range(min(top, len(found.genes))))
    if len(rows) > _MOST_GENES:
        raise ClrseqError(f"A forest plot holds up to {_MOST_GENES} genes, not {len(rows)}. Give fewer.")
    columns, height = min(len(rows), _PANELS_IN_ROW), 1.35 + 0.26 * len(found.cohorts)
    panels = grid(-(-len(rows) // columns), columns, 3 if columns > 1 else 4.6, height, sharey=True)
    intervals = found.intervals()
    for ax, row in zip(panels.flat, rows, strict=False):
        _forest_panel(ax, found, row, intervals[:, :, row])
    for ax in panels.flat[len(rows) :]:
        ax.set_visible(False)
    names = [f"{short(cohort.name, 20)} ({cohort.cases:,})" for cohort in found.cohorts]
    panels[0, 0].set_yticks(range(len(names) + 1), [*names, "Together"])
    panels[0, 0].figure.supxlabel(_titled(found, "Correlation with the response, and its 95% interval"), size=10)
    return panels


def _effect_label(cohort: Cohort) -> str:
    if cohort.is_survival:
        return f"{short(cohort.name, 20)}: log hazard ratio{', reversed' if cohort.is_reversed else ''}"
    return f"{short(cohort.name, 20)}: effect of {short(response_text(cohort), 30)}"


@documented
@styled
def effects(
    data: Combined,
    cohort: Sequence[str] | None = None,
    *,
    top: int = 10,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every gene's effect in one cohort against its effect in another, each in its own units.

    Parameters
    ----------
    data
        The table that `combine` returned, or the .h5ad file that it wrote.
    cohort
        The names of two cohorts. By default, the first two.
    top
        How many top genes to label.
    """
    found = open_combination(data).only(group)
    require_range("--top", top, 0, 30)
    pair = [found.cohort(name) for name in as_tuple(cohort)] or found.cohorts[:2]
    if len(pair) != 2:
        raise ClrseqError("This plot compares two cohorts. Give --cohort twice, with different names.")
    x, y = (each.aligned(each.effect) for each in pair)
    rows = np.flatnonzero(np.isfinite(x + y))
    if not len(rows):
        raise ClrseqError(f"{pair[0].name} and {pair[1].name} have no gene in common. Choose another pair.")
    ax, is_finding = axes(ax, 5.6, 5), found.genes["padj"].to_numpy()[rows] < FDR
    for shown, colour in ((rows[~is_finding], PALE), (rows[is_finding], BLUE)):
        ax.scatter(x[shown], y[shown], color=colour, **dots(len(shown)))
    ax.axhline(0, color=GREY, lw=0.6, zorder=0)
    ax.axvline(0, color=GREY, lw=0.6, zorder=0)
    # The labels stand in the corners where the cohorts disagree, which are the emptiest.
    reach_x, reach_y = (1.08 * np.abs(values[rows]).max() or 1 for values in (x, y))
    ax.set(xlim=(-reach_x, reach_x), ylim=(-reach_y, reach_y))
    leading = rows[:top]
    ax.scatter(x[leading], y[leading], s=14, color="black", linewidths=0)
    label_in_columns(ax, x[leading], y[leading], list(found.genes["gene"].iloc[leading]), (0.25, 0.75))
    ax.set(xlabel=_effect_label(pair[0]), ylabel=_effect_label(pair[1]))
    ax.set_title(_titled(found, f"{len(rows):,} genes in both cohorts"))
    keys = [legend_key("Finding of all cohorts together", BLUE), legend_key("Other gene", PALE)]
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2)
    return ax
