"""Shared fractions of several genes together, and of several cohorts together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...linear_model.ratios import Mean, ratio_with_bounds
from ...linear_model.sketch import directions
from ...results.gene_sections import Covariances, Sharing

FRACTION_COLUMNS = ("shared_fraction", "shared_lower", "shared_upper")


class Sums(NamedTuple):
    """One cohort's covariances with its signature, each summed over some genes."""

    controls: Mean
    cases: Mean


def _summed(genes: Covariances, weights: sparse.csr_matrix) -> Mean:
    spread = np.sqrt(np.nan_to_num(genes.variance.astype(float)))
    errors = weights @ (directions(genes.sketch) * spread).T
    variance = (errors**2).sum(axis=1)
    # The genes' errors all follow the same score, so their sum is about as skewed as they are.
    skewness = weights @ (np.nan_to_num(genes.third) / np.maximum(spread**2, 1e-100))
    skewness /= np.maximum(abs(weights) @ spread, 1e-100)
    value = weights @ np.nan_to_num(genes.value)
    return Mean(value=value, variance=variance, third=skewness * variance**1.5, units=genes.units)


def sums_of(sharing: Sharing, columns: Array, weights: sparse.csr_matrix) -> Sums:
    """A sum for each row of weights. `columns` has each gene's place in the cohort, or -1."""
    is_known = (columns >= 0) & np.isfinite(sharing.cases.value + sharing.controls.value)[columns]
    rows = np.flatnonzero(is_known)
    placing = sparse.csr_matrix((np.ones(len(rows)), (rows, columns[rows])), (len(columns), len(sharing.cases.value)))
    return Sums(_summed(sharing.controls, weights @ placing), _summed(sharing.cases, weights @ placing))


def _added(means: Sequence[Mean], units: float) -> Mean:
    totals = {name: np.sum([getattr(mean, name) for mean in means], axis=0) for name in ("value", "variance", "third")}
    return Mean(**totals, units=max(round(units), 1))


def fraction_columns(cohorts: Sequence[Sums], count: int) -> dict[str, Array]:
    """The controls' total over the cases', with its bounds. It is NaN where no cohort has the genes."""
    if not cohorts:
        return dict.fromkeys(FRACTION_COLUMNS, np.full(count, np.nan))
    n_controls, n_cases = np.array([[each.controls.units, each.cases.units] for each in cohorts]).T
    # The bounds go by how many cases there are to a control, in the cohorts that carry the weight.
    say = np.array([each.cases.variance.sum() for each in cohorts]) + 1e-300
    controls = _added([each.controls for each in cohorts], n_controls.sum())
    cases = _added([each.cases for each in cohorts], n_controls.sum() * np.average(n_cases / n_controls, weights=say))
    df = 1 / np.sum((say / say.sum()) ** 2 / (np.minimum(n_controls, n_cases) - 1))
    found = np.where(cases.variance > 0, ratio_with_bounds(controls, cases, df), np.nan)
    return dict(zip(FRACTION_COLUMNS, found, strict=True))
