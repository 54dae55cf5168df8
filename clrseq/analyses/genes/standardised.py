"""Cases and controls with every gene on one scale, and the controls' main patterns of variation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, mean_by, weighted_squares
from ...linear_model.fitting import residuals
from ...linear_model.sums import nuisance_basis
from ...study.tested_values import TestedValues
from .regression import MOST_COMPONENTS

# With fewer genes to a component, the components would explain each gene by itself.
_GENES_FOR_EACH_COMPONENT = 10
_MOST_CONTROLS_FOR_COMPONENTS = 1000


@dataclass(frozen=True)
class Residuals:
    """One group's held rows, free of its mean and its covariates' effects."""

    rows: Array  # positions in the design
    values: Array  # zero for a gap
    observed: Array | None  # None if there are no gaps
    weights: Array
    basis: Array
    df: int

    @staticmethod
    def of(tested: TestedValues, members: Array, within_samples: bool = False) -> Residuals:
        """`members` is a mask over the design."""
        design, is_member = tested.design, members[tested.held_rows]
        rows, values = tested.held_rows[is_member], tested.held[is_member]
        covariates, df = design.covariates[rows], len(rows)
        if within_samples:
            samples, codes = np.unique(design.units.codes[rows], return_inverse=True)
            counts = np.maximum(mean_by(codes, len(samples), ~np.isnan(values)), 1e-300)
            values -= (mean_by(codes, len(samples), np.nan_to_num(values)) / counts).astype(values.dtype)[codes]
            covariates = (covariates - mean_by(codes, len(samples), covariates)[codes]).round(10)
            df -= len(samples) - 1
        basis, weights = nuisance_basis(covariates), tested.weights.typical[rows]
        residuals(values, basis, weights, out=values)
        observed = ~np.isnan(values) if np.isnan(values.sum()) else None
        if observed is not None:
            values[~observed] = 0
        return Residuals(rows, values, observed, weights / weights.mean(), basis, df - basis.shape[1])


def common_scale(cases: Residuals, controls: Residuals) -> Array:
    """One over each gene's standard deviation within the two groups."""
    squares = weighted_squares(cases.values, cases.weights) + weighted_squares(controls.values, controls.weights)
    count = sum(len(each.rows) if each.observed is None else each.observed.sum(axis=0) for each in (cases, controls))
    variance = squares / np.maximum(count - 2, 1)
    if not (variance > 0).any():
        return np.zeros(len(variance))
    # The floor keeps a gene that barely varies from being blown up.
    return (variance > 0) / np.sqrt(variance + 1e-3 * np.median(variance[variance > 0]))


def shared_axes(tested: TestedValues) -> Array:
    """Genes × components: the weights that give a row's scores on the controls' leading components.

    The cases play no part in choosing them. Each is as long as the controls' spread along it.
    """
    design, n_genes = tested.design, len(tested.columns)
    cases, controls = Residuals.of(tested, design.is_case), Residuals.of(tested, ~design.is_case)
    count = min(MOST_COMPONENTS, controls.df, max(n_genes // _GENES_FOR_EACH_COMPONENT, 2), n_genes - 1)
    if count < 1 or not controls.values.any():
        return np.empty((n_genes, 0))
    scale = common_scale(cases, controls)
    del cases
    some = np.argsort(np.argsort(design.shuffled)[controls.rows])[:_MOST_CONTROLS_FOR_COMPONENTS]
    rows = controls.values[some]
    rows *= scale.astype(rows.dtype)
    rows *= np.sqrt(controls.weights[some, None]).astype(rows.dtype)
    variances, directions = np.linalg.eigh((rows @ rows.T).astype(float))
    leading = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1][:count]
    return scale[:, None] * (rows.T @ directions[:, leading].astype(rows.dtype)) / np.sqrt(variances[-1] * n_genes)
