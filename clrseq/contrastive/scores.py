"""The model's own scores for the fitted genes, from moments."""

import numpy as np

from ..core.arrays import Array
from .moments import StudyMoments
from .parameters import Parameters
from .problem import Group, isolate


def _correlation(covariance: Array, variance: Array, response_variance: float, full: Array) -> Array:
    """Zero for a gene with no variance left beyond rounding error."""
    varies = (variance > 1e-10 * full) & (full > 1e-16 * full.mean()) & (response_variance > 0)
    scale = np.sqrt(np.where(varies, variance * response_variance, 1))
    return np.where(varies, np.clip(covariance / scale, -1, 1), 0)


def _association(cases: Group, response: int, shared: Array) -> Array:
    cross, full, image = cases.cross[:, response], cases.scatter.diagonal(), cases.scatter.dot(shared)
    variance = full + ((shared @ (shared.T @ image) - 2 * image) * shared).sum(axis=1)
    covariance = cross - shared @ (shared.T @ cross)
    return _correlation(covariance, variance, cases.squares[response, response], full)


def associations(parameters: Parameters, study: StudyMoments) -> Array:
    """Genes × responses: the correlation of contrastive expression with the response."""
    k, shared = study.n_responses, parameters.shared_basis()
    columns = [_association(isolate(study.with_response(i), k, i)[0], i, shared) for i in range(k)]
    return np.column_stack(columns)


def model_scores(parameters: Parameters, study: StudyMoments) -> list[dict[str, Array]]:
    """The columns for each response."""
    loadings, weights = parameters.loadings(), parameters.predictive()[0]
    association, tables = associations(parameters, study), []
    for response in range(study.n_responses):
        cases = study.with_response(response)
        variance = cases.scatter.diagonal()
        tables.append(
            {
                "loading": loadings[:, response],
                "association": association[:, response],
                "weight": weights[:, response],
                "marginal": _correlation(cases.cross[:, response], variance, cases.side[response, response], variance),
            }
        )
    return tables
