"""Plots of every gene's tests."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.options.checks import require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..linear_model.fdr import FDR
from ..results.rankings import top_genes
from ..results.record import Record
from .by_gene import MOST_LABELS, with_values
from .canvas import (
    GREEN,
    GREY,
    ORIGIN_COLOURS,
    PURPLE,
    axes,
    dots,
    legend_key,
    pick,
    short,
    styled,
    title,
)
from .labels import effect_label, label_from_top

_BINS = 20


def _tested(fit: Record, response: int) -> pd.DataFrame:
    fit.require("effect", "the tests of every gene")
    return with_values(fit, fit.gene_table(response), "effect_pval")


def _height(p_values: pd.Series) -> Array:
    return -np.log10(p_values.clip(lower=1e-300).to_numpy())


def fdr_height(table: pd.DataFrame) -> float | None:
    """Where the volcano's line goes: at the weakest total effect that passes."""
    passing = table.loc[table["effect_padj"] < FDR, "effect_pval"]
    return float(_height(passing).min()) if len(passing) else None


@documented
@styled
def volcano(
    data: Data,
    *,
    by: Score = "score",
    top: int = 15,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """Each tested gene's total effect against its p-value, coloured by origin.

    Parameters
    ----------
    top
        How many genes to label.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    require_range("--top", top, 0, MOST_LABELS)
    fit, index = pick(data, key, group, response)
    table, keys = _tested(fit, index), []
    x, y, ax = table["effect"].to_numpy(), _height(table["effect_pval"]), axes(ax, 6.6, 5.0)
    is_finding, colours = (table["origin"] != "").to_numpy(), table["origin"].map(ORIGIN_COLOURS).to_numpy()
    style = dots(len(table))
    style |= {"s": style["s"] + 3, "alpha": 0.8}
    # Findings are drawn together, so that no origin is painted over another.
    for rows in (~is_finding, is_finding):
        ax.scatter(x[rows], y[rows], c=colours[rows].tolist(), **style)
    for origin, colour in reversed(ORIGIN_COLOURS.items()):
        if count := (table["origin"] == origin).sum():
            keys.append(legend_key(f"{origin or 'no evidence'} ({count:,})", colour))
    if (height := fdr_height(table)) is not None:
        keys.append(ax.axhline(height, color=GREY, lw=0.8, ls="--", label=f"FDR {FDR:.0%}"))
    reach = max(np.abs(x).max(), 1e-9)
    ax.set(xlim=(-1.7 * reach, 1.7 * reach), ylim=(0, 1.06 * max(y.max(), 1)))
    ax.set(xlabel=effect_label(fit, index), ylabel="−log10 p of the total effect")
    ax.set_title(title(fit, f"Genes that track {short(fit.responses[index])}"))
    best = table["gene"].isin(top_genes(fit, index, by, top)).to_numpy()
    for side, place in ((best & (x > 0), 0.82), (best & (x <= 0), 0.18)):
        label_from_top(ax, x[side], y[side], table["gene"][side].tolist(), place)
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3)
    return ax


@documented
@styled
def pvalues(
    data: Data, *, response: str | None = None, group: str | None = None, key: str = "clr", ax: Axes | None = None
) -> Axes:
    """Histograms of the total and the specific tests' p-values. They are flat where no gene tracks the response.

    Parameters
    ----------
    response
        Which response to show. By default, the first.
    """
    fit, index = pick(data, key, group, response)
    table, edges, ax = _tested(fit, index), np.linspace(0, 1, _BINS + 1), axes(ax, 5.6)
    tests = [
        ("effect_pval", "Total effect", {"color": GREEN, "fill": True, "alpha": 0.45}),
        ("pval", "Specific effect", {"color": PURPLE, "lw": 2}),
        ("interaction_pval", "Slope differs in controls", {"color": "black", "lw": 1}),
    ]
    for column, label, style in tests:
        if column in table and table[column].notna().any():
            ax.stairs(np.histogram(table[column].dropna(), edges)[0], edges, label=label, **style)  # type: ignore[arg-type]
    ax.axhline(len(table) / _BINS, color="black", lw=0.8, ls="--", label="Expected by chance")
    ax.set(xlabel="p-value", ylabel="Genes", xlim=(-0.01, 1.01))
    ax.set_title(title(fit, f"p-values of {len(table):,} genes for {short(fit.responses[index], 24)}"))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return ax
