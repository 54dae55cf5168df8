"""A permutation test of whether the case-specific factors carry the response."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, mean_by
from ..feedback import track
from ..model import em
from ..model.dimensions import Dims, clip
from ..model.problem import Problem, pose
from ..model.solver import best_start
from ..model.study import RowStudy
from ..model.subspace import Subspace

_TOLERANCE = 1e-3
_MAX_STEPS = 60


def _residual_maker(covariates: Array, center: bool) -> Array:
    """An orthonormal basis of what the offsets remove."""
    columns = np.hstack([np.ones((len(covariates), int(center))), covariates - covariates.mean(axis=0)])
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths**2 > 1e-9 * len(covariates)]


class _Statistic:
    """The gain in log-likelihood from linking a response to the model.

    Everything that is prepared once is blind to the response, so the observed response and the
    permuted ones are treated alike and the test is exact.
    """

    def __init__(self, study: RowStudy, dims: Dims, alpha: float, center: bool, seed: int) -> None:
        cases = ~np.isnan(study.responses[:, 0])
        problem = pose(study.moments(), alpha=alpha, center=center)[0]
        dims = clip(problem, dims)
        space = Subspace(problem, sum(dims), seed)
        self.small = space.projected()
        self.scores = study.rows[np.flatnonzero(cases)] @ space.basis
        self.nuisance = _residual_maker(study.covariates[cases], center)
        unlinked = self._with_cross(np.zeros((space.basis.shape[1], 1)))
        self.null = em.climb(unlinked, best_start(unlinked, dims).parameters)

    def _with_cross(self, cross: Array) -> Problem:
        cases, *others = self.small.groups
        return self.small.with_groups([replace(cases, cross=cross, squares=np.array([[cases.count]])), *others])

    def __call__(self, response: Array) -> float:
        residual = response - self.nuisance @ (self.nuisance.T @ response)
        spread = np.sqrt(np.mean(residual**2))
        if spread <= 1e-9 * np.abs(response).max():
            return 0.0
        problem = self._with_cross(self.scores.T @ residual[:, None] / spread)
        run = em.climb(problem, self.null.parameters, tolerance=_TOLERANCE, max_steps=_MAX_STEPS)
        return run.log_likelihood - self.null.log_likelihood


def permutation_test(
    study: RowStudy,
    dims: Dims,
    *,
    unit: Array,
    stratum: Array,
    alpha: float,
    center: bool,
    permutations: int,
    seed: int,
) -> tuple[float, Array, float]:
    """The observed statistic, its null values and the p-value, for a study with one response.

    `unit` and `stratum` hold a code for each case. A unit's response moves as a whole, and only within
    its stratum. With covariates it is the residual that moves (Freedman and Lane).
    """
    statistic = _Statistic(study, dims, alpha, center, seed)
    cases = ~np.isnan(study.responses[:, 0])
    _, first, unit = np.unique(unit, return_index=True, return_inverse=True)
    response, stratum = study.responses[cases, 0][first], stratum[first]
    nuisance = _residual_maker(mean_by(unit, len(first), study.covariates[cases]), True)
    fitted = nuisance @ (nuisance.T @ response)
    residual, places = response - fitted, np.argsort(stratum, kind="stable")

    rng, null = np.random.default_rng(seed), np.empty(permutations)
    shuffled = np.empty(len(first))
    for index in track(range(permutations), "Permuting"):
        shuffled[places] = residual[np.argsort(stratum + rng.random(len(first)))]
        null[index] = statistic((fitted + shuffled)[unit])
    observed = statistic(response[unit])
    return observed, null, float(1 + (null >= observed - 1e-6).sum()) / (1 + permutations)
