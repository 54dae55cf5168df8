"""How gene scores move when units are resampled (bootstrap) or left out (influence)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, robust_z
from ...core.errors import UnfittableError
from ...core.processes import refits
from ..blocks import Blocks, in_own_span, refit_bytes
from ..dimensions import Setting, clip
from ..moments import StudyMoments
from ..parameters import Parameters
from ..problem import Offsets, Problem, pose, remove_offsets
from ..scores import associations
from ..solver import solve
from ..subspace import Subspace, covariances, leading_eigenvectors
from .folds import refit_tolerance

_OUTLIER_Z = 3.5
_SPARE_COMPONENTS = 4
# In a small study some sample always moves the loadings most; it matters when it moves them this far.
_LARGE_SHIFT = 0.5


@dataclass(frozen=True)
class Refit:
    """In the coordinates that the refits run in."""

    moments: StudyMoments
    problem: Problem
    offsets: Offsets
    parameters: Parameters


class Refitter:
    """Refits a study whose blocks are the units of replication, given how many rows of each kind each unit has."""

    def __init__(
        self, study: Blocks, case_rows: Array, control_rows: Array, setting: Setting, center: bool, seed: int
    ) -> None:
        self.study, (self.spanned, self.basis) = study, in_own_span(study)
        self.case_rows, self.control_rows = case_rows, control_rows
        self.setting, self.center, self.seed = setting, center, seed
        # 1 for a unit with cases, 2 for one with controls, 3 for one with both.
        self.kinds = (case_rows > 0) + 2 * (control_rows > 0)

    def __call__(self, weights: Array) -> Refit | None:
        """None when these units cannot be fitted, as when all have the same response."""
        moments, repeats = self.spanned.moments(weights), np.maximum(weights - 1, 0)
        try:
            problem, offsets = pose(moments, alpha=self.setting.alpha, center=self.center)
            # Repeated rows span nothing new.
            problem = replace(
                problem,
                foreground_rank=problem.foreground_rank - int(repeats @ self.case_rows),
                background_rank=max(problem.background_rank - int(repeats @ self.control_rows), 0),
            )
            solution = solve(
                problem, clip(problem, self.setting.dims), seed=self.seed, tolerance=refit_tolerance(problem)
            )
        except UnfittableError:
            return None
        return Refit(moments, problem, offsets, solution.parameters)


def in_top(scores: Array, count: int) -> Array:
    """Whether each gene (the second-last axis) is among the `count` largest absolute scores."""
    return np.argsort(np.argsort(-np.abs(scores), axis=-2, kind="stable"), axis=-2) < count


def bootstrap(refit: Refitter, resamples: int) -> tuple[Array, Array]:
    """Loadings and associations, resamples × genes × responses. Each group keeps its size."""
    rng, kinds = np.random.default_rng(refit.seed), refit.kinds
    members = [units for kind in (1, 2, 3) if len(units := np.flatnonzero(kinds == kind))]

    def draw() -> Array:
        drawn = np.concatenate([rng.choice(units, len(units)) for units in members])
        return np.bincount(drawn, minlength=len(kinds)).astype(np.int16)

    def scores(weights: Array) -> Array | None:
        if (result := refit(weights)) is None:
            return None
        found = result.parameters.lifted(refit.basis)
        moments = result.moments if refit.basis is None else refit.study.moments(weights)
        return np.array([found.loadings(), associations(found, moments)], np.float32)

    draws = [draw() for _ in range(resamples)]
    found = [each for each in refits(scores, draws, "Bootstrapping", refit_bytes(refit.study)) if each is not None]
    return np.array([each[0] for each in found]), np.array([each[1] for each in found])


def _distance(others: Refit, unit: StudyMoments, dims: int, seed: int) -> float:
    """The mean square of what the other units' leading components cannot reconstruct of this one.

    The spare components take up other outliers, which would otherwise hide this one.
    """
    space, offsets = Subspace(others.problem, dims, seed), others.offsets
    width = min(dims + _SPARE_COMPONENTS, unit.n_genes // 2, space.basis.shape[1])
    axes = space.basis @ leading_eigenvectors(np.add(*covariances(space.projected())), width)[1]
    left = count = 0.0
    for pattern, part in unit.parts.items():
        group = remove_offsets(
            part, pattern, offsets.foreground if any(pattern) else offsets.background, offsets.response
        )
        left += group.trace - float(np.vdot(axes, group.scatter.dot(axes)))
        count += group.count
    return max(left, 0) / count / unit.n_genes


def influence(refit: Refitter, loading: Array, top: int) -> dict[str, Array]:
    """For each unit, what leaving it out does. With several responses, the largest effect."""
    count, top = len(refit.kinds), min(top, len(loading))

    def without(unit: int) -> tuple[float, float, float]:
        others = np.arange(count) != unit
        if (result := refit(others.astype(int))) is None:
            return np.nan, np.nan, np.nan
        found = result.parameters.lifted(refit.basis).loadings()
        return (
            (np.linalg.norm(found - loading, axis=0) / np.linalg.norm(loading, axis=0)).max(),
            (in_top(found, top) & in_top(loading, top)).sum(axis=0).min() / top,
            _distance(result, refit.spanned.moments(~others), sum(refit.setting.dims), refit.seed),
        )

    shift, overlap, distance = np.array(
        list(refits(without, range(count), "Leaving samples out", refit_bytes(refit.study)))
    ).T
    # The floors keep a very uniform study from turning slight differences into outliers.
    shift_z = robust_z(np.log(shift + 1e-12), refit.kinds, 0.25)
    distance_z = robust_z(np.log(distance + 1e-300), refit.kinds, 0.15)
    return {
        "loading_shift": shift,
        "top_overlap": overlap,
        "distance": distance,
        "shift_z": shift_z,
        "distance_z": distance_z,
        "outlier": (distance_z > _OUTLIER_Z) | ((shift_z > _OUTLIER_Z) & (shift > _LARGE_SHIFT)),
    }
