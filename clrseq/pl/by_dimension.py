"""Plots of the model's dimensions."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..analyses.views.dimensions import CLEAR_PVAL, dimension_links, leading_genes
from ..core.arrays import Array
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data, open_dataset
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
from .words import column_label, response_label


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
    shared, specific = fitted.latent()
    design, name = fitted.design, response_label(fit, index)
    shown = thinned(len(design.rows))
    values, is_case = design.responses[shown, index], design.is_case[shown]
    upper = _pairs(specific[shown], values, name, "Case-specific")
    lower = _pairs(shared[shown], np.random.default_rng(0).uniform(size=len(shown)), "Random spread", "Shared")
    width = max(len(upper), len(lower))
    panels = grid(1 + bool(lower), width, 3.2 if width > 1 else 4.6, 2.8)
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
    links, is_clear = dimension_links(fit)
    r2, columns = links.to_numpy(), [column_label(fit, name) for name in links]

    ax = axes(ax, 3.0 + 0.5 * len(columns) + 0.75 * top, 2.0 + 0.3 * len(r2))
    ax.imshow(r2, cmap=colormaps["Purples"].with_extremes(bad="#E4E4E4"), vmin=0, vmax=1, aspect="auto")
    write_in_cells(ax, np.where(is_clear, r2, np.nan), "{:z.2f}".format, r2 > 0.55)
    ax.set_xticks(range(len(columns)), [short(name, 22) for name in columns], rotation=40, ha="right", size=9)
    ax.set_yticks(range(len(r2)), links.index, size=9)
    if fit.S.shape[1]:
        ax.axhline(fit.W.shape[1] - 0.5, color="black", lw=0.8)
    leading = [", ".join(short(gene, 16) for gene in genes) for genes in leading_genes(fit, top)]
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(r2)), leading, size=9)
    ax.spines[:].set_visible(False)
    right.spines[:].set_visible(False)
    ax.set_title(title(fit, "What each dimension follows, and its top genes"), loc="left")
    ax.set_xlabel(f"R², written where p < {CLEAR_PVAL:g}", size=9)
    return ax
