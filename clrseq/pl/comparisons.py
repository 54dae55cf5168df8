"""The plot that compares models."""

from __future__ import annotations

from itertools import cycle

from matplotlib.axes import Axes

from ..core.options.docstrings import documented
from ..io.dataset import Data
from .canvas import BLUE, GREEN, GREY, ORANGE, axes, pick, stored, styled, title
from .words import response_label


@documented
@styled
def cv(
    data: Data,
    *,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    ax: Axes | None = None,
) -> Axes:
    """Training and held-out R² against dimensions, with the baselines. Needs `cv`, or `dims="auto"`.

    Parameters
    ----------
    response
        Which response to show. By default, the first.
    """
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
    ax.set(ylabel=f"Held-out R² for {response_label(fit, index, 24)}")
    ax.set_title(title(fit, f"{result.folds}-fold cross-validation"))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
