"""How far each gene's curve goes, and when."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...linear_model.splines import natural_spline
from ...results.gene_sections import Curves
from ...results.record import Record

_POINTS = 201


def curves_of(fit: Record, response: int) -> Curves | None:
    """None without --curve, and where the response has too few values to show a bend."""
    evidence = fit.evidence(response)
    curves = evidence and evidence.curves
    return curves if curves and len(curves.knots) > 2 else None


def changes_of(fit: Record, response: int) -> pd.DataFrame:
    """For each tested gene: its curve's largest `change`, between its lowest and its highest point, and its `shape`.

    `when` is the gene table's `half_response`, or for a peak or a dip, where it has made half of that change.
    """
    evidence, table = fit.evidence(response), fit.gene_table(response)
    assert evidence and evidence.curves
    knots = evidence.curves.knots
    grid = np.linspace(knots[0], knots[-1], _POINTS)
    heights = natural_spline(grid, knots) @ np.nan_to_num(evidence.curves.coefficients)
    lowest, highest = heights.argmin(axis=0), heights.argmax(axis=0)
    steps = np.arange(_POINTS)[:, None]
    is_between = (steps >= np.minimum(lowest, highest)) & (steps <= np.maximum(lowest, highest))
    middle = (heights.min(axis=0) + heights.max(axis=0)) / 2
    half_way = grid[np.where(is_between, np.abs(heights - middle), np.inf).argmin(axis=0)]
    changes = {
        "shape": table["shape"],
        "change": np.sign(highest - lowest) * np.ptp(heights, axis=0),
        "when": np.where(table["half_response"].isna(), half_way, table["half_response"]),
    }
    return pd.DataFrame(changes).set_index(table["gene"])
