"""Genes in every sample, with the samples in order of the response."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from ..analyses.views.gene_values import GeneValues, stored_values
from ..analyses.views.heatmap import column_at, heatmap_rows, standardised
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.notices import counted, log
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike, open_dataset
from ..results.reopening import FittedData
from .canvas import BLUE, MISSING, ORANGE, grid, pick, short, styled, title
from .gene_choice import chosen_genes, read_values
from .words import response_label, tested_noun

# Colours stop at this many standard deviations.
REACH = 2.5
_MOST_GENES = 100


def _at_least_the_stored(fitted: FittedData, index: int, names: list[str], threads: int | None) -> GeneValues:
    try:
        return read_values(fitted, index, names, threads)
    except ClrseqError as error:
        values = stored_values(fitted, index).of_genes(names)
        if not values.genes:
            raise
        log.warning("Only %d of the %d genes are drawn. %s", len(values.genes), len(names), error)
        return values


@documented
@styled
def heatmap(
    data: Data,
    *,
    by: Score = "score",
    top: int = 30,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    gene: str | Sequence[str] = (),
    source: PathLike | None = None,
    threads: int | None = None,
) -> Array:
    """Genes in the controls, and in the cases from the lowest response to the highest.

    After a fit with `curve`, the genes of each shape are in order of when they change, and a dot marks where each has
    made half of its largest change.

    Parameters
    ----------
    top
        How many genes to show, if none is named.
    response
        Which response to show. By default, the first.
    gene
        The names or ids of the genes to show. By default, the `top` ones.
    """
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    fit.require("effect", "the tests of every gene")
    names = chosen_genes(fit, index, gene, by, top, _MOST_GENES)
    values = _at_least_the_stored(FittedData(dataset, fit, source), index, names, threads)
    rows = heatmap_rows(fit, index, by, values.genes)
    values = values.of_genes(list(rows.index))
    controls, cases = int((~values.is_case).sum()), int(values.is_case.sum())
    height = 0.17 * len(rows) + 0.5

    panels = grid(2, 1, 7.6, (height + 1.2) / 2, sharex=True, height_ratios=[0.8, height])[:, 0]
    above, ax = panels
    above.plot(values.column("response"), color=BLUE, drawstyle="steps-mid")
    above.plot(values.column("control_response"), color=ORANGE, drawstyle="steps-mid")
    above.yaxis.set_major_locator(MaxNLocator(3))
    above.set_ylabel("Excess risk" if fit.survival else short(fit.responses[index], 16), rotation=0, ha="right", size=9)
    heading = "Chosen genes" if gene else f"Leading genes by {by}"
    above.set_title(title(fit, f"{heading}, in order of when they change (dots)" if "when" in rows else heading))
    above.tick_params(bottom=False, labelsize=8)
    colours = colormaps["RdBu_r"].with_extremes(bad=MISSING)
    image = ax.imshow(standardised(values), colours, aspect="auto", vmin=-REACH, vmax=REACH, interpolation="nearest")
    ax.set_yticks(range(len(rows)), [short(name, 18) for name in rows.index], size=8)
    if "when" in rows:
        places = np.where(rows["shape"] != "", column_at(values, rows["when"].to_numpy()), np.nan)
        ax.scatter(places, np.arange(len(rows)), s=14, color="black", edgecolors="white", linewidths=0.5)
        firsts = np.flatnonzero(~rows["shape"].duplicated())
        for first in firsts[1:]:
            ax.axhline(first - 0.5, color="black", lw=0.8)
        right = ax.secondary_yaxis("right")
        middles = (firsts + np.r_[firsts[1:], len(rows)] - 1) / 2
        right.set_yticks(middles, [shape or "no finding" for shape in rows["shape"].iloc[firsts]], size=8)
        right.tick_params(length=0)
    ticks = {controls + (cases - 1) / 2: f"Cases ({counted(cases, tested_noun(fit))})"}
    if controls:
        ax.axvline(controls - 0.5, color="black", lw=1.5)
        ticks[(controls - 1) / 2] = "Controls"
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.tick_params(length=0)
    gaps = "; grey: not measured" if np.isnan(values.measured).any() else ""
    ax.set_xlabel(f"{response_label(fit, index, 40)} rises from left to right{gaps}")
    ax.figure.colorbar(image, ax=ax, label="SD from the cases' mean", shrink=min(1, 2.4 / height), extend="both")
    return panels
