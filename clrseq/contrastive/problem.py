"""From moments to the zero-mean problem that the solver sees: means and covariates come out here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import UnfittableError
from .moments import Moments, Pattern, StudyMoments
from .scatter import Scatter

_LARGEST_JOINED = 1000


@dataclass(frozen=True)
class Offsets:
    """Coefficients on `[1, covariates]` for each group's expression and for the responses."""

    foreground: Array
    background: Array
    response: Array


@dataclass(frozen=True)
class Group:
    """Sums of squares and products of rows with one pattern of responses, offsets removed."""

    count: float
    observed: Array
    scatter: Scatter
    trace: float
    cross: Array  # genes × responses
    squares: Array  # responses × responses

    @cached_property
    def joint(self) -> Array | None:
        """The sums of squares and products of `[x; r]`, where they are few and already formed."""
        if self.scatter.terms or self.scatter.gram is None or self.scatter.size > _LARGEST_JOINED:
            return None
        return np.vstack([np.hstack([self.scatter.gram, self.cross]), np.hstack([self.cross.T, self.squares])])

    def joint_dot(self, vectors: Array) -> Array:
        """The sums of squares and products of `[x; r]`, times some vectors."""
        if self.joint is not None:
            return self.joint.dot(vectors)
        genes, responses = vectors[: self.scatter.size], vectors[self.scatter.size :]
        return np.vstack(
            [self.scatter.dot(genes) + self.cross @ responses, self.cross.T @ genes + self.squares @ responses]
        )


@dataclass(frozen=True)
class Problem:
    foreground: tuple[Group, ...]
    background: Group | None  # None when its weight is zero
    alpha: float
    n_genes: int  # stays the full number when the groups are projected on a subspace
    foreground_rank: int
    background_rank: int

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.foreground if self.background is None else (*self.foreground, self.background)

    @cached_property
    def n_cases(self) -> float:
        return sum(group.count for group in self.foreground)

    @cached_property
    def n_rows(self) -> float:
        return self.n_cases + (self.alpha * self.background.count if self.background else 0)

    @cached_property
    def trace(self) -> float:
        background = self.alpha * self.background.trace if self.background else 0
        return sum(group.trace for group in self.foreground) + background

    @cached_property
    def gene_variance(self) -> float:
        return self.trace / (self.n_rows * self.n_genes)

    @cached_property
    def response_counts(self) -> Array:
        return np.sum([group.count * group.observed for group in self.foreground], axis=0)

    @cached_property
    def response_variance(self) -> Array:
        return np.sum([g.squares.diagonal() for g in self.foreground], axis=0) / self.response_counts

    def with_groups(self, groups: list[Group]) -> Problem:
        cases = len(self.foreground)
        return replace(self, foreground=tuple(groups[:cases]), background=groups[cases] if self.background else None)


def covariate_roots(moments: Moments, n_responses: int) -> tuple[Array, Array]:
    """`R` with `RᵀR` the covariates' scatter, and `R⁺`. Covariates arrive on a unit scale."""
    values, vectors = np.linalg.eigh(moments.side[n_responses:, n_responses:])
    kept = values > 1e-9 * moments.count
    roots = np.sqrt(values[kept])
    return (vectors[:, kept] * roots).T, vectors[:, kept] / roots


def _regress(moments: Moments, n_responses: int, mean: Array, cross: Array, center: bool) -> Array:
    _, inverse = covariate_roots(moments, n_responses)
    slopes = inverse @ (inverse.T @ cross[:, n_responses:].T)
    return np.vstack([center * mean - moments.side_mean[n_responses:] @ slopes, slopes])


def _offsets(study: StudyMoments, cases: Moments, center: bool) -> Offsets:
    k = study.n_responses
    foreground = _regress(cases, k, cases.mean, cases.cross, center)
    controls = study.background
    background = _regress(controls, k, controls.mean, controls.cross, center) if controls else foreground
    columns = []
    for response in range(k):
        some, one = study.with_response(response, scatter=False), slice(response, response + 1)
        columns.append(_regress(some, k, some.side_mean[one], some.side[one], center))
    return Offsets(foreground, background, np.hstack(columns))


def remove_offsets(moments: Moments, pattern: Pattern, expression: Array, response: Array) -> Group:
    """The products of `x − [1, c] expression` and `r − [1, c] response`."""
    k, observed = len(pattern), np.array(pattern)
    slopes, mean_row = expression[1:], np.concatenate([[1.0], moments.side_mean[k:]])
    shift = moments.mean - mean_row @ expression
    response_shift = (moments.side_mean[:k] - mean_row @ response) * observed
    to_response = np.vstack([np.eye(k), -response[1:]]) * observed

    scatter = moments.scatter.plus(shift[None], moments.count)
    if len(slopes):
        root, inverse = covariate_roots(moments, k)
        explained = inverse.T @ moments.cross[:, k:].T
        scatter = scatter.plus(explained, -1.0).plus(root @ slopes - explained, 1.0)
    cross = (moments.cross - slopes.T @ moments.side[k:]) @ to_response
    return Group(
        moments.count,
        observed,
        scatter,
        float(scatter.diagonal().sum()),
        cross + moments.count * np.outer(shift, response_shift),
        to_response.T @ moments.side @ to_response + moments.count * np.outer(response_shift, response_shift),
    )


def own_offsets(moments: Moments, k: int) -> tuple[Array, Array]:
    """These rows' own regression of expression, and of their `k` responses, on `[1, covariates]`."""
    return (
        _regress(moments, k, moments.mean, moments.cross, True),
        _regress(moments, k, moments.side_mean[:k], moments.side[:k], True),
    )


def isolate(moments: Moments, n_responses: int, response: int) -> tuple[Group, int]:
    """Rows freed of their own offsets, with one response, and the degrees of freedom left."""
    pattern = tuple(index == response for index in range(n_responses))
    df = round(moments.count) - 1 - len(covariate_roots(moments, n_responses)[0])
    return remove_offsets(moments, pattern, *own_offsets(moments, n_responses)), df


def unlinked(problem: Problem, responses: Array) -> Problem:
    """With the marked responses replaced by noise of unit variance that has nothing to do with expression."""
    kept = ~responses
    groups = [
        replace(
            group,
            cross=group.cross * kept,
            squares=group.squares * np.outer(kept, kept) + np.diag(group.count * (group.observed & responses)),
        )
        for group in problem.groups
    ]
    return problem.with_groups(groups)


def pose(study: StudyMoments, *, alpha: float, center: bool, allow_flat: bool = False) -> tuple[Problem, Offsets]:
    """Remove each group's own mean and covariate effects.

    With `allow_flat`, a response that does not vary is linked to nothing, so its offsets alone predict it.
    """
    if not study.foreground:
        raise UnfittableError("There is no case with a response.")
    k, controls = study.n_responses, study.background
    cases = Moments.pool([part.without_scatter() for part in study.foreground.values()])
    offsets = _offsets(study, cases, center)

    def rank(moments: Moments) -> int:
        return round(moments.count) - center - len(covariate_roots(moments, k)[0])

    background = None
    if alpha > 0:
        if controls is None:
            raise UnfittableError("There is no background, so alpha must be 0. To weigh controls, fit with some.")
        background = remove_offsets(controls, (False,) * k, offsets.background, offsets.response)
    foreground = tuple(
        remove_offsets(part, pattern, offsets.foreground, offsets.response)
        for pattern, part in study.foreground.items()
    )
    background_rank = rank(controls) if controls and background else 0
    problem = Problem(foreground, background, alpha, study.n_genes, rank(cases), background_rank)

    size = cases.side.diagonal()[:k] / cases.count + 1e-12 * cases.side_mean[:k] ** 2
    if (flat := problem.response_variance <= 1e-12 * size).any():
        if not allow_flat:
            raise UnfittableError("The response does not vary among the cases, once any covariates are removed.")
        problem = unlinked(problem, flat)
    if not problem.gene_variance > 1e-24 * np.mean(cases.mean**2):
        raise UnfittableError("Expression does not vary within the groups.")
    return problem, offsets
