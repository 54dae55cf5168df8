"""Findings that rest on one sample."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...linear_model import Estimate
from ...linear_model.fdr import FDR
from .regression import Regression

# Any finding near the line slips over it without some sample. One that goes loses at least this much of its t.
_LOST = 0.5


def _may_lose_much(variable: Array, values: Array, free: Array) -> Array:
    """A unit's leaving lowers both sums of squares, so the products alone bound how far a correlation can fall."""
    products = variable * values
    total = products.sum(axis=0)
    products /= free
    least = np.maximum(np.where(total > 0, total - products.max(axis=0), products.min(axis=0) - total), 0)
    squares = np.einsum("ij,ij->j", variable, variable) * np.einsum("ij,ij->j", values, values)
    # The squares of t, with a margin for rounding.
    return (
        least**2 * np.maximum(squares - total**2, 0)
        <= 1.01 * _LOST**2 * total**2 * (squares - least**2) + 1e-9 * squares**2
    )


def driving_units(regression: Regression, test: Estimate) -> Array:
    """For each gene that passes `test`, the code of the one unit without which it would not, or -1."""
    found = np.full(len(test.effect), -1)
    passes = test.padj < FDR
    if not passes.any() or regression.values.n_rows > len(regression.values.held):
        return found
    kept = np.ones(len(found))
    free = np.maximum(1 - (regression.matrix.nuisance**2).sum(axis=1, keepdims=True), 1e-9)
    for genes, (variable,), values in regression.whitened(np.flatnonzero(passes)):
        in_doubt = _may_lose_much(variable, values, free)
        variable = np.broadcast_to(variable, values.shape)[:, in_doubt]
        values = values[:, in_doubt]
        genes = genes[in_doubt]
        xx, xy, yy = variable * variable, variable * values, values * values
        # Each sum as it is without each unit in turn, and in the last row with them all.
        xx, xy, yy = (np.vstack([each.sum(axis=0) - each / free, each.sum(axis=0)]) for each in (xx, xy, yy))
        varies = (xx > 1e-9 * xx[-1]) & (yy > 1e-9 * yy[-1])
        t = varies * xy / np.sqrt(np.maximum(xx * yy - xy**2, 1e-12 * xx[-1] * yy[-1] + 1e-300))
        shares = np.where(regression.units[:, None] < 0, 1, t[:-1] / np.where(t[-1] == 0, np.inf, t[-1]))
        kept[genes], found[genes] = shares.min(axis=0), regression.units[shares.argmin(axis=0)]
    doubtful = np.flatnonzero(kept < _LOST)
    without = test.of_genes(doubtful)
    without = replace(without, effect=without.effect * np.maximum(kept[doubtful], 0))
    driven = doubtful[without.pval > FDR * passes.mean()]
    return np.where(np.isin(np.arange(len(found)), driven), found, -1)
