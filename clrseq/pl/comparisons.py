"""Plots that compare models, or groups."""

from __future__ import annotations

from itertools import cycle, zip_longest

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..arrays import Array
from ..errors import ClrseqError
from ..io.dataset import Data
from ..options.checks import require_choice, require_range
from ..options.choices import Score
from ..pipeline.changes import open_fits
from ..present.gene_lists import signed, top_genes
from ..present.verdict import grade
from .canvas import BLUE, GREEN, GREY, ORANGE, axes, grid, pick, short, stored, styled, title


@styled
def cv(
    data: Data,
    *,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """Training and held-out R² against dimensions, with the baselines. Needs `cv`, or `dims="auto"`."""
    fit, index = pick(data, key, group, response)
    result = stored(fit, "cv")
    table, ax = result.table[result.table["response"] == fit.responses[index]], axes(ax, 6.4)
    ours = table[table["method"] == "clr"]
    lines = [
        (rows, "Contrastive" + (f", α = {alpha:g}" if ours["alpha"].nunique() > 1 else ""), BLUE, marker)
        for (alpha, rows), marker in zip(ours.groupby("alpha"), cycle("oDvP*"), strict=False)
    ]
    for rows, label, colour, marker in [
        *lines,
        (table[table["method"] == "pca"], "PCA + regression", ORANGE, "s"),
    ]:
        ax.plot(rows["dims"], rows["heldout_r2"], color=colour, marker=marker, label=label)
        ax.plot(rows["dims"], rows["train_r2"], color=colour, marker=marker, ms=3, ls=":", lw=1)
    ridge = table[table["method"] == "ridge"].iloc[0]
    ax.axhline(ridge["heldout_r2"], color=GREEN, label="Ridge")
    ax.axhline(ridge["train_r2"], color=GREEN, ls=":", lw=1)
    ax.axhline(0, color=GREY, lw=0.6)
    chosen = ours[ours["chosen"]]
    ax.scatter(chosen["dims"], chosen["heldout_r2"], s=170, facecolors="none", edgecolors="black", label="Chosen")
    ax.plot([], [], color="black", ls=":", lw=1, label="Training (dotted)")
    ax.set(xlabel="Case-specific dimensions, or principal components", xticks=ours["dims"].unique())
    ax.set(ylabel=f"Held-out R² for {short(fit.responses[index], 24)}")
    ax.set_title(title(fit, f"{result.folds}-fold cross-validation"))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@styled
def groups(
    data: Data, *, by: Score = "association", top: int = 24, response: str | None = None, key: str = "clr"
) -> Array:
    """For a `split_by` fit: each group's held-out R², beside the scores of every group's leading genes."""
    require_choice("score", by, Score)
    require_range("--top", top, 1, 100)
    fits = open_fits(data, key)
    if fits[0].group is None:
        raise ClrseqError("This plot compares the groups of a --split-by fit, and this fit has none.")
    index = fits[0].response_index(response)
    in_turn = [gene for rank in zip_longest(*(top_genes(fit, index, by, top) for fit in fits)) for gene in rank]
    chosen = set(list(dict.fromkeys(filter(None, in_turn)))[:top])
    table = pd.DataFrame([signed(fit.gene_table(index).set_index("gene"), by).reindex(sorted(chosen)) for fit in fits])
    table = table.reset_index(drop=True)
    order = np.lexsort((-table.abs().max(), table.abs().idxmax()))
    table, width = table.iloc[:, order], 0.24 * len(chosen) + 1

    panels = grid(1, 2, (width + 4) / 2, 0.35 * len(fits) + 1.6, sharey=True, width_ratios=[2.2, width])
    bars, heat = panels[0]
    colours = [BLUE if grade(fit, index) == "predicts" else GREY for fit in fits]
    bars.bar_label(
        bars.barh(range(len(fits)), [fit.heldout_r2[index] for fit in fits], 0.6, color=colours),
        fmt="%.2f",
        padding=2,
        fontsize=8,
    )
    bars.axvline(0, color="black", lw=0.6)
    bars.use_sticky_edges = False
    bars.margins(x=0.35)
    bars.set_yticks(range(len(fits)), [short(fit.group, 28) for fit in fits])
    bars.set(xlabel="Held-out R²", title=short(fits[0].responses[index], 24))
    reach, palette = np.nanmax(table.abs().to_numpy()), colormaps["RdBu_r"].with_extremes(bad="#BBBBBB")
    image = heat.imshow(table.to_numpy(), aspect="auto", cmap=palette, vmin=-reach, vmax=reach, interpolation="none")
    heat.set_xticks(range(table.shape[1]), [short(gene, 18) for gene in table], rotation=90, fontsize=8)
    heat.set(title="Leading genes of each group", xlabel="Gene (grey: not fitted in that group)")
    heat.figure.colorbar(image, ax=heat, label=by.capitalize())
    return panels[0]
