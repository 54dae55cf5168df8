"""Expression with the shared variation taken out."""

from __future__ import annotations

import numpy as np

from ..contrastive.fitted import Model
from ..core.arrays import Array, Rows, dense, with_intercept
from ..io.passes.stream import Piece, Subset
from ..study.design.design import Design
from ..study.preprocess.normalise import Normaliser

_ROWS_IN_CACHE = 64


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

    def _parts(self, piece: Piece) -> tuple[Rows, Array, Array]:
        """The genes' expression, and two matrices whose product is what to take from it."""
        is_case, covariates = piece.columns
        rows, offsets, genes = self.normaliser(piece), self.model.offsets, self.genes
        shared = rows @ self.basis - _offset_products(self.model, self.basis, is_case, covariates)
        apart = [
            (covariates - mean) * mask[:, None]
            for mean, mask in zip(self.covariate_means, (is_case, ~is_case), strict=True)
        ]
        effects = np.vstack([self.basis[genes].T, offsets.foreground[1:, genes], offsets.background[1:, genes]])
        return rows[:, genes], np.hstack([shared, *apart]), effects

    def both(self, piece: Piece) -> tuple[Array, Array]:
        expression, scores, effects = self._parts(piece)
        return dense(expression), dense(expression) - scores @ effects

    def __call__(self, piece: Piece) -> Array:
        """In single precision, as the layer holds it."""
        expression, scores, effects = (each.astype(np.float32) for each in self._parts(piece))
        contrastive = dense(expression)
        for start in range(0, len(scores), _ROWS_IN_CACHE):
            contrastive[start : start + _ROWS_IN_CACHE] -= scores[start : start + _ROWS_IN_CACHE] @ effects
        return contrastive
