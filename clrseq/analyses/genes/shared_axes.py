"""The shared variation that the specific test adjusts for.

It is found apart from the model's `S`, on standardised genes. A few very variable genes can pull `S` into a blend
of, say, sex and disease, and adjusting for a blend links its parts. For the same reason every axis is a combination
of the controls' own profiles: the cases help only to choose among those, and to clear them of noise.
"""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from ...contrastive.moments import StudyMoments
from ...contrastive.problem import Group, isolate
from ...contrastive.scatter import Scatter
from ...contrastive.subspace import leading_eigenvectors
from ...core.arrays import Array

_MOST_CONTROL_COMPONENTS = 20
# Axes are kept within this many leading components of the whole study, for each axis.
_COMPONENTS_PER_AXIS = 4
# With few controls and this many cases for each, the cases can spare a degree of freedom for every control.
_CASES_PER_CONTROL = 3
_NEARLY_ALL = 0.85
_CLEAR_LINK = 0.01


class _Standardised:
    """The cases and the controls, with every gene on one scale."""

    def __init__(self, cases: Group, controls: Group, response: int) -> None:
        variance = np.maximum(cases.scatter.diagonal() + controls.scatter.diagonal(), 0)
        # The floor keeps a gene that barely varies from being blown up.
        self.scale = 1 / np.sqrt(variance + 1e-3 * np.median(variance[variance > 0]))
        self.cases, self.controls = cases.scatter.scaled(self.scale), controls.scatter.scaled(self.scale)
        self.counts = cases.count, controls.count
        # Each gene's product with a response of unit length.
        self.along = self.scale * cases.cross[:, response] / np.sqrt(max(cases.squares[response, response], 1e-300))

    def explained(self, axes: Array, freedom: int) -> tuple[float, float]:
        """The adjusted R² of the response on these axes' scores, and its p-value."""
        values, vectors = np.linalg.eigh(axes.T @ self.cases.dot(axes))
        kept = values > 1e-10 * values.max()
        share, used = (
            min(float(((self.along @ axes @ vectors[:, kept]) ** 2 / values[kept]).sum()), 1 - 1e-12),
            kept.sum(),
        )
        left = max(freedom - used, 1)
        return 1 - (1 - share) * freedom / left, float(fdtrc(used, left, share / used / ((1 - share) / left)))

    def specific_share(self) -> float:
        """How much of the cases' variation along the response's own axis the controls lack."""
        pairs = zip((self.cases, self.controls), self.counts, strict=True)
        in_cases, in_controls = (
            np.vdot(self.along, each.dot(self.along[:, None])) / max(n - 1, 1) for each, n in pairs
        )
        return max(0.0, 1 - in_controls / in_cases) if in_cases > 0 else 0.0


def shared_axes(cases: Group, controls: Group, response: int, count: int, freedom: tuple[int, int]) -> Array:
    """Genes × dimensions: the weights that turn expression into shared scores. `freedom` is each group's."""
    size = cases.scatter.size
    if (count := min(count, size - 1, freedom[0] - 2, freedom[1])) < 1 or not controls.trace > 1e-12 * cases.trace:
        return np.empty((size, 0))
    study = _Standardised(cases, controls, response)
    values, own = study.controls.leading(min(max(_MOST_CONTROL_COMPONENTS, count), size - 1, freedom[1]))
    both = Scatter.total([study.cases, study.controls], [1, 1])
    common = both.leading(min(_COMPONENTS_PER_AXIS * count, size))[1]

    # A few controls' leading components are rough. If the response follows their variation and next to nothing
    # else, what those components miss would pass for case-specific, so all that the controls span is used.
    if count < len(values) == freedom[1] <= min(freedom[0] / _CASES_PER_CONTROL, size / _CASES_PER_CONTROL):
        (shared, p_value), (whole, _) = (study.explained(axes, freedom[0]) for axes in (own, np.hstack([own, common])))
        if p_value < _CLEAR_LINK and shared >= _NEARLY_ALL * whole:
            return study.scale[:, None] * own

    # The combinations along which both groups vary most, without the response's case-specific part.
    own = own * np.sqrt(values)
    link = study.along @ own
    spread = own.T @ both.dot(own) - study.specific_share() * np.outer(link, link)
    axes = own @ leading_eigenvectors(spread, min(count, len(values)))[1]
    return study.scale[:, None] * (common @ (common.T @ axes))


def axes_by_response(study: StudyMoments, most: int) -> list[Array]:
    """As many dimensions as the controls span and the cases can spare, up to `most`."""
    k, found = study.n_responses, []
    if study.background is None or not most:
        return [np.empty((study.n_genes, 0))] * k
    controls, control_freedom = isolate(study.background, k, -1)
    for response in range(k):
        cases, freedom = isolate(study.with_response(response), k, response)
        found.append(shared_axes(cases, controls, response, most, (freedom, control_freedom)))
    return found
