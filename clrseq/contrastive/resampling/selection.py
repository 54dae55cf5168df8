"""The choice of dimensions, by nested cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...core.arrays import Array
from ...core.errors import UnfittableError
from ...core.processes import refits
from ..blocks import refit_bytes
from ..dimensions import Dims, Setting, clip, comfortable
from ..fitted import Model
from ..problem import Problem, pose, remove_offsets
from .folds import Folds, HeldOut, hold_out, squared_errors

GRID = (1, 2, 3, 5, 8, 12)
# Of settings whose R² is this close to the best, the simplest is chosen.
_NEAR_BEST = 0.01


@dataclass(frozen=True)
class Selection:
    settings: list[Setting]
    training_r_squared: Array  # settings × responses
    heldout_r_squared: Array
    chosen: Setting
    nested: HeldOut  # each fold's setting was chosen without it, so this R² is not inflated


def _simplest_near_best(r_squared: Array) -> int:
    score = np.nan_to_num(r_squared.mean(axis=1), nan=-np.inf)
    return int(np.argmax(score >= score.max() - _NEAR_BEST))


def shared_dims_by_likelihood(folds: Folds, most: int) -> int | None:
    """The number of shared dimensions under which held-out controls are likeliest.

    Without the cases the model is probabilistic PCA, so one decomposition serves every candidate.
    None if no control is ever held out.
    """
    scores = []
    for fold in range(folds.count):
        test = folds.study.moments(~folds.without(fold)).background
        if test is None:
            continue
        try:
            problem, offsets = pose(
                folds.study.moments(folds.without(fold)), alpha=1, center=folds.center, allow_flat=True
            )
        except UnfittableError:
            continue
        training, p = problem.groups[-1], problem.n_genes
        held = remove_offsets(test, tuple(training.observed), offsets.background, offsets.response)
        values, vectors = training.scatter.eigen()
        count = min(most, len(values) - 1)
        variances, vectors = values[:count] / training.count, vectors[:, :count]
        along = (vectors * held.scatter.dot(vectors)).sum(axis=0)
        others = p - np.arange(1, count + 1)
        noise = (training.trace / training.count - np.cumsum(variances)) / others
        deviance = np.cumsum(held.count * np.log(variances) + along / variances)
        scores.append(deviance + held.count * others * np.log(noise) + (held.trace - np.cumsum(along)) / noise)
    shortest = min(map(len, scores), default=0)
    return 1 + int(np.argmin(np.sum([score[:shortest] for score in scores], axis=0))) if shortest else None


def candidate_dims(problem: Problem, grid: Sequence[int], shared: int | None) -> list[Dims]:
    """The grid's dimensions, simplest first, cut down to what the study supports with room to spare."""
    options = {comfortable(problem, d) for d in grid}
    if shared is not None:
        options = {clip(problem, Dims(shared, dims.specific)) for dims in options}
    return sorted(options)


def select(folds: Folds, settings: Sequence[Setting]) -> Selection:
    """Choose among settings, given simplest first, by nested cross-validation."""
    if folds.count < 3:
        raise UnfittableError("Choosing dimensions needs at least three samples among the cases.")

    def without(pair: tuple[int, int]) -> tuple[list[Model], Array, Array]:
        """The models, and their errors on the second fold and on the first; or on one fold and on the rest."""
        (first, second), models = pair, folds.fit_without(pair, settings)
        predictors = [model.predictor() for model in models]
        on_second = folds.errors(second, predictors, first)
        if first != second:
            return [], on_second, folds.errors(first, predictors, second)
        units = folds.units.moments(folds.without(first))
        return models, on_second, np.array([squared_errors(units, predictor) for predictor in predictors])

    # errors[i, j]: on fold j, of the models fitted without folds i and j.
    errors = np.zeros((folds.count, folds.count, len(settings), len(folds.total_squares)))
    training, outer = np.zeros(errors.shape[2:]), []
    pairs = [(fold, fold) for fold in range(folds.count)]
    pairs += combinations(range(folds.count), 2) if len(settings) > 1 else []
    for (first, second), (models, on_second, other) in zip(
        pairs, refits(without, pairs, "Cross-validating", refit_bytes(folds.study)), strict=True
    ):
        errors[first, second] = on_second
        if first == second:
            outer.append(models)
            training += other
        else:
            errors[second, first] = other

    heldout, winners = folds.r_squared(np.trace(errors)), []
    for fold in range(folds.count):
        inner = errors[fold, folds.without(fold)[:-1]].sum(axis=0)
        winners.append(outer[fold][_simplest_near_best(1 - inner / folds.baseline_errors(fold))])
    chosen = settings[_simplest_near_best(heldout)]
    return Selection(list(settings), folds.training_r_squared(training), heldout, chosen, hold_out(folds, winners))
