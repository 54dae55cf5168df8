"""Plots of the genes in one order."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analyses.views.gene_tests import ordered_genes, with_values
from ..core.arrays import Array
from ..core.options.checks import require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.rankings import TESTED_ORDERS
from .canvas import BLUE, GREY, VERMILION, axes, dots, pick, short, styled, title
from .labels import label_in_columns
from .words import order_label, subject

MOST_LABELS = 40


def _best(score: Array, top: int) -> Array:
    require_range("--top", top, 0, MOST_LABELS)
    return np.argsort(-np.abs(score), kind="stable")[:top]


def _points(ax: Axes, x: Array, y: Array, best: Array) -> None:
    ax.plot([x.min(), x.max()], [0, 0], color=GREY, lw=0.6)
    ax.scatter(x, y, color=GREY, **dots(len(x)))
    ax.scatter(x[best], y[best], c=np.where(y[best] > 0, VERMILION, BLUE).tolist(), s=22, linewidths=0)


@documented
@styled
def ranking(
    data: Data,
    *,
    by: Score = "loading",
    top: int = 15,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """Genes from the highest value to the lowest, with the largest in size labelled.

    Parameters
    ----------
    top
        How many genes to label.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    fit, index = pick(data, key, group, response)
    table = ordered_genes(fit, index, by)
    x, y = np.arange(1, len(table) + 1), table["value"].to_numpy()
    best, ax = _best(y, top), axes(ax)
    _points(ax, x, y, best)
    ax.set(xlabel="Genes, in order", ylabel=order_label(by))
    ax.set(title=title(fit, f"Genes by {by} for {short(subject(fit, index))}"))
    ax.set(xlim=(-0.42 * len(x), 1.42 * len(x)))
    ax.set_xticks([tick for tick in MaxNLocator(4, integer=True).tick_values(0, len(x)) if tick <= len(x)])
    label_in_columns(ax, x[best], y[best], table["gene"].iloc[best].tolist(), (0.19, 0.81))
    return ax


@documented
@styled
def scores(
    data: Data,
    *,
    by: Score = "association",
    top: int = 12,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """Each fitted gene's value in one order, against its plain correlation with the response.

    Parameters
    ----------
    top
        How many genes to label.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    fit, index = pick(data, key, group, response)
    table = with_values(fit, ordered_genes(fit, index, by), "marginal")
    x, y = table["marginal"].to_numpy(), table["value"].to_numpy()
    best, ax = _best(y, top), axes(ax)
    _points(ax, x, y, best)
    reach = max(np.abs(x).max(), 1e-9)
    if by == "association":
        ax.plot([-reach, reach], [-reach, reach], color=GREY, lw=0.8, ls="--", label="Unchanged")
        ax.legend(loc="upper left")
    ax.set_xlabel(f"Marginal correlation with {short(subject(fit, index))}")
    ax.set_ylabel(order_label(by) if by in TESTED_ORDERS else f"Contrastive {by}")
    ax.set(title=title(fit, f"{order_label(by)} against plain correlation"), xlim=(-1.75 * reach, 1.75 * reach))
    ax.set_xticks([tick for tick in ax.get_xticks() if abs(tick) <= min(1, 1.2 * reach)])
    label_in_columns(ax, x[best], y[best], table["gene"].iloc[best].tolist(), (0.83, 0.17))
    return ax
