"""A second look at the genes that would be called specific: do the controls vary along them too?

The shared scores hold only the controls' strongest patterns, and hold them roughly when the controls are few. What
they miss passes the specific test. It gives itself away by moving the same genes together among the controls.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ...core.arrays import Array, mean_by, orthonormal
from ...linear_model.fdr import FDR
from ...linear_model.sums import unit_scale
from ...study.design.design import Design
from .regression import left_over

# Of a gene's covariance among the cases, how much the controls must have too.
_LARGE_SHARE = 0.5


def candidates(table: pd.DataFrame) -> Array:
    return np.flatnonzero(table["origin"] == "specific")


def _residuals(design: Design, rows: Array, values: Array) -> tuple[Array, int]:
    """What the tests compare, free of covariates and of means, and its degrees of freedom."""
    strata = design.pool[rows] if design.unit == "within_samples" else np.zeros(len(rows), int)
    levels, codes = np.unique(strata, return_inverse=True)
    covariates, centred = (
        each - mean_by(codes, len(levels), each)[codes] for each in (unit_scale(design.covariates[rows]), values)
    )
    basis = orthonormal(covariates)
    centred -= basis @ (basis.T @ centred)
    centred *= (centred**2).sum(axis=0) > 1e-13 * (values**2).sum(axis=0)  # rounding error is not variation
    return centred, len(rows) - len(levels) - basis.shape[1]


def _with_the_others(values: Array, weights: Array) -> tuple[Array, Array]:
    """Each weighted gene's sum of products with the sum of all the others, and their correlation."""
    total = values @ weights
    own, with_total = (values**2).sum(axis=0) * weights**2, total @ values * weights
    others = left_over(total @ total + own, 2 * with_total)
    lengths = np.sqrt(own * others)
    return with_total - own, np.divide(with_total - own, lengths, out=np.zeros(len(own)), where=lengths > 0)


def seen_in_controls(design: Design, response: int, rows: Array, values: Array, effects: Array) -> Array:
    """For each candidate, whether it clearly moves with the others among the controls, at least half as much as
    among the cases. `values` holds the candidates in these `rows` of the design."""
    groups = ~np.isnan(design.responses[rows, response]), ~design.is_case[rows]
    if len(effects) < 2 or not all(group.any() for group in groups):
        return np.zeros(len(effects), bool)
    (cases, case_freedom), (controls, freedom) = (_residuals(design, rows[group], values[group]) for group in groups)
    if min(case_freedom, freedom) < 2:
        return np.zeros(len(effects), bool)
    spread = np.linalg.norm(cases, axis=0)
    weights = np.divide(np.sign(effects), spread, out=np.zeros(len(spread)), where=spread > 0)
    in_cases, (in_controls, correlation) = _with_the_others(cases, weights)[0], _with_the_others(controls, weights)
    t = correlation * np.sqrt((freedom - 1) / np.maximum(1 - correlation**2, 1e-12))
    return (stdtr(freedom - 1, -t) < FDR / 2) & (in_controls / freedom > _LARGE_SHARE * in_cases / case_freedom)


def after_second_look(table: pd.DataFrame, design: Design, response: int, rows: Array, values: Array) -> pd.DataFrame:
    """The table with those candidates called unclear: not shared, since no shared score carries them."""
    genes, origin = candidates(table), table["origin"].to_numpy(object, copy=True)
    effects = table["specific_effect"].to_numpy()[genes]
    origin[genes[seen_in_controls(design, response, rows, values, effects)]] = "unclear"
    return table.assign(origin=origin)
