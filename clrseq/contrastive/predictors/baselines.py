"""PCA + regression and ridge on the cases, on the same folds as the contrastive model."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.processes import refits
from ..blocks import refit_bytes
from ..fitted import Predictor
from ..moments import StudyMoments
from ..problem import isolate, own_offsets
from ..resampling.folds import Folds, squared_errors


def _ridge_shrinkage(values: Array, explained: Array, squares: float, df: int) -> Array:
    """The shrinkage of each component at the penalty that generalised cross-validation prefers."""
    penalties = values.mean() * np.logspace(-4, 5, 46)
    kept = values / (values + penalties[:, None])
    residual = max(squares - explained.sum(), 0) + (1 - kept) ** 2 @ explained
    return kept[np.argmin(residual / np.maximum(df - kept.sum(axis=1), 1e-9) ** 2)]


def _predictors(training: StudyMoments, components: Sequence[int]) -> list[Predictor]:
    """One predictor for each number of principal components, then ridge."""
    k = training.n_responses
    weights, intercepts = [], []
    for response in range(k):
        moments = training.with_response(response)
        cases, df = isolate(moments, k, response)
        values, vectors = cases.scatter.eigen()
        slopes = vectors.T @ cases.cross[:, response] / values
        shrinkage = [np.arange(len(values)) < count for count in components]
        shrinkage.append(_ridge_shrinkage(values, slopes**2 * values, cases.squares[response, response], df))
        expression, own = own_offsets(moments, k)
        weights.append(vectors @ (np.array(shrinkage) * slopes).T)
        intercepts.append(own[:, [response]] - expression @ weights[-1])
    return list(map(Predictor, np.transpose(weights), np.transpose(intercepts)))


def baseline_r_squared(folds: Folds, components: Sequence[int]) -> tuple[Array, Array]:
    """Training and held-out R²: (each number of components, then ridge) × responses."""

    def errors(fold: int) -> list[Array]:
        training = folds.units.moments(folds.without(fold))
        predictors = _predictors(training, components)
        return [np.array([squared_errors(training, each) for each in predictors]), folds.errors(fold, predictors)]

    training, heldout = np.sum(
        list(refits(errors, range(folds.count), "Fitting baselines", refit_bytes(folds.units))), axis=0
    )
    return folds.training_r_squared(training), folds.r_squared(heldout)
