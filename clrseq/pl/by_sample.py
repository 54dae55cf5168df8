"""The plot of sample quality."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.record import Record
from .canvas import BLUE, ORANGE, dots, grid, legend_key, pick, styled, title
from .labels import label_from_top

_MOST_NAMES = 10


def quality_measures(fit: Record, table: pd.DataFrame) -> list[str]:
    """Those that say something. Among centred values, a zero is not a gene that went undetected."""
    names = [] if fit.preprocessing.scale == "asis" else ["depth", "detected"]
    return [*(name for name in names if table[name].nunique() > 1), "distance"]


@documented
@styled
def samples(data: Data, *, group: str | None = None, key: str = "clr") -> Array:
    """Each sample's depth, detected genes and distance from the typical sample, with outliers named."""
    fit = pick(data, key, group, None)[0]
    fit.require("effect", "the samples' quality")
    table = fit.diagnostics.samples
    if not len(table):
        raise ClrseqError(
            f"{fit.prefix}The fit has no table of samples: its rows are cells with no --sample, or they are too many."
        )
    of_cell = " of the median cell" if not fit.params.pseudobulk and table["n_cells"].max() > 1 else ""
    measures = {
        "depth": (f"Depth{of_cell}", "low depth"),
        "detected": (f"Detected genes{of_cell}", "few genes"),
        "distance": ("Distance from the typical sample", "unusual expression"),
    }
    columns = quality_measures(fit, table)
    panels = grid(1, len(columns), 3.3 if len(columns) > 1 else 4.8, 3.2)[0]
    is_case = (table["role"] == "case").to_numpy()
    x = is_case + np.random.default_rng(0).uniform(-0.3, 0.3, len(table))
    for ax, column in zip(panels, columns, strict=True):
        (label, fault), y = measures[column], table[column].to_numpy(float)
        ax.scatter(x, y, c=np.where(is_case, BLUE, ORANGE).tolist(), **dots(len(table)))
        odd = np.flatnonzero(table["outlier"].astype(str).str.contains(fault))
        ax.scatter(x[odd], y[odd], s=70, facecolors="none", edgecolors="black")
        ax.set(xlim=(-0.5, 2.9 if len(odd) else 1.5), ylim=(0, 1.08 * max(np.nanmax(y), 1e-9)))
        ax.set_xticks([0, 1], ["Controls", "Cases"], size=9)
        ax.set_title(label, size=10)
        if column == "depth":
            ax.yaxis.set_major_formatter(EngFormatter(sep=""))
        worst = odd[np.argsort(-np.abs(y[odd] - np.nanmedian(y)))[:_MOST_NAMES]]
        label_from_top(ax, x[worst], y[worst], table["sample"].iloc[worst].tolist(), 0.58)
    panels[0].figure.suptitle(title(fit, "Sample quality"), size=11)
    if (table["outlier"] != "").any():
        panels[0].figure.legend(handles=[legend_key("Stands apart", "white", "o", "black")], loc="outside lower center")
    return panels
