"""Each row's latent scores and predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Rows, with_intercept
from ..io.matrix import Matrix
from ..passes.by_group import collect_by_group
from ..passes.runner import Runner
from .contrastive import design_subset, offset_products
from .estimate import Estimate


@dataclass(frozen=True)
class RowScores:
    latent: Array  # [z, t]; t is zero for controls
    predicted: Array  # NaN for controls
    heldout: Array  # by the model that was fitted without the row's fold


class _Scorer:
    def __init__(self, estimate: Estimate) -> None:
        self.normaliser, self.model = estimate.plan.normaliser, estimate.model
        found = self.model.parameters
        self.predictors = [model.predictor() for model in estimate.heldout.models]
        parts = [found.foreground_projection(), found.background_projection()]
        self.projection = np.hstack(parts)
        self.everything = np.hstack([*parts, *(weights for weights, _ in self.predictors)])

    def __call__(self, values: Rows, is_case: Array, covariates: Array, fold: Array) -> tuple[Array, Array, Array]:
        found, design = self.model.parameters, with_intercept(covariates)
        ds, (dw, k), width = found.S.shape[1], found.beta.shape, self.projection.shape[1]
        products = self.normaliser(values) @ self.everything
        centred = products[:, :width] - offset_products(self.model, self.projection, is_case, covariates)
        latent = np.where(is_case[:, None], centred[:, : ds + dw], np.pad(centred[:, ds + dw :], ((0, 0), (0, dw))))
        predicted = latent[:, ds:] @ found.beta + design @ self.model.offsets.response
        predicted[~is_case] = np.nan
        heldout = np.full(predicted.shape, np.nan)
        for index, (_, intercepts) in enumerate(self.predictors):
            rows, first = is_case & (fold == index), width + index * k
            heldout[rows] = products[rows, first : first + k] + design[rows] @ intercepts
        return latent.astype(np.float32), predicted, heldout


def score_rows(runner: Runner, matrix: Matrix, estimates: Sequence[Estimate]) -> list[RowScores]:
    subsets = [design_subset(estimate.plan.cohort, estimate.fold) for estimate in estimates]
    scorers = [_Scorer(estimate) for estimate in estimates]
    return [RowScores(*arrays) for arrays in collect_by_group(runner, matrix, subsets, scorers, "Scoring cells")]
