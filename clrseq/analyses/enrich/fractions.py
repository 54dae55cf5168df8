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
_STEPS = 3  # for each doubling of the units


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


def _added(means: Sequence[Mean], rows: Array, units: float) -> Mean:
    names = ("value", "variance", "third")
    totals = {name: np.sum([getattr(mean, name)[rows] for mean in means], axis=0) for name in names}
    return Mean(**totals, units=round(units))


def fraction_columns(cohorts: Sequence[Sums], count: int) -> dict[str, Array]:
    """The controls' total over the cases', with its bounds. It is NaN where no cohort has the genes."""
    found = np.full((3, count), np.nan)
    say = np.array([each.cases.variance for each in cohorts]).reshape(len(cohorts), count)
    known = np.flatnonzero(say.sum(axis=0) > 0)
    say = say[:, known] / say[:, known].sum(axis=0)
    # The bounds go by the units of the cohorts that carry each ratio's weight, so ratios that are alike go together.
    n_controls = np.array([each.controls.units for each in cohorts])
    n_cases = np.array([each.cases.units for each in cohorts])
    df = 1 / ((1 / (np.minimum(n_controls, n_cases) - 1)) @ say**2)
    cases_to_a_control = (n_cases / n_controls) @ say
    kinds = np.unique(np.rint(_STEPS * np.log2([df, cases_to_a_control])), axis=1, return_inverse=True)[1].ravel()
    for kind in np.unique(kinds):
        is_alike = kinds == kind
        rows, units = known[is_alike], n_controls.sum()
        controls = _added([each.controls for each in cohorts], rows, units)
        cases = _added([each.cases for each in cohorts], rows, units * cases_to_a_control[is_alike].mean())
        found[:, rows] = ratio_with_bounds(controls, cases, df[is_alike].mean())
    return dict(zip(FRACTION_COLUMNS, found, strict=True))
