"""Plots with a point for each cell or sample."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..arrays import Array, mean_by
from ..design.design import Design
from ..errors import ClrseqError, not_found
from ..io.dataset import Data, open_dataset
from ..options.checks import as_tuple, require_choice, require_range
from ..options.choices import Score
from ..passes.runner import running
from ..pipeline.fitted_data import FittedData
from ..present.gene_lists import top_genes
from ..present.verdict import unit_noun
from .canvas import BLUE, GREY, ORANGE, axes, dots, grid, pick, short, styled, thinned, title

_MOST_GENES = 8


def _key(label: str, colour: str, marker: str, edge: str = "none") -> Line2D:
    return Line2D([], [], ls="", marker=marker, color=colour, markeredgecolor=edge, label=label)


def _against_response(ax: Axes, design: Design, response: Array, values: Array, by_sample: bool) -> None:
    """Controls have no response, so they stand in a strip to the left of the cases."""
    known = ~np.isnan(response)
    low, high = response[known].min(), response[known].max()
    span, rng = high - low, np.random.default_rng(0)
    strip = low - 0.27 * span + 0.09 * span * rng.uniform(-1, 1, len(design.units.names))[design.units.codes]
    x = np.where(design.is_case, response, strip)
    shown = thinned(len(x))
    for rows, colour, marker in ((known, BLUE, "o"), (~design.is_case, ORANGE, "^")):
        some, style = shown[rows[shown]], dots(len(shown))
        jitter = 0.012 * span * rng.uniform(-1, 1, len(some)) * by_sample
        ax.scatter(x[some] + jitter, values[some], color=colour, marker=marker, **style)
        if by_sample and rows.any():
            codes = np.unique(design.units.codes[rows], return_inverse=True)[1]
            means = mean_by(codes, codes.max() + 1, np.column_stack([x, values])[rows])
            ax.scatter(means[:, 0], means[:, 1], color=colour, marker=marker, s=28, edgecolors="black", linewidths=0.7)
    line = np.polynomial.Polynomial.fit(response[known], values[known], 1)
    ax.plot([low, high], line(np.array([low, high])), color="black", lw=1)
    ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    if not design.is_case.all():
        ax.axvline(low - 0.1 * span, color=GREY, lw=0.6, ls=":")


@styled
def genes(
    data: Data,
    gene: str | Sequence[str] = (),
    *,
    by: Score = "loading",
    top: int = 4,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    threads: int | None = None,
) -> Array:
    """Genes against the response, before (top row) and after shared variation is removed.

    By default, the `top` genes. It reads the expression matrix, unless the fit is of pseudobulks.
    """
    require_choice("score", by, Score)
    require_range("--top", top, 1, _MOST_GENES)
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    names = as_tuple(gene) or top_genes(fit, index, by, top)
    if len(names) > _MOST_GENES:
        raise ClrseqError(f"One plot shows at most {_MOST_GENES} genes legibly. Split them over several.")
    rows = {name: row for column in ("gene_id", "gene") for row, name in enumerate(fit.genes[column])}
    for name in names:
        if name not in rows:
            raise not_found("fitted gene", name, fit.genes["gene"], "To fit it, give `fit` --include-genes.")
    fitted = FittedData(dataset, fit)
    with running(threads) as runner:
        before, after = fitted.expression_of(runner, np.array([rows[name] for name in names]))

    design = fitted.design
    by_sample = design.judged_by_means and len(design.rows) > 2 * len(design.units.names)
    panels = grid(2, len(names), max(2.6, 4.6 / len(names)), 2.3, sharex=True, sharey="col")
    for column, name in enumerate(names):
        for ax, values in zip(panels[:, column], (before, after), strict=True):
            _against_response(ax, design, design.responses[:, index], values[:, column], by_sample)
        panels[0, column].set_title(short(name, 24))
        panels[1, column].set_xlabel(short(fit.responses[index], 28))
    panels[0, 0].set_ylabel("Expression")
    panels[1, 0].set_ylabel("Contrastive expression")
    keys = [_key("Controls (no response)", ORANGE, "^"), _key("Cases", BLUE, "o")]
    keys += [_key("Sample means", "white", "o", "black")] * by_sample
    heading = None if fit.group is None else short(fit.group)
    panels[0, 0].figure.legend(handles=keys, loc="outside upper center", ncols=3, title=heading)
    return panels


@styled
def heldout(
    data: Data,
    *,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """Each unit's prediction by a model that never saw it, against its observed response."""
    fit, index = pick(data, key, group, response)
    name, table = fit.responses[index], fit.heldout
    table = table[table["response"] == name]
    if not len(table):
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to hold any out, so there is nothing to plot.")
    ax, ends = axes(ax, 5.0), [table["observed"].min(), table["observed"].max()]
    ax.scatter(table["observed"], table["predicted"], color=BLUE, **dots(len(table)))
    ax.plot(ends, ends, color="black", lw=1, label="Perfect prediction")
    ax.plot(ends, [table["observed"].mean()] * 2, color=GREY, lw=1, ls="--", label="The mean")
    ax.set(xlabel=f"Observed {short(name)}", ylabel=f"Predicted {short(name)}")
    ax.set_title(title(fit, f"Held-out {unit_noun(fit)}s, R² = {fit.heldout_r2[index]:.2f}"))
    ax.legend()
    return ax


def _pairs(scores: Array, response: Array, name: str, label: str) -> list[tuple[Array, Array, str, str]]:
    """The pairs among the first three dimensions. A lone dimension is set against the response."""
    if scores.shape[1] == 1:
        return [(scores[:, 0], response, f"{label} 1", name)]
    pairs = combinations(range(min(scores.shape[1], 3)), 2)
    return [(scores[:, i], scores[:, j], f"{label} {i + 1}", f"{label} {j + 1}") for i, j in pairs]


@styled
def latent(data: Data, *, response: str | None = None, group: str | None = None, key: str = "clr") -> Array:
    """Pairs of case-specific dimensions, coloured by the response, above pairs of shared ones, by group."""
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
            handles=[_key("Cases", BLUE, "o"), _key("Controls", ORANGE, "o")],
            loc="outside lower center",
            ncols=2,
        )
    figure.suptitle(title(fit, "Latent dimensions"), fontsize=11)
    return panels
