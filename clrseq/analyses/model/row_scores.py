"""Each row's latent scores and predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...contrastive.fitted import Predictor
from ...core.arrays import Array, with_intercept
from ...io.passes.by_group import collect_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece
from ...results.contrastive_expression import design_subset
from ...study.preprocess.normalise import Normaliser
from ...study.study import Study
from .estimate import Estimate


@dataclass(frozen=True)
class RowScores:
    latent: Array  # [z, t]; t is zero for controls
    predicted: Array  # NaN for controls
    # By the models that were fitted without the row's fold: rows × responses × (contrastive, total).
    heldout: Array


class _Scorer:
    def __init__(self, estimate: Estimate, normaliser: Normaliser) -> None:
        self.normaliser, self.model = normaliser, estimate.model
        found = self.model.parameters
        pairs = zip(estimate.heldout.models, estimate.ridges.by_fold, strict=True)
        self.predictors = [
            Predictor(*map(np.hstack, zip(model.predictor(), total, strict=True))) for model, total in pairs
        ]
        self.projections = (
            found.foreground_projection(),
            np.pad(found.background_projection(), ((0, 0), (0, len(found.beta)))),
        )

    def __call__(self, piece: Piece) -> tuple[Array, Array, Array]:
        (is_case, covariates, fold), found, offsets = piece.columns, self.model.parameters, self.model.offsets
        rows, design, (dw, k) = self.normaliser(piece), with_intercept(covariates), found.beta.shape
        latent, heldout = np.empty((len(design), found.S.shape[1] + dw)), np.full((len(design), 2 * k), np.nan)
        groups = zip((is_case, ~is_case), self.projections, (offsets.foreground, offsets.background), strict=True)
        for members, projection, offset in groups:
            latent[members] = rows[members] @ projection - design[members] @ (offset @ projection)
        predicted = latent[:, -dw:] @ found.beta + design @ offsets.response
        predicted[~is_case] = np.nan
        for index, (weights, intercepts) in enumerate(self.predictors):
            members = is_case & (fold == index)
            heldout[members] = rows[members] @ weights + design[members] @ intercepts
        return latent.astype(np.float32), predicted, heldout.reshape(-1, 2, k).transpose(0, 2, 1)


def score_rows(runner: Runner, study: Study, estimates: Sequence[Estimate]) -> list[RowScores]:
    matrices, normalisers = zip(*(study.fitted_rows(estimate.group) for estimate in estimates), strict=True)
    subsets = [design_subset(estimate.group.design, estimate.fold) for estimate in estimates]
    scorers = list(map(_Scorer, estimates, normalisers))
    return [RowScores(*arrays) for arrays in collect_by_group(runner, matrices[0], subsets, scorers, "Scoring rows")]
