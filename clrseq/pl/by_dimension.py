"""Plots of the model's dimensions."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..analyses.diagnostics.relations import DEPTH, DETECTED
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data, open_dataset
from ..results.record import Record
from ..results.reopening import FittedData
from .canvas import (
    BLUE,
    ORANGE,
    axes,
    dots,
    grid,
    legend_key,
    pick,
    short,
    styled,
    thinned,
    title,
    write_in_cells,
)

_MOST_COLUMNS = 12
# Many columns meet many dimensions, so a milder threshold would mark chance.
CLEAR_PVAL = 1e-3


def _pairs(scores: Array, response: Array, name: str, label: str) -> list[tuple[Array, Array, str, str]]:
    """The pairs among the first three dimensions. A lone dimension is set against the response."""
    if scores.shape[1] == 1:
        return [(scores[:, 0], response, f"{label} 1", name)]
    pairs = combinations(range(min(scores.shape[1], 3)), 2)
    return [(scores[:, i], scores[:, j], f"{label} {i + 1}", f"{label} {j + 1}") for i, j in pairs]


@documented
@styled
def latent(data: Data, *, response: str | None = None, group: str | None = None, key: str = "clr") -> Array:
    """Pairs of case-specific dimensions, coloured by the response, above pairs of shared ones, by group.

    Parameters
    ----------
    response
        Which response to show. By default, the first.
    """
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    fitted = FittedData(dataset, fit)
    (shared, specific), design, name = fitted.latent(), fitted.design, short(fit.responses[index], 28)
    shown = thinned(len(design.rows))
    values, is_case = design.responses[shown, index], design.is_case[shown]
    upper = _pairs(specific[shown], values, name, "Case-specific")
    lower = _pairs(shared[shown], np.random.default_rng(0).uniform(size=len(shown)), "Random spread", "Shared")
    panels = grid(1 + bool(lower), width := max(len(upper), len(lower)), 3.2 if width > 1 else 4.6, 2.8)
    known, style = ~np.isnan(values), dots(len(shown))
    for ax, (x, y, x_label, y_label) in zip(panels[0], upper, strict=False):
        points = ax.scatter(x[known], y[known], c=values[known], cmap="viridis", **style)
        ax.set(xlabel=x_label, ylabel=y_label)
    figure = panels[0, 0].figure
    figure.colorbar(points, ax=panels[0, len(upper) - 1], label=name).solids.set_alpha(1)
    for ax, (x, y, x_label, y_label) in zip(panels[-1], lower, strict=False):
        ax.scatter(x, y, c=np.where(is_case, BLUE, ORANGE).tolist(), **style)
        ax.set(xlabel=x_label, ylabel=y_label)
    for ax in panels.ravel():
        ax.set_visible(ax.has_data())
    if lower:
        figure.legend(
            handles=[legend_key("Cases", BLUE, "o"), legend_key("Controls", ORANGE, "o")],
            loc="outside lower center",
            ncols=2,
        )
    figure.suptitle(title(fit, "Latent dimensions"), fontsize=11)
    return panels


def dimension_loadings(fit: Record) -> pd.DataFrame:
    """Fitted genes × dimensions, which are named as in the diagnostics."""
    blocks = {"Case-specific": fit.W, "Shared": fit.S}
    columns = {f"{kind} {i + 1}": block[:, i] for kind, block in blocks.items() for i in range(block.shape[1])}
    return pd.DataFrame(columns, index=fit.genes["gene"].to_numpy())


@documented
@styled
def dimensions(data: Data, *, top: int = 4, group: str | None = None, key: str = "clr", ax: Axes | None = None) -> Axes:
    """How much of each dimension the response, depth and the other obs columns explain, beside its top genes.

    Parameters
    ----------
    top
        How many genes to name for each dimension.
    """
    require_range("--top", top, 1, 10)
    fit = pick(data, key, group, None)[0]
    fit.require("effect", "what its dimensions follow")
    table = fit.diagnostics.dimensions
    loadings = dimension_loadings(fit)
    if not len(table):
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to relate its dimensions to any column.")
    table = table.drop_duplicates(["dimension", "column"])
    r2, pval = (table.pivot(index="dimension", columns="column", values=name) for name in ("r2", "pval"))
    first = [name for name in (*fit.responses, DEPTH, DETECTED) if name in r2]
    columns = [*first, *r2.drop(columns=first).max().nlargest(_MOST_COLUMNS).index]
    r2, pval = (each.reindex(index=loadings.columns, columns=columns).to_numpy(float) for each in (r2, pval))

    ax = axes(ax, 3.0 + 0.5 * len(columns) + 0.75 * top, 2.0 + 0.3 * len(r2))
    ax.imshow(r2, cmap=colormaps["Purples"].with_extremes(bad="#E4E4E4"), vmin=0, vmax=1, aspect="auto")
    write_in_cells(ax, np.where(pval < CLEAR_PVAL, np.char.mod("%.2f", r2), ""), r2 > 0.55)
    ax.set_xticks(range(len(columns)), [short(name, 22) for name in columns], rotation=40, ha="right", size=9)
    ax.set_yticks(range(len(r2)), loadings.columns, size=9)
    if fit.S.shape[1]:
        ax.axhline(fit.W.shape[1] - 0.5, color="black", lw=0.8)
    leading = [", ".join(short(gene, 16) for gene in loadings[name].abs().nlargest(top).index) for name in loadings]
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(r2)), leading, size=9)
    ax.spines[:].set_visible(False)
    right.spines[:].set_visible(False)
    ax.set_title(title(fit, "What each dimension follows, and its top genes"), loc="left")
    ax.set_xlabel(f"R², written where p < {CLEAR_PVAL:g}", size=9)
    return ax
