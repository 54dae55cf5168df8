"""Covariates that follow the group or a response."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Array, mean_by, with_intercept
from ...core.errors import UnfittableError
from .encoding import Encoding


def _explained(response: Array, columns: Array) -> tuple[float, float]:
    """The plain and the adjusted R² of a response on some columns."""
    design = with_intercept(columns)
    slopes, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-9)
    left = float(np.var(response - design @ slopes) / np.var(response))
    return 1 - left, 1 - left * (len(response) - 1) / max(len(response) - int(rank), 1)


def confounding(
    encoding: Encoding, column: pd.Series, is_case: Array, responses: dict[str, Array], unit: Array | None
) -> list[str]:
    """Warnings about a covariate that follows the group or a response. `unit` codes the cases' samples."""
    name, warnings = encoding.name, []
    cases, controls = column[is_case].dropna(), column[~is_case].dropna()
    if len(controls) and (
        not set(cases.unique()) & set(controls.unique())
        if len(encoding.levels)
        else cases.min() > controls.max() or cases.max() < controls.min()
    ):
        warnings.append(
            f"The covariate {name!r} is confounded with the group: cases and controls share no value of it. "
            "It is removed within each group, but what looks case-specific may be due to it."
        )
    elif cases.nunique() == 1:
        warnings.append(f"The covariate {name!r} is the same in every case, so it adjusts nothing among them.")
    encoded = encoding.apply(column[is_case])
    for response_name, response in responses.items():
        known = ~np.isnan(response)
        table = np.column_stack([response, encoded])[known]
        if unit is not None:
            codes = np.unique(unit[known], return_inverse=True)[1]
            table = mean_by(codes, codes.max() + 1, table)
        plain, adjusted = _explained(table[:, 0], table[:, 1:])
        if plain > 0.999:
            raise UnfittableError(
                f"The covariate {name!r} is confounded with the response {response_name!r}: it determines it, "
                "so nothing is left for genes to explain. Leave this covariate out."
            )
        if adjusted > 0.5:
            warnings.append(
                f"The covariate {name!r} is confounded with the response {response_name!r}: it explains "
                f"{plain:.0%} of it. Genes are scored on the rest only."
            )
    return warnings
