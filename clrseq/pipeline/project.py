"""The last passes: each row's latent scores, predictions and contrastive expression."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..design.cohort import Cohort
from ..io.matrix import Matrix
from ..model.problem import with_intercept
from ..model.scatter import Array, Rows, dense
from ..model.solver import Model
from ..passes.normalise import Normaliser
from ..passes.runner import Piece, Runner, Subset
from .estimate import Estimate


@dataclass(frozen=True)
class RowScores:
    latent: Array  # [z, t]; t is zero for controls
    predicted: Array  # NaN for controls
    heldout: Array  # by the model that was fitted without the row's fold


def _offset_products(model: Model, matrix: Array, is_case: Array, covariates: Array) -> Array:
    """Each row's group mean and covariate effects, times a matrix."""
    design, offsets = with_intercept(covariates), model.offsets
    return np.where(is_case[:, None], design @ (offsets.foreground @ matrix), design @ (offsets.background @ matrix))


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
        centred = products[:, :width] - _offset_products(self.model, self.projection, is_case, covariates)
        latent = np.where(is_case[:, None], centred[:, : ds + dw], np.pad(centred[:, ds + dw :], ((0, 0), (0, dw))))
        predicted = latent[:, ds:] @ found.beta + design @ self.model.offsets.response
        predicted[~is_case] = np.nan
        heldout = np.full(predicted.shape, np.nan)
        for index, (_, intercepts) in enumerate(self.predictors):
            rows, first = is_case & (fold == index), width + index * k
            heldout[rows] = products[rows, first : first + k] + design[rows] @ intercepts
        return latent.astype(np.float32), predicted, heldout


def _dispatch(functions: Sequence[Callable], piece: Piece) -> tuple:
    return piece.group, functions[piece.group](piece.values, *piece.columns)


def apply_by_group(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], functions: Sequence[Callable], label: str
) -> Iterator[tuple]:
    """Each group's function on its own rows and columns, a piece at a time: (group, result)."""
    return runner.map(matrix, subsets, partial(_dispatch, functions), label)


def collect_by_group(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], functions: Sequence[Callable], label: str
) -> list[list[Array]]:
    """For functions that give a tuple of arrays by row: each group's arrays, whole."""
    pieces: list[list] = [[] for _ in subsets]
    for group, arrays in apply_by_group(runner, matrix, subsets, functions, label):
        pieces[group].append(arrays)
    return [[np.concatenate(part) for part in zip(*group, strict=True)] for group in pieces]


def cohort_subset(cohort: Cohort, *more: Array) -> Subset:
    return Subset(cohort.rows, (cohort.is_case, cohort.covariates, *more))


def score_rows(runner: Runner, matrix: Matrix, estimates: Sequence[Estimate]) -> list[RowScores]:
    subsets = [cohort_subset(estimate.plan.cohort, estimate.fold) for estimate in estimates]
    scorers = [_Scorer(estimate) for estimate in estimates]
    return [RowScores(*arrays) for arrays in collect_by_group(runner, matrix, subsets, scorers, "Scoring cells")]


class Contraster:
    """Expression and contrastive expression of some fitted genes.

    Contrastive expression lacks covariate effects and the projection on the span of S, and keeps
    the group's mean.
    """

    def __init__(self, model: Model, normaliser: Normaliser, genes: Array, cohort: Cohort) -> None:
        self.model, self.normaliser, self.genes = model, normaliser, genes
        self.basis = model.parameters.shared_basis()
        self.covariate_means = [
            cohort.covariates[rows].sum(axis=0) / max(rows.sum(), 1) for rows in (cohort.is_case, ~cohort.is_case)
        ]

    def both(self, values: Rows, is_case: Array, covariates: Array) -> tuple[Array, Array]:
        rows, offsets, genes = self.normaliser(values), self.model.offsets, self.genes
        shared = rows @ self.basis - _offset_products(self.model, self.basis, is_case, covariates)
        apart = [
            (covariates - mean) * mask[:, None]
            for mean, mask in zip(self.covariate_means, (is_case, ~is_case), strict=True)
        ]
        effects = np.vstack([self.basis[genes].T, offsets.foreground[1:, genes], offsets.background[1:, genes]])
        expression = dense(rows[:, genes])
        return expression, expression - np.hstack([shared, *apart]) @ effects

    def __call__(self, values: Rows, is_case: Array, covariates: Array) -> Array:
        return self.both(values, is_case, covariates)[1].astype(np.float32)
