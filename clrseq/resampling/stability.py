"""How gene scores move when units are resampled (bootstrap) or left out (influence)."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..diagnostics.quality import robust_z
from ..errors import UnfittableError
from ..feedback import track
from ..model.dimensions import Setting, clip
from ..model.moments import StudyMoments
from ..model.problem import Offsets, Problem, pose, remove_offsets
from ..model.scores import associations
from ..model.solver import solve
from ..model.study import Study
from ..model.subspace import Subspace, covariances, leading_eigenvectors
from .folds import RESAMPLING_TOLERANCE

_OUTLIER_Z = 3.5
_SPARE_COMPONENTS = 4
# In a small study some sample always moves the loadings most; it matters when it moves them this far.
_LARGE_SHIFT = 0.5


@dataclass(frozen=True)
class Refit:
    problem: Problem
    offsets: Offsets
    loading: Array  # genes × responses
    association: Array


@dataclass(frozen=True)
class Refitter:
    """Refits a study whose blocks are the units of replication."""

    study: Study
    case_rows: Array  # how many rows of each kind each unit has
    control_rows: Array
    setting: Setting
    center: bool
    seed: int

    def __call__(self, weights: Array) -> Refit | None:
        """None when these units cannot be fitted, as when all have the same response."""
        moments = self.study.moments(weights)
        repeats = np.maximum(weights - 1, 0)
        try:
            problem, offsets = pose(moments, alpha=self.setting.alpha, center=self.center)
            # Repeated rows span nothing new.
            problem = replace(
                problem,
                foreground_rank=problem.foreground_rank - int(repeats @ self.case_rows),
                background_rank=max(problem.background_rank - int(repeats @ self.control_rows), 0),
            )
            dims = clip(problem, self.setting.dims)
            found = solve(problem, dims, seed=self.seed, tolerance=RESAMPLING_TOLERANCE).parameters
        except UnfittableError:
            return None
        return Refit(problem, offsets, found.loadings(), associations(found, moments))

    @property
    def kinds(self) -> Array:
        """1 for a unit with cases, 2 for one with controls, 3 for one with both."""
        return (self.case_rows > 0) + 2 * (self.control_rows > 0)


def in_top(scores: Array, count: int) -> Array:
    """Whether each gene (the second-last axis) is among the `count` largest absolute scores."""
    return np.argsort(np.argsort(-np.abs(scores), axis=-2, kind="stable"), axis=-2) < count


def bootstrap(refit: Refitter, resamples: int) -> tuple[Array, Array]:
    """Loadings and associations, resamples × genes × responses. Each group keeps its size."""
    rng, kinds = np.random.default_rng(refit.seed), refit.kinds
    members = [np.flatnonzero(kinds == kind) for kind in (1, 2, 3)]
    loadings, association = [], []
    for _ in track(range(resamples), "Bootstrapping"):
        drawn = np.concatenate([rng.choice(units, len(units)) for units in members if len(units)])
        if result := refit(np.bincount(drawn, minlength=len(kinds))):
            loadings.append(result.loading.astype(np.float32))
            association.append(result.association.astype(np.float32))
    return np.array(loadings), np.array(association)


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
    count = len(refit.kinds)
    shift, overlap, distance = np.full((3, count), np.nan)
    top = min(top, len(loading))
    for unit in track(range(count), "Leaving samples out"):
        others = np.arange(count) != unit
        if result := refit(others.astype(int)):
            moved = np.linalg.norm(result.loading - loading, axis=0)
            shift[unit] = (moved / np.linalg.norm(loading, axis=0)).max()
            overlap[unit] = (in_top(result.loading, top) & in_top(loading, top)).sum(axis=0).min() / top
            distance[unit] = _distance(result, refit.study.moments(~others), sum(refit.setting.dims), refit.seed)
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
