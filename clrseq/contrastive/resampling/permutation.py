"""A permutation test of whether the case-specific factors carry the response."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Rows, indicator, mean_by, orthonormal, with_intercept
from ...core.processes import refits
from .. import em
from ..dimensions import Setting, clip
from ..moments import StudyMoments
from ..problem import Problem, pose
from ..solver import best_start
from ..subspace import Subspace

_TOLERANCE = 1e-3
_MAX_STEPS = 60


def _residual_maker(covariates: Array, center: bool) -> Array:
    """An orthonormal basis of what the offsets remove."""
    return orthonormal(np.hstack([np.ones((len(covariates), int(center))), covariates - covariates.mean(axis=0)]))


@dataclass(frozen=True)
class Units:
    """What is permuted: each unit's response moves as a whole, and only within its stratum."""

    means: Rows  # of expression
    response: Array
    stratum: Array
    # For each row of the cases.
    codes: Array
    covariates: Array

    @cached_property
    def mean_covariates(self) -> Array:
        return mean_by(self.codes, len(self.response), self.covariates)


class _Statistic:
    """The gain in log-likelihood from linking a response to the model.

    Everything that is study once is blind to the response, so the observed response and the
    permuted ones are treated alike and the test is exact.
    """

    def __init__(self, study: StudyMoments, units: Units, setting: Setting, center: bool, seed: int) -> None:
        problem, offsets = pose(study, alpha=setting.alpha, center=center)
        dims = clip(problem, setting.dims)
        space = Subspace(problem, sum(dims), seed)
        self.small, self.sizes = space.projected(), np.bincount(units.codes)
        scores = units.means @ space.basis - with_intercept(units.mean_covariates) @ (offsets.foreground @ space.basis)
        self.sums = scores * self.sizes[:, None]
        self.nuisance = indicator(units.codes, len(self.sizes)) @ _residual_maker(units.covariates, center)
        self.center = center
        blind = self._with_cross(np.zeros((space.basis.shape[1], 1)))
        self.null = em.climb(blind, best_start(blind, dims).parameters)

    def _with_cross(self, cross: Array) -> Problem:
        cases, *others = self.small.groups
        return self.small.with_groups([replace(cases, cross=cross, squares=np.array([[cases.count]])), *others])

    def __call__(self, response: Array) -> float:
        response = response - self.center * np.average(response, weights=self.sizes)
        whole = self.sizes @ response**2
        left = whole - np.sum((self.nuisance.T @ response) ** 2)
        if left <= 1e-12 * whole:
            return 0.0
        problem = self._with_cross(self.sums.T @ response[:, None] / np.sqrt(left / self.sizes.sum()))
        run = em.climb(problem, self.null.parameters, tolerance=_TOLERANCE, max_steps=_MAX_STEPS)
        return run.log_likelihood - self.null.log_likelihood


def shuffled_responses(units: Units, seed: int) -> Callable[[int], Array]:
    """The response under each numbered permutation. With covariates only its residual moves (Freedman and Lane)."""
    nuisance = _residual_maker(units.mean_covariates, True)
    fitted = nuisance @ (nuisance.T @ units.response)
    residual, places = units.response - fitted, np.argsort(units.stratum, kind="stable")

    def shuffled(number: int) -> Array:
        # Each takes its own stretch of one stream, so any process can make any of them.
        stream = np.random.default_rng(np.random.PCG64(seed).advance(number * len(places)))
        moved = np.empty(len(places))
        moved[places] = residual[np.argsort(units.stratum + stream.random(len(places)))]
        return fitted + moved

    return shuffled


def permutation_test(
    study: StudyMoments, units: Units, setting: Setting, *, center: bool, permutations: int, seed: int
) -> tuple[float, float]:
    """The observed statistic and its p-value, for a study with one response."""
    statistic, shuffled = _Statistic(study, units, setting, center, seed), shuffled_responses(units, seed)
    null = np.fromiter(refits(lambda number: statistic(shuffled(number)), range(permutations), "Permuting"), float)
    observed = statistic(units.response)
    return observed, float(1 + (null >= observed - 1e-6).sum()) / (1 + permutations)
