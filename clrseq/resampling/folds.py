"""Held-out error on folds that keep each unit of replication whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import UnfittableError
from ..feedback import Track, untracked
from ..model.dimensions import Setting, clip
from ..model.moments import StudyMoments
from ..model.problem import isolate, pose
from ..model.solver import Model, solve
from ..model.study import Study

# Predictions settle long before the last digits of the likelihood do.
RESAMPLING_TOLERANCE = 1e-4


def squared_errors(units: StudyMoments, weights: Array, intercepts: Array) -> Array:
    """For each response, the summed squared error of `x weights + [1, c] intercepts`."""
    k = units.n_responses
    to_side = np.vstack([np.eye(k), -intercepts[1:]])
    total = np.zeros(k)
    for pattern, part in units.foreground.items():
        bias = part.side_mean @ to_side - intercepts[0] - part.mean @ weights
        spread = (to_side * (part.side @ to_side)).sum(axis=0)
        spread += (weights * (part.scatter.dot(weights) - 2 * part.cross @ to_side)).sum(axis=0)
        total += np.array(pattern) * (spread + part.count * bias**2)
    return total


@dataclass(frozen=True)
class Folds:
    """A study whose blocks are folds, then one that is never held out.

    Errors are measured on `units`: cells, or sample means.
    """

    study: Study
    units: Study
    count: int
    center: bool
    seed: int

    def without(self, *folds: int) -> Array:
        return ~np.isin(np.arange(self.count + 1), folds)

    def test_units(self, fold: int) -> StudyMoments:
        return self.units.moments(~self.without(fold))

    @cached_property
    def total_squares(self) -> Array:
        """Each response's variation across all units, after covariates: the denominator of R²."""
        units = self.units.moments()
        k = units.n_responses
        squares = np.array([isolate(units.with_response(i), k, i)[0].squares[i, i] for i in range(k)])
        return np.where(squares > 0, squares, np.nan)

    def r_squared(self, errors: Array) -> Array:
        return 1 - errors / self.total_squares

    def fit_without(self, folds: Sequence[int], settings: Sequence[Setting]) -> list[Model]:
        """Raises `UnfittableError` if what is left cannot be fitted at all."""
        training = self.study.moments(self.without(*folds))
        if not training.parts:
            raise UnfittableError("There is one fold only.")
        posed = {alpha: pose(training, alpha=alpha, center=self.center) for alpha in {s.alpha for s in settings}}
        models = []
        for dims, alpha in settings:
            problem, offsets = posed[alpha]
            solution = solve(problem, clip(problem, dims), seed=self.seed, tolerance=RESAMPLING_TOLERANCE)
            models.append(Model(solution.parameters, offsets))
        return models


@dataclass(frozen=True)
class HeldOut:
    """For each fold, a model that never saw it."""

    models: list[Model]
    r_squared: Array


def hold_out(folds: Folds, models: Sequence[Model]) -> HeldOut:
    errors = [squared_errors(folds.test_units(fold), *model.predictor()) for fold, model in enumerate(models)]
    return HeldOut(list(models), folds.r_squared(np.sum(errors, axis=0)))


def validate(folds: Folds, setting: Setting, track: Track = untracked) -> HeldOut:
    rounds = track(range(folds.count), "Fitting folds")
    return hold_out(folds, [folds.fit_without([fold], [setting])[0] for fold in rounds])
