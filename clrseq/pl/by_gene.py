"""Plots with a point for each gene."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..io.dataset import Data
from ..options.checks import require_choice, require_range
from ..options.choices import Score
from ..present.gene_lists import genes_for, signed
from .canvas import BLUE, GREY, VERMILION, axes, dots, label_in_columns, pick, short, styled, title

_MOST_LABELS = 40


def _best(score: Array, top: int) -> Array:
    require_range("--top", top, 0, _MOST_LABELS)
    return np.argsort(-np.abs(score), kind="stable")[:top]


def _points(ax: Axes, x: Array, y: Array, best: Array) -> None:
    ax.plot([x.min(), x.max()], [0, 0], color=GREY, lw=0.6)
    ax.scatter(x, y, color=GREY, **dots(len(x)))
    ax.scatter(x[best], y[best], c=np.where(y[best] > 0, VERMILION, BLUE).tolist(), s=22, linewidths=0)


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
    """Genes from the highest score to the lowest, with the `top` largest in size labelled."""
    require_choice("score", by, Score)
    fit, index = pick(data, key, group, response)
    table = genes_for(fit, index, by).assign(value=lambda rows: signed(rows, by)).sort_values("value", ascending=False)
    x, y = np.arange(1, len(table) + 1), table["value"].to_numpy()
    best, ax = _best(y, top), axes(ax)
    _points(ax, x, y, best)
    ax.set(xlabel="Genes, in order", ylabel=by.capitalize())
    ax.set(title=title(fit, f"Genes by {by} for {short(fit.responses[index])}"))
    ax.set(xlim=(-0.42 * len(x), 1.42 * len(x)))
    ax.set_xticks([tick for tick in MaxNLocator(4, integer=True).tick_values(0, len(x)) if tick <= len(x)])
    label_in_columns(ax, x[best], y[best], table["gene"].iloc[best].tolist(), (0.19, 0.81))
    return ax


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
    """A contrastive score against the plain correlation with the response."""
    require_choice("score", by, Score)
    fit, index = pick(data, key, group, response)
    table = fit.fitted_scores(index)
    x, y = table["marginal"].to_numpy(), table[by].to_numpy()
    best, ax = _best(y, top), axes(ax)
    _points(ax, x, y, best)
    reach = max(np.abs(x).max(), 1e-9)
    if by == "association":
        ax.plot([-reach, reach], [-reach, reach], color=GREY, lw=0.8, ls="--", label="Unchanged")
        ax.legend(loc="upper left")
    ax.set(xlabel=f"Marginal correlation with {short(fit.responses[index])}", ylabel=f"Contrastive {by}")
    ax.set(title=title(fit, "Contrastive against marginal scores"), xlim=(-1.75 * reach, 1.75 * reach))
    ax.set_xticks([tick for tick in ax.get_xticks() if abs(tick) <= min(1, 1.2 * reach)])
    label_in_columns(ax, x[best], y[best], table["gene"].iloc[best].tolist(), (0.83, 0.17))
    return ax
