"""Plots that compare the groups of a --split-by fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..analyses.views.groups import LEADING, Comparison, shares_of
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.checks import require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.changes import open_fits
from ..results.fit_set import FitSet
from ..results.rankings import TESTED_ORDERS
from .against_response import draw_points, draw_trend, layout_of, role_keys
from .canvas import MISSING, grid, legend_above, short, styled, wrapped_grid, write_in_cells
from .predictions import MODELS
from .words import order_label, response_label, subject

_DIVERGING = colormaps["RdBu_r"].with_extremes(bad=MISSING)
# With more groups, the cells are too small to hold numbers.
MOST_WITH_NUMBERS = 15


def _split_fits(data: Data, key: str) -> FitSet:
    fits = open_fits(data, key)
    if fits[0].group is None:
        raise ClrseqError("This plot compares the groups of a --split-by fit, and this fit has none.")
    return fits


def _comparison(data: Data, key: str, response: str | None, by: Score) -> Comparison:
    require_choice("order", by, Score)
    fits = _split_fits(data, key)
    return Comparison(fits, fits[0].response_index(response), by)


def _accuracy_bars(ax: Axes, comparison: Comparison) -> None:
    fits = comparison.fits
    table = comparison.accuracies()
    kinds = list(table)
    thickness, chance = 0.76 / len(kinds), 0.5 if fits[0].survival else 0
    for slot, kind in enumerate(kinds):
        places, values = np.arange(len(fits)) + (slot - (len(kinds) - 1) / 2) * thickness, table[kind]
        label, colour = MODELS[kind]
        # One hopeless model must not squeeze the other bars.
        bars = ax.barh(places, values.fillna(chance).clip(-1, 1) - chance, thickness, chance, color=colour, label=label)
        if len(fits) <= MOST_WITH_NUMBERS:
            ax.bar_label(bars, ["" if np.isnan(value) else f"{value:z.2f}" for value in values], padding=2, fontsize=8)
    ax.axvline(chance, color="black", lw=0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.4)
    ax.set_yticks(range(len(fits)), [short(fit.group, 28) for fit in fits])
    ax.set_xlabel("Held-out concordance" if fits[0].survival else "Held-out R²")
    ax.set_title(short(subject(fits[0], comparison.response), 24))
    ax.figure.legend(loc="outside lower left", ncols=2)


def _draw_groups(comparison: Comparison, top: int) -> Array:
    table, count = comparison.leading_values(top), len(comparison.fits)
    width, height = 0.24 * table.shape[1] + 1, (0.36 if count <= MOST_WITH_NUMBERS else 0.18) * count + 2.2
    panels = grid(1, 2, (width + 4) / 2, height, sharey=True, width_ratios=[2.2, width])[0]
    bars, heat = panels
    _accuracy_bars(bars, comparison)
    reach = np.nanmax(table.abs().to_numpy())
    image = heat.imshow(table.to_numpy(), aspect="auto", cmap=_DIVERGING, vmin=-reach, vmax=reach, interpolation="none")
    heat.set_xticks(range(table.shape[1]), [short(gene, 18) for gene in table], rotation=90, fontsize=8)
    absent = "tested" if comparison.by in TESTED_ORDERS else "fitted"
    heat.set(title="Leading genes of each group", xlabel=f"Gene (grey: not {absent} in that group)")
    heat.figure.colorbar(image, ax=heat, label=order_label(comparison.by), shrink=min(1, 4 / height))
    return panels


@documented
@styled
def groups(
    data: Data, *, by: Score = "association", top: int = 24, response: str | None = None, key: str = "clr"
) -> Array:
    """For a `split_by` fit: each group's held-out R² or concordance, beside the values of every group's leading genes.

    Parameters
    ----------
    top
        How many genes to show. The groups take turns to supply them.
    response
        Which response to show. By default, the first.
    """
    require_range("--top", top, 1, 100)
    return _draw_groups(_comparison(data, key, response, by), top)


def _draw_overlap(comparison: Comparison, top: int) -> Array:
    fits = comparison.fits
    fits[0].require("effect", "the tests of every gene")
    if len(fits) < 2:
        raise ClrseqError(f"Only the group {fits[0].group!r} was fitted, so there is no other to compare it with.")
    common, correlation = comparison.agreement(top)
    most, has_numbers = max(np.nanmax(common), top / 4), len(fits) <= MOST_WITH_NUMBERS
    side, names = 1.9 + (0.3 if has_numbers else 0.12) * len(fits), [short(fit.group, 22) for fit in fits]
    panels = grid(1, 2, side + 0.8, side, sharey=True)[0]
    left, right = panels
    left.imshow(common, cmap=colormaps["Purples"].with_extremes(bad=MISSING), vmin=0, vmax=most, aspect="auto")
    right.imshow(correlation, cmap=_DIVERGING, vmin=-1, vmax=1, aspect="auto")
    if has_numbers:
        write_in_cells(left, common, "{:.0f}".format, common > 0.55 * most)
        write_in_cells(right, correlation, lambda r: f"{r:z.2f}".replace("0.", "."), np.abs(correlation) > 0.6)
    titles = f"In common, of the top {top}", f"Correlation of {order_label(comparison.by).lower()}"
    for ax, text in zip(panels, titles, strict=True):
        slant = {"rotation": 40, "ha": "right", "size": 9} if has_numbers else {"rotation": 90, "size": 8}
        ax.set_xticks(range(len(fits)), names, **slant)
        ax.set_title(text)
        if not has_numbers:
            ax.figure.colorbar(ax.images[0], ax=ax, shrink=0.5)
    left.set_yticks(range(len(fits)), names, size=9 if has_numbers else 8)
    return panels


@documented
@styled
def overlap(
    data: Data, *, by: Score = "score", top: int = LEADING, response: str | None = None, key: str = "clr"
) -> Array:
    """For a `split_by` fit: how many leading genes each two groups have in common, and how all their genes correlate.

    Parameters
    ----------
    top
        How many of each group's genes count as leading. A gene in common must move the same way in both.
    response
        Which response to show. By default, the first.
    """
    require_range("--top", top, 1)
    return _draw_overlap(_comparison(data, key, response, by), top)


@styled
def draw_composition(fits: FitSet, response: int, top: int) -> Array:
    shares = shares_of(fits, response)
    layout = layout_of(fits[0], response, pd.DataFrame({"case": shares.is_case, "response": shares.response}))
    tests = shares.tests.head(top)
    panels = wrapped_grid(len(tests), 4, 2.8, 2.6)
    for column, (ax, row) in enumerate(zip(panels.ravel(), tests.itertuples(), strict=False)):
        draw_points(ax, layout, shares.percent[:, column])
        draw_trend(ax, shares.trend, column)
        ax.set_title(f"{short(row.group, 28)}\n{'untested' if np.isnan(row.padj) else f'padj {row.padj:.2g}'}", size=10)
        ax.set_xlabel(response_label(fits[0], response))
        ax.set_ylim(bottom=max(ax.get_ylim()[0], -0.03 * ax.get_ylim()[1]))
    for ax in panels[:, 0]:
        ax.set_ylabel("% of the sample's cells")
    legend_above(panels, role_keys(not shares.is_case.all(), "Slope"))
    return panels


@documented
def composition(data: Data, *, top: int = 8, response: str | None = None, key: str = "clr") -> Array:
    """For a `split_by` fit with `sample`: each group's share of a sample's cells, against the response.

    Parameters
    ----------
    top
        How many groups to show, from the smallest p-value on.
    response
        Which response to show. By default, the first.
    """
    require_range("--top", top, 1, 60)
    fits = _split_fits(data, key)
    return draw_composition(fits, fits[0].response_index(response), top)
