"""The shared variation that the specific test adjusts for.

It is found apart from the model's `S`, on standardised genes. A few very variable genes can pull `S` into a blend
of, say, sex and disease, and adjusting for a blend links its parts.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arrays import Array
from ..model.moments import StudyMoments
from ..model.problem import Group, isolate
from ..model.subspace import leading_eigenvectors

_REFINEMENTS = 2
_SMALL = 200


def _leading(controls: Group, scale: Array, count: int) -> Array:
    def dot(vectors: Array) -> Array:
        return scale * controls.scatter.dot(scale * vectors.reshape(len(scale), -1))

    size = len(scale)
    if size <= _SMALL or count >= size - 1:
        values, vectors = leading_eigenvectors(dot(np.eye(size)), count)
    else:
        start = dot(np.random.default_rng(0).standard_normal(size))
        values, vectors = eigsh(LinearOperator((size, size), dot, dtype=float), count, v0=start, tol=1e-10)
    return vectors[:, values > 1e-9 * values.max()]


def shared_axes(cases: Group, controls: Group, response: int, count: int) -> Array:
    """Genes × dimensions: the weights that turn expression into shared scores.

    They start as the controls' leading components. A few controls give those only roughly, so the cases sharpen them,
    by steps of the power method. In those steps the cases' variation along the response's own axis counts only as far
    as the controls have it too, so that a case-specific programme is not drawn in.
    """
    count = min(count, cases.scatter.size - 1)
    variance = np.maximum(cases.scatter.diagonal() + controls.scatter.diagonal(), 0)
    if count < 1 or not controls.trace > 1e-12 * variance.sum():
        return np.empty((len(variance), 0))
    # The floor keeps a gene that barely varies from being blown up.
    scale = 1 / np.sqrt(variance + 1e-3 * np.median(variance[variance > 0]))[:, None]
    axes = scale * _leading(controls, scale, count)

    along = cases.cross[:, [response]] / np.sqrt(max(cases.squares[response, response], 1e-300))
    direction = scale**2 * along
    in_cases, in_controls = (
        np.vdot(direction, g.scatter.dot(direction)) / max(g.count - 1, 1) for g in (cases, controls)
    )
    specific_share = max(0.0, 1 - in_controls / in_cases) if in_cases > 0 else 0.0
    for _ in range(_REFINEMENTS):
        image = cases.scatter.dot(axes) + controls.scatter.dot(axes) - specific_share * along @ (along.T @ axes)
        axes = scale * np.linalg.qr(scale * image)[0]
    return axes


def axes_by_response(study: StudyMoments, most: int) -> list[Array]:
    """As many dimensions as the controls span and the cases can spare, up to `most`."""
    k, found = study.n_responses, []
    if study.background is None or not most:
        return [np.empty((study.n_genes, 0))] * k
    controls, control_freedom = isolate(study.background, k, -1)
    for response in range(k):
        cases, freedom = isolate(study.with_response(response), k, response)
        found.append(shared_axes(cases, controls, response, min(most, control_freedom, freedom - 2)))
    return found
