"""Expression with the shared variation taken out."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dense, with_intercept
from ..design.design import Design
from ..model.fitted import Model
from ..passes.stream import Piece, Subset
from ..preprocess.normalise import Normaliser


def _offset_products(model: Model, matrix: Array, is_case: Array, covariates: Array) -> Array:
    """Each row's group mean and covariate effects, times a matrix."""
    design, offsets = with_intercept(covariates), model.offsets
    return np.where(is_case[:, None], design @ (offsets.foreground @ matrix), design @ (offsets.background @ matrix))


def design_subset(design: Design, *more: Array) -> Subset:
    return Subset(design.rows, (design.is_case, design.covariates, *more))


class Contraster:
    """Expression and contrastive expression of some fitted genes.

    Contrastive expression lacks covariate effects and the projection on the span of S, and keeps
    the group's mean.
    """

    def __init__(self, model: Model, normaliser: Normaliser, genes: Array, design: Design) -> None:
        self.model, self.normaliser, self.genes = model, normaliser, genes
        self.basis = model.parameters.shared_basis()
        self.covariate_means = [
            design.covariates[rows].sum(axis=0) / max(rows.sum(), 1) for rows in (design.is_case, ~design.is_case)
        ]

    def both(self, piece: Piece) -> tuple[Array, Array]:
        is_case, covariates = piece.columns
        rows, offsets, genes = self.normaliser(piece), self.model.offsets, self.genes
        shared = rows @ self.basis - _offset_products(self.model, self.basis, is_case, covariates)
        apart = [
            (covariates - mean) * mask[:, None]
            for mean, mask in zip(self.covariate_means, (is_case, ~is_case), strict=True)
        ]
        effects = np.vstack([self.basis[genes].T, offsets.foreground[1:, genes], offsets.background[1:, genes]])
        expression = dense(rows[:, genes])
        return expression, expression - np.hstack([shared, *apart]) @ effects

    def __call__(self, piece: Piece) -> Array:
        return self.both(piece)[1].astype(np.float32)
