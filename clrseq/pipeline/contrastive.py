"""Expression with the shared variation taken out."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Rows, dense, with_intercept
from ..design.design import Design
from ..model.solver import Model
from ..passes.stream import Subset
from ..preprocess.normalise import Normaliser


def offset_products(model: Model, matrix: Array, is_case: Array, covariates: Array) -> Array:
    """Each row's group mean and covariate effects, times a matrix."""
    design, offsets = with_intercept(covariates), model.offsets
    return np.where(is_case[:, None], design @ (offsets.foreground @ matrix), design @ (offsets.background @ matrix))


def design_subset(cohort: Design, *more: Array) -> Subset:
    return Subset(cohort.rows, (cohort.is_case, cohort.covariates, *more))


class Contraster:
    """Expression and contrastive expression of some fitted genes.

    Contrastive expression lacks covariate effects and the projection on the span of S, and keeps
    the group's mean.
    """

    def __init__(self, model: Model, normaliser: Normaliser, genes: Array, cohort: Design) -> None:
        self.model, self.normaliser, self.genes = model, normaliser, genes
        self.basis = model.parameters.shared_basis()
        self.covariate_means = [
            cohort.covariates[rows].sum(axis=0) / max(rows.sum(), 1) for rows in (cohort.is_case, ~cohort.is_case)
        ]

    def both(self, values: Rows, is_case: Array, covariates: Array) -> tuple[Array, Array]:
        rows, offsets, genes = self.normaliser(values), self.model.offsets, self.genes
        shared = rows @ self.basis - offset_products(self.model, self.basis, is_case, covariates)
        apart = [
            (covariates - mean) * mask[:, None]
            for mean, mask in zip(self.covariate_means, (is_case, ~is_case), strict=True)
        ]
        effects = np.vstack([self.basis[genes].T, offsets.foreground[1:, genes], offsets.background[1:, genes]])
        expression = dense(rows[:, genes])
        return expression, expression - np.hstack([shared, *apart]) @ effects

    def __call__(self, values: Rows, is_case: Array, covariates: Array) -> Array:
        return self.both(values, is_case, covariates)[1].astype(np.float32)
