"""Plots of how much of each finding the controls share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analyses.views.gene_tests import fractions_of, sharing_of
from ..analyses.views.gene_values import named_genes
from ..analyses.views.trends import GeneTrends
from ..core.arrays import Array
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike, open_dataset
from ..results.origins import THRESHOLD, origin_of_signature
from ..results.reopening import FittedData
from .against_response import draw_trend
from .canvas import (
    BLUE,
    DARK_ORANGE,
    GREY,
    ORANGE,
    ORIGIN_COLOURS,
    axes,
    dots,
    grid,
    legend_key,
    pick,
    short,
    styled,
    title,
)
from .gene_choice import chosen_genes, read_values
from .words import SIGNATURE_LABEL, expression_label

# Fractions are drawn in this range, so that a few loose ones do not squeeze the rest.
FRACTION_RANGE = (-0.5, 2.0)
_MOST_GENES = 8
_MOST_FRACTIONS = 100


def _fraction_text(row: pd.Series) -> str:
    if np.isnan(row["shared_fraction"]):
        return "Too few values for a fraction"
    text = f"Fraction {row['shared_fraction']:z.2f} ({row['shared_lower']:z.2f} to {row['shared_upper']:z.2f})"
    return f"{text}: {row['origin'] or 'no finding'}"


@documented
@styled
def signature(
    data: Data,
    gene: str | Sequence[str] = (),
    *,
    by: Score = "score",
    top: int = 3,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    source: PathLike | None = None,
    threads: int | None = None,
) -> Array:
    """Any tested genes against the score of the response's signature, in cases (left) and in controls (right).

    A gene is shared if it changes about as much along the score in both. It is specific if in controls it is flat, or
    the score hardly varies. The lines are by least squares, with 95% bands.

    Parameters
    ----------
    gene
        The names or ids of up to eight genes. By default, the `top` ones.
    top
        How many genes to show, if none is named.
    response
        Which response to show. By default, the first.
    """
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    sharing_of(fit, index)
    names = chosen_genes(fit, index, gene, by, top, _MOST_GENES)
    values = read_values(FittedData(dataset, fit, source), index, names, threads)
    table, score = fit.gene_table(index).set_index("gene"), values.column("signature")
    panels = grid(len(names), 2, 3.2, 2.3 if len(names) > 1 else 2.8, sharex=True, sharey="row")
    sides = [(True, "cases", BLUE, "black", "o"), (False, "controls", ORANGE, DARK_ORANGE, "^")]
    for side, (role, noun, colour, line_colour, marker) in zip(panels.T, sides, strict=True):
        trend, rows = GeneTrends(fit, index, values).along_signature(role), values.is_case == role
        for column, (ax, name) in enumerate(zip(side, names, strict=True)):
            ax.scatter(score[rows], values.measured[rows, column], color=colour, marker=marker, **dots(len(score)))
            draw_trend(ax, trend, column, line_colour)
            figures = "" if role else _fraction_text(table.loc[name])
            ax.set_title(f"{short(name, 24)} in {noun}\n{figures}", size=10)
        side[-1].set_xlabel(SIGNATURE_LABEL)
    for ax in panels[:, 0]:
        ax.set_ylabel(expression_label(fit))
    if fit.group is not None:
        panels[0, 0].figure.suptitle(short(fit.group), size=11)
    return panels


def _interval(ax: Axes, place: float, numbers: Sequence[float], origin: str, marker: str) -> None:
    """An arrowhead marks an interval that runs off the plot, and a hollow mark a fraction that lies off it."""
    colour = ORIGIN_COLOURS[origin]
    fraction, lower, upper = np.clip(numbers, *FRACTION_RANGE)
    ax.plot([lower, upper], [place, place], color=colour, lw=1.4)
    for end, limit, arrowhead in zip((lower, upper), FRACTION_RANGE, "<>", strict=True):
        if end == limit:
            ax.plot(end, place, marker=arrowhead, color=colour, ms=4)
    face = colour if fraction == numbers[0] else "white"
    ax.scatter(fraction, place, color=face, edgecolors=colour, marker=marker, s=26, zorder=3)


@documented
@styled
def fractions(
    data: Data,
    gene: str | Sequence[str] = (),
    *,
    by: Score = "score",
    top: int = 30,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """The top findings' shared fractions with their intervals, under that of the whole signature.

    Parameters
    ----------
    gene
        The names or ids of the genes to show. By default, the `top` findings.
    top
        How many findings to show, if no gene is named.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    require_range("--top", top, 1, _MOST_FRACTIONS)
    fit, index = pick(data, key, group, response)
    whole = sharing_of(fit, index)
    table = fractions_of(fit, index, by, top, named_genes(fit, as_tuple(gene)))
    ax = axes(ax, 5.8, 2.0 + 0.18 * len(table))
    _interval(ax, -1.5, [whole.fraction, whole.lower, whole.upper], origin_of_signature(whole), "D")
    for place, row in enumerate(table.itertuples()):
        _interval(ax, place, [row.shared_fraction, row.shared_lower, row.shared_upper], row.origin, "o")
    for x in (0, 1):
        ax.axvline(x, color=GREY, lw=0.5, zorder=0)
    threshold = ax.axvline(THRESHOLD, color="black", lw=0.8, ls="--", label=f"Threshold, {THRESHOLD}", zorder=0)
    ax.set_yticks([-1.5, *range(len(table))], ["Whole signature", *(short(name, 22) for name in table.index)], size=8)
    ax.set(ylim=(len(table) - 0.3, -2.5), xlabel="Shared fraction, with 90% confidence at each end")
    ax.set_title(title(fit, "How much the controls share"))
    present = {*table["origin"], origin_of_signature(whole)}
    keys = [legend_key(name or "no finding", colour) for name, colour in ORIGIN_COLOURS.items() if name in present]
    ax.legend(handles=[*keys[::-1], threshold], loc="upper left", bbox_to_anchor=(1, 1))
    return ax
