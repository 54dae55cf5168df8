"""Held-out error on folds that keep each unit of replication whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.errors import UnfittableError
from ...core.notices import track
from ..blocks import Blocks, in_own_span
from ..dimensions import Setting, clip
from ..fitted import Model, Predictor
from ..moments import Moments, StudyMoments
from ..problem import Problem, own_offsets, pose
from ..solver import solve


def refit_tolerance(problem: Problem) -> float:
    """Predictions settle long before the last digits of the likelihood do, and it sums over the rows."""
    return 1e-4 * max(1, problem.n_rows / 500)


def _design_squares(moments: Moments, k: int) -> Array:
    """The sums of squares and products of `[1, covariates]`."""
    mean = np.r_[1, moments.side_mean[k:]]
    return np.pad(moments.side[k:, k:], (1, 0)) + moments.count * np.outer(mean, mean)


def unseen_directions(squares: Array) -> Array:
    """The combinations of `[1, covariates]` that are zero in all these rows, such as a level that none has."""
    values, vectors = np.linalg.eigh(squares)
    return vectors[:, values < 1e-9 * squares[0, 0]]


def squared_errors(units: StudyMoments, predictor: Predictor, unseen: Sequence[Array] = ()) -> Array:
    """For each response, the summed squared error.

    Nothing could have learned the effect of a level that the training rows lack, such as a held-out donor's own.
    So errors count only within such levels, which `unseen` gives for each response.
    """
    (weights, intercepts), k = predictor, units.n_responses
    to_side = np.vstack([np.eye(k), -intercepts[1:]])
    total, sums, squares = np.zeros(k), np.zeros(intercepts.shape), np.zeros((k, len(intercepts), len(intercepts)))
    for pattern, part in units.foreground.items():
        observed, bias = np.array(pattern), part.side_mean @ to_side - intercepts[0] - part.mean @ weights
        spread = (to_side * (part.side @ to_side)).sum(axis=0)
        spread += (weights * (part.scatter.dot(weights) - 2 * part.cross @ to_side)).sum(axis=0)
        total += observed * (spread + part.count * bias**2)
        centred = np.vstack([np.zeros(k), part.side[k:] @ to_side - part.cross[:, k:].T @ weights])
        sums += observed * (centred + part.count * np.outer(np.r_[1, part.side_mean[k:]], bias))
        squares[observed] += _design_squares(part, k)
    for response, directions in enumerate(unseen):
        if directions.size:
            values, vectors = np.linalg.eigh(directions.T @ squares[response] @ directions)
            kept = values > 1e-9 * squares[response, 0, 0]
            total[response] -= ((sums[:, response] @ directions @ vectors[:, kept]) ** 2 / values[kept]).sum()
    return total


def covariates_alone(training: StudyMoments) -> Predictor:
    k = training.n_responses
    columns = [own_offsets(training.with_response(i, scatter=False), k)[1][:, i] for i in range(k)]
    return Predictor(np.zeros((training.width, k)), np.column_stack(columns))


def residual_squares(units: StudyMoments) -> Array:
    """Each response's variation, after covariates."""
    return squared_errors(units, covariates_alone(units))


@dataclass(frozen=True)
class Folds:
    """A study whose blocks are folds, then one that is never held out.

    Errors are measured on `units`: the rows, or sample means.
    """

    study: Blocks
    units: Blocks
    count: int
    center: bool
    seed: int

    def without(self, *folds: int) -> Array:
        return ~np.isin(np.arange(self.count + 1), folds)

    def test_units(self, fold: int) -> StudyMoments:
        return self.units.moments(~self.without(fold))

    @cached_property
    def _spanned(self) -> tuple[Blocks, Array | None]:
        return in_own_span(self.study)

    @cached_property
    def _light(self) -> Blocks:
        return self.units.without_genes()

    @cached_property
    def has_covariates(self) -> bool:
        moments = self._light.moments()
        return len(next(iter(moments.parts.values())).side_mean) > moments.n_responses

    def _unseen(self, *folds: int) -> list[Array]:
        if not self.has_covariates:
            return []
        training = self._light.moments(self.without(*folds))
        k = training.n_responses
        return [unseen_directions(_design_squares(training.with_response(i), k)) for i in range(k)]

    def errors(self, fold: int, predictors: Sequence[Predictor], also_without: int | None = None) -> Array:
        """Predictors × responses: the squared errors in one fold, of predictors that were fitted without it."""
        units, unseen = self.test_units(fold), self._unseen(fold, fold if also_without is None else also_without)
        return np.array([squared_errors(units, predictor, unseen) for predictor in predictors])

    def baseline_errors(self, *skipped: int) -> Array:
        """The denominator of R², over all folds but the skipped.

        It is the response's variation; or with covariates, the held-out error of the covariates alone.
        """
        if not self.has_covariates:
            squares = residual_squares(self._light.moments(self.without(*skipped)))
        else:
            squares = np.sum(
                [
                    squared_errors(
                        self._light.moments(~self.without(fold)),
                        covariates_alone(self._light.moments(self.without(fold, *skipped))),
                        self._unseen(fold, *skipped),
                    )
                    for fold in range(self.count)
                    if fold not in skipped
                ],
                axis=0,
            )
        return np.where(squares > 1e-12 * self.training_squares, squares, np.nan)

    @cached_property
    def training_squares(self) -> Array:
        return residual_squares(self._light.moments())

    @cached_property
    def total_squares(self) -> Array:
        return self.baseline_errors()

    def r_squared(self, errors: Array) -> Array:
        return 1 - errors / self.total_squares

    def training_r_squared(self, errors: Array) -> Array:
        """From training errors that were summed over the folds."""
        return 1 - errors / (self.count - 1) / self.training_squares

    def fit_without(self, folds: Sequence[int], settings: Sequence[Setting]) -> list[Model]:
        """Raises `UnfittableError` if what is left cannot be fitted at all."""
        study, basis = self._spanned
        training = study.moments(self.without(*folds))
        if not training.parts:
            raise UnfittableError("There is one fold only.")
        alphas = {setting.alpha for setting in settings}
        posed = {alpha: pose(training, alpha=alpha, center=self.center, allow_flat=self.count > 2) for alpha in alphas}
        models = []
        for dims, alpha in settings:
            problem, offsets = posed[alpha]
            solution = solve(problem, clip(problem, dims), seed=self.seed, tolerance=refit_tolerance(problem))
            models.append(Model(solution.parameters, offsets).lifted(basis))
        return models


@dataclass(frozen=True)
class HeldOut:
    """For each fold, a model that never saw it."""

    models: list[Model]
    r_squared: Array


def hold_out(folds: Folds, models: Sequence[Model]) -> HeldOut:
    errors = [folds.errors(fold, [model.predictor()])[0] for fold, model in enumerate(models)]
    return HeldOut(list(models), folds.r_squared(np.sum(errors, axis=0)))


def validate(folds: Folds, setting: Setting) -> HeldOut:
    rounds = track(range(folds.count), "Fitting folds")
    return hold_out(folds, [folds.fit_without([fold], [setting])[0] for fold in rounds])
