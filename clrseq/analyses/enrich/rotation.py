"""Whether sets of genes track the response at all, however closely their genes move together.

Among the units of replication, each gene is a direction, and so is the response. If they are unrelated, every rotation
of the response is as likely as the one observed (Langsrud 2005), and a rotation keeps the genes' correlations. The
share of rotations that beat the observed one is computed rather than counted, so a p-value has no floor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ...core.arrays import Array
from ...linear_model.sketch import directions
from ...results.gene_sections import Evidence

_TINY = 1e-300
_HALVINGS = 50


def z_of_pval(pval: Array, sign: Array) -> Array:
    """For a two-sided p-value."""
    return -ndtri(np.maximum(pval, _TINY) / 2) * np.sign(sign)


def z_of_t(t: Array, df: Array | float) -> Array:
    return z_of_pval(2 * stdtr(df, -np.abs(t)), t)


def z_of_correlation(correlation: Array, df: Array) -> Array:
    return z_of_t(correlation * np.sqrt(df / np.maximum(1 - correlation**2, 1e-30)), df)


def pooled_z(z: Sequence[Array], information: Sequence[Array]) -> Array:
    """Stouffer's, over independent cohorts."""
    weights = np.sqrt(information)
    return (weights * np.where(weights > 0, z, 0)).sum(axis=0) / np.maximum(np.linalg.norm(weights, axis=0), _TINY)


def _z_of_positive_sum(weights: Array) -> Array:
    """For each row, the z of the chance that chi-squares with these weights add up to more than zero.

    This is the saddlepoint approximation of Kuonen (1999), which holds far into the tail.
    """
    weights = weights / np.maximum(np.abs(weights).max(axis=1, keepdims=True), _TINY)
    low = 1 / np.minimum(weights.min(axis=1), -1e-12)
    high = 1 / np.maximum(weights.max(axis=1), 1e-12)
    for _ in range(_HALVINGS):
        point = (low + high) / 2
        tilted = weights / (1 - point[:, None] * weights)
        is_past = tilted.sum(axis=1) > 0
        low = np.where(is_past, low, point)
        high = np.where(is_past, point, high)
    z = np.sign(point) * np.sqrt(np.maximum(np.log1p(-point[:, None] * weights).sum(axis=1), 0))
    curvature = point * np.sqrt((tilted**2).sum(axis=1) / 2)
    # The correction is 0 / 0 at the centre of the distribution, where nothing depends on it.
    is_off_centre = np.abs(z) > 1e-3
    z[is_off_centre] += np.log(curvature[is_off_centre] / z[is_off_centre]) / z[is_off_centre]
    return z


@dataclass(frozen=True)
class Rotations:
    """One cohort's genes as vectors of length 1. The first coordinate lies along the response."""

    vectors: Array  # genes × coordinates; zeros for a gene that the cohort did not test
    df: float  # the dimensions beside the first
    units: float  # the cohort's own degrees of freedom, which are its weight among several

    @staticmethod
    def of(evidence: Evidence, columns: Array, z: Array | None = None) -> Rotations:
        """`columns` has each wanted gene's place in the evidence, or -1. `z` replaces the test of the correlation."""
        if z is None:
            z = z_of_correlation(evidence.correlation[columns], evidence.df[columns])
        is_tested = (columns >= 0) & np.isfinite(z) & evidence.sketch[:, columns].any(axis=0)
        vectors = np.zeros((len(columns), 1 + len(evidence.sketch)))
        if not is_tested.any():
            return Rotations(vectors, 1, 0)
        units = float(np.median(evidence.df[columns[is_tested]]))
        df = max(min(units, len(evidence.sketch)), 1)
        # Gaps and the sketch change the dimensions, so each gene gets the angle that keeps its p-value.
        z = z[is_tested]
        t = -stdtrit(df, ndtr(-np.abs(z)).clip(min=1e-100)) * np.sign(z)
        angle = np.arctan(t / np.sqrt(df))
        vectors[is_tested, 0] = np.sin(angle)
        vectors[is_tested, 1:] = (directions(evidence.sketch[:, columns[is_tested]]) * np.cos(angle)).T
        return Rotations(vectors, df, units)

    def z_of_mean(self, sets: sparse.csr_matrix) -> Array:
        """For each row of weights, whether the genes rise on average. This is the test of limma's `fry`."""
        sums = sets @ self.vectors
        spread = np.maximum(np.linalg.norm(sums[:, 1:], axis=1), 1e-12)
        return z_of_t(np.sqrt(self.df) * sums[:, 0] / spread, self.df)

    def z_of_squares(self, sets: sparse.csr_matrix) -> Array:
        """For each row's genes, whether their squared correlations are large, whatever their signs."""
        dimensions = round(self.df) + 1
        weights = np.empty((sets.shape[0], dimensions))
        for index, genes in enumerate(np.split(sets.indices, sets.indptr[1:-1])):
            products = self.vectors[genes].T @ self.vectors[genes]
            weights[index] = np.linalg.eigvalsh(products)[-dimensions:] - products[0, 0]
        return _z_of_positive_sum(weights)

    def information(self, sets: sparse.csr_matrix) -> Array:
        return self.units * (sets @ self.vectors.any(axis=1).astype(float))


def rotation_pval(cohorts: Sequence[Rotations], sets: sparse.csr_matrix) -> Array:
    """The mean finds a slight shift of a whole set, and the squares find sets in which genes go both ways."""
    information = [cohort.information(sets) for cohort in cohorts]
    of_mean = 2 * ndtr(-np.abs(pooled_z([cohort.z_of_mean(sets) for cohort in cohorts], information)))
    of_squares = ndtr(-pooled_z([cohort.z_of_squares(sets) for cohort in cohorts], information))
    return np.minimum(2 * np.minimum(of_mean, of_squares), 1)
