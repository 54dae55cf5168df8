"""Slopes on a variable that varies within samples, with the samples as the units of replication."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array, indicator, mean_by, orthonormal
from ...linear_model import fit
from ...linear_model.sums import unit_scale
from .regression import Regression, SampleMeans, Slopes, Sums, left_by

# The variance of the samples' true slopes, as a multiple of the sampling variance of a typical one.
_RATIOS = np.r_[0, np.logspace(-2, 4, 13)]
_GENES_FOR_RATIO = 2000


class WithinSamples:
    """A slope within each sample, and their mean, which is judged by how well the samples agree."""

    def __init__(self, rows: Array, nuisance: Array, variable: Array, samples: Array) -> None:
        self.rows = rows
        self.samples, codes = np.unique(samples[rows], return_inverse=True)
        both = np.column_stack([unit_scale(nuisance[rows]), variable[rows]])
        both -= mean_by(codes, len(self.samples), both)[codes]
        basis, own = orthonormal(both[:, :-1]), both[:, -1]
        left = left_by(own, basis)
        self.columns, self.weights = np.zeros((len(rows), basis.shape[1])), np.zeros(len(rows))
        self.codes = np.full(len(rows), -1)
        self.columns[rows], self.weights[rows], self.codes[rows] = basis, left, codes

        # A sample in which the variable itself is constant has no slope.
        information, spread = np.bincount(codes, left**2), np.bincount(codes, own**2)
        rounding = 1e-20 * np.bincount(codes, variable[rows] ** 2)
        self.usable = (spread > np.maximum(1e-10 * spread.max(), rounding)) & (information > 0)
        self.information = information[self.usable]
        self.overlap, own_overlap = (
            (indicator(codes, len(self.samples), each) @ basis)[self.usable] for each in (left, own)
        )
        # The nuisance effects are common to all samples, which ties their slopes together.
        self.mixing = np.diag(np.bincount(codes, left * own)[self.usable]) - self.overlap @ own_overlap.T
        self.mixing /= self.information[:, None]

    def each_slope(self, sums: Sums) -> Array:
        return (sums.by_code[self.usable] - self.overlap @ sums.dense) / self.information[:, None]

    @cached_property
    def _independent(self) -> tuple[Array, Array]:
        """Combinations of the slopes that are independent under any ratio, and the share of noise in each at 1."""
        information = self.information
        noise = (np.diag(information) - self.overlap @ self.overlap.T) / np.outer(information, information)
        noise *= np.median(information)
        whole = noise + self.mixing @ self.mixing.T
        # Slopes that rest on next to nothing would otherwise set the scale of rounding error.
        scale = 1 / np.sqrt(np.maximum(whole.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(whole * np.outer(scale, scale))
        whitening = scale[:, None] * vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
        shares, rotation = np.linalg.eigh(whitening.T @ noise @ whitening)
        return (whitening @ rotation).T, np.clip(shares, 1e-9, 1)

    def _ratio(self, slopes: Array, design: Array, shares: Array) -> float:
        """The one that the restricted likelihood of the genes prefers."""
        size = (slopes**2).sum(axis=0)
        order = np.argsort(size)[np.count_nonzero(size == 0) :]
        slopes = slopes[:, order[:: 1 + len(order) // _GENES_FOR_RATIO]]

        def deviance(ratio: float) -> float:
            weights = 1 / (shares + ratio * (1 - shares))
            misfit = weights @ (slopes - np.outer(design, weights * design @ slopes / (weights @ design**2))) ** 2
            spread = (len(weights) - 1) * np.log(misfit + 1e-300).sum() / max(len(misfit), 1)
            return float(spread - np.log(weights).sum() + np.log(weights @ design**2))

        return min(_RATIOS, key=deviance)

    def mean_of(self, slopes: Array) -> Slopes:
        """By generalised least squares."""
        if len(slopes) < 2 or len(self._independent[1]) < 2:
            return Slopes(fit(np.zeros((1, slopes.shape[1])), np.zeros(1)))
        transform, shares = self._independent
        turned, design = transform @ slopes, transform.sum(axis=1)
        ratio = self._ratio(turned, design, shares)
        weights = 1 / (shares + ratio * (1 - shares))
        unscaled = 1 / (weights @ design**2)
        fitted = fit(turned, design, weights)
        effect = fitted.coefficients[0]
        errors = np.sqrt(np.median(self.information) / self.information + ratio)
        influence, residuals = unscaled * weights * design @ transform * errors, (slopes - effect) / errors[:, None]
        return Slopes(fitted, self.samples[self.usable], influence, residuals)

    def slopes(self, sums: Sums) -> Slopes:
        return self.mean_of(self.each_slope(sums))


Summand: TypeAlias = Regression | SampleMeans | WithinSamples
