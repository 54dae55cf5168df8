"""Plots that compare the groups of a --split-by fit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.checks import require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.changes import open_fits
from ..results.rankings import TESTED_ORDERS, genes_for, signed
from ..results.record import Record
from .canvas import grid, short, styled, write_in_cells
from .labels import order_label
from .predictions import CASE_SPECIFIC_COLOUR, TOTAL_COLOUR

LEADING = 100
_DIVERGING = colormaps["RdBu_r"].with_extremes(bad="#BBBBBB")


def _split_fits(data: Data, key: str) -> Sequence[Record]:
    fits = open_fits(data, key)
    if fits[0].group is None:
        raise ClrseqError("This plot compares the groups of a --split-by fit, and this fit has none.")
    return fits


def values_by_group(fits: Sequence[Record], response: int, by: Score) -> pd.DataFrame:
    """Genes × the fits' positions. A gene that a group lacks is NaN there."""
    table = pd.concat([signed(genes_for(fit, response, by).set_index("gene"), by) for fit in fits], axis=1)
    return table.set_axis(range(len(fits)), axis=1)


def leading_signs(values: pd.DataFrame, top: int) -> pd.DataFrame:
    """1 or −1 for each group's `top` genes, and otherwise 0."""
    return np.sign(values).where(values.abs().rank(ascending=False, method="first") <= top, 0)


def _accuracy_bars(ax: Axes, fits: Sequence[Record], response: int) -> None:
    models = [("Case-specific", [fit.heldout_r2[response] for fit in fits], CASE_SPECIFIC_COLOUR)]
    if fits[0].has_total_model:
        models.insert(0, ("All variation", [fit.accuracy(response).heldout_r2_total for fit in fits], TOTAL_COLOUR))
    thickness = 0.76 / len(models)
    for slot, (label, r2, colour) in enumerate(models):
        places = np.arange(len(fits)) + (slot - (len(models) - 1) / 2) * thickness
        # One hopeless model must not squeeze the other bars.
        bars = ax.barh(places, np.clip(np.nan_to_num(r2), -1, 1), thickness, color=colour, label=label)
        ax.bar_label(bars, ["" if np.isnan(value) else f"{value:.2f}" for value in r2], padding=2, fontsize=8)
    ax.axvline(0, color="black", lw=0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.4)
    ax.set_yticks(range(len(fits)), [short(fit.group, 28) for fit in fits])
    ax.set(xlabel="Held-out R²", title=short(fits[0].responses[response], 24))
    ax.figure.legend(loc="outside lower left", ncols=2)


@documented
@styled
def groups(
    data: Data, *, by: Score = "association", top: int = 24, response: str | None = None, key: str = "clr"
) -> Array:
    """For a `split_by` fit: each group's held-out R², beside the values of every group's leading genes.

    Parameters
    ----------
    top
        How many genes to show. The groups take turns to supply them.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    require_range("--top", top, 1, 100)
    fits = _split_fits(data, key)
    index = fits[0].response_index(response)
    values = values_by_group(fits, index, by)
    best = (values[column].dropna().abs().nlargest(top).index for column in values)
    chosen = list(dict.fromkeys(gene for rank in zip_longest(*best) for gene in rank if gene))[:top]
    if not chosen:
        raise ClrseqError("No group had enough samples to test genes, so there is nothing to plot.")
    table = values.loc[chosen].T
    table, width = table.iloc[:, np.lexsort((-table.abs().max(), table.abs().idxmax()))], 0.24 * len(chosen) + 1

    panels = grid(1, 2, (width + 4) / 2, 0.36 * len(fits) + 2.2, sharey=True, width_ratios=[2.2, width])
    bars, heat = panels[0]
    _accuracy_bars(bars, fits, index)
    reach = np.nanmax(table.abs().to_numpy())
    image = heat.imshow(table.to_numpy(), aspect="auto", cmap=_DIVERGING, vmin=-reach, vmax=reach, interpolation="none")
    heat.set_xticks(range(table.shape[1]), [short(gene, 18) for gene in table], rotation=90, fontsize=8)
    absent = "tested" if by in TESTED_ORDERS else "fitted"
    heat.set(title="Leading genes of each group", xlabel=f"Gene (grey: not {absent} in that group)")
    heat.figure.colorbar(image, ax=heat, label=order_label(by))
    return panels[0]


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
    require_choice("order", by, Score)
    require_range("--top", top, 1)
    fits = _split_fits(data, key)
    fits[0].require("effect", "the tests of every gene")
    if len(fits) < 2:
        raise ClrseqError(f"Only the group {fits[0].group!r} was fitted, so there is no other to compare it with.")
    values = values_by_group(fits, fits[0].response_index(response), by)
    signs, is_self = leading_signs(values, top).to_numpy(), np.eye(len(fits), dtype=bool)
    common = np.where(is_self, np.nan, sum(side.T @ side for side in (1.0 * (signs > 0), 1.0 * (signs < 0))))
    correlation, most = np.where(is_self, np.nan, values.corr()), max(np.nanmax(common), top / 4)

    side, names = 1.9 + 0.3 * len(fits), [short(fit.group, 22) for fit in fits]
    left, right = panels = grid(1, 2, side + 0.8, side, sharey=True)[0]
    left.imshow(common, cmap=colormaps["Purples"].with_extremes(bad="#BBBBBB"), vmin=0, vmax=most, aspect="auto")
    write_in_cells(left, np.where(is_self, "", np.char.mod("%.0f", common)), common > 0.55 * most)
    right.imshow(correlation, cmap=_DIVERGING, vmin=-1, vmax=1, aspect="auto")
    texts = np.char.replace(np.char.mod("%.2f", correlation), "0.", ".")
    write_in_cells(right, np.where(np.isnan(correlation), "", texts), np.abs(correlation) > 0.6)
    for ax, text in ((left, f"In common, of the top {top}"), (right, f"Correlation of {order_label(by).lower()}")):
        ax.set_xticks(range(len(fits)), names, rotation=40, ha="right", size=9)
        ax.set_title(text)
    left.set_yticks(range(len(fits)), names, size=9)
    return panels
