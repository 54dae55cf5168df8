"""A growing subspace of gene space, within which EM steps are cheap and the likelihood is exact."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from .problem import Problem
from .scatter import Scatter

_SPARE_DIRECTIONS = 4
_ROUNDS = 3
_SMALL_SPACE = 64
_FIRST_ROOM = 240


def leading_eigenvectors(matrix: Array, count: int) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, largest first, padded with zeros past the matrix's size."""
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]
    missing = count - len(values)
    return (np.pad(values, (0, missing)), np.pad(vectors, ((0, 0), (0, missing)))) if missing else (values, vectors)


def covariances(small: Problem) -> tuple[Array, Array]:
    """The cases' and the controls' covariance in a projected problem; the cases' twice if no controls."""
    cases = np.sum([group.scatter.matrix() for group in small.foreground], axis=0) / small.n_cases
    if small.background is None:
        return cases, cases
    return cases, small.background.scatter.matrix() / small.background.count


class Subspace:
    """Starts on the leading variation of both groups. The start never sees the response."""

    def __init__(self, problem: Problem, n_dims: int, seed: int) -> None:
        self.problem = problem
        size = problem.groups[0].scatter.size
        # The basis, then its image under each group's scatter: a row for each direction, with room for more.
        self._directions, self._count = np.empty((1 + len(problem.groups), min(size, _FIRST_ROOM), size)), 0
        self.inner = [np.empty((0, 0)) for _ in problem.groups]
        if size <= _SMALL_SPACE:
            self.extend(np.eye(size))
            return
        width = n_dims + _SPARE_DIRECTIONS
        rank = max(group.count for group in problem.groups)
        # With few rows, a probe this wide finds their whole span at once.
        probes = int(rank) + 1 if rank <= _SMALL_SPACE else width
        probe = np.random.default_rng(seed).standard_normal((size, probes))
        self.extend(np.hstack([group.scatter.dot(probe) for group in problem.groups]))
        for _ in range(_ROUNDS if probes == width else 0):
            cases, controls = (leading_eigenvectors(c, width)[1] for c in covariances(self.projected()))
            if not self.extend(self.images_of(cases, controls)):
                break

    @property
    def basis(self) -> Array:
        return self._directions[0, : self._count].T

    def images_of(self, for_cases: Array, for_controls: Array) -> Array:
        """Each group's scatter times vectors that are given in this subspace's coordinates."""
        pairs = zip(self.problem.groups, self._directions[1:, : self._count], strict=True)
        return np.vstack([(for_cases if g.observed.any() else for_controls).T @ image for g, image in pairs]).T

    def extend(self, block: Array) -> int:
        """Add the directions of `block` that are new, and count them."""
        lengths, basis = np.linalg.norm(block, axis=0), self.basis
        rows = block.T[lengths > 0] / lengths[lengths > 0, None]
        # Twice, since short directions carry the rounding error of the first projection.
        for smallest in (1e-18, 1e-2):
            rows -= (rows @ basis) @ basis.T
            values, vectors = np.linalg.eigh(rows @ rows.T)
            kept = values > max(smallest, 1e-13 * values.max(initial=0))
            rows = (vectors[:, kept] / np.sqrt(values[kept])).T @ rows
        if not len(rows):
            return 0
        known, self._count = self._count, self._count + len(rows)
        if self._count > self._directions.shape[1]:
            self._directions = np.pad(self._directions[:, :known], ((0, 0), (0, 2 * self._count - known), (0, 0)))
        self._directions[0, known : self._count] = rows
        for index, group in enumerate(self.problem.groups):
            image = group.scatter.dot(rows.T)
            edge = self.basis.T @ image
            edge[known:] = (edge[known:] + edge[known:].T) / 2
            self._directions[1 + index, known : self._count] = image.T
            self.inner[index] = np.block([[self.inner[index], edge[:known]], [edge.T]])
        return len(rows)

    def projected(self) -> Problem:
        groups = [
            replace(group, scatter=Scatter(len(inner), inner), cross=self.basis.T @ group.cross)
            for group, inner in zip(self.problem.groups, self.inner, strict=True)
        ]
        return self.problem.with_groups(groups)
