"""The gene table, from moments."""

import numpy as np
from scipy.special import stdtr

from ..arrays import Array
from ..genetests.fdr import benjamini_hochberg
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


def _p_values(cases: Group, freedom: int, response: int, shared: Array) -> Array:
    """The t-test of the response in `gene ~ shared scores + covariates + response`."""
    cross, full, image = cases.cross[:, response], cases.scatter.diagonal(), cases.scatter.dot(shared)
    freedom -= shared.shape[1] + 1
    inverse, with_scores = np.linalg.pinv(shared.T @ image, hermitian=True), shared.T @ cross
    squares = cases.squares[response, response]
    left = squares - with_scores @ inverse @ with_scores
    if freedom < 1 or left <= 1e-10 * squares:
        return np.full(len(full), np.nan)
    variance = full - (image @ inverse * image).sum(axis=1)
    partial = _correlation(cross - image @ inverse @ with_scores, variance, left, full)
    statistic = np.abs(partial) * np.sqrt(freedom / np.maximum(1 - partial**2, 1e-300))
    return 2 * stdtr(freedom, -statistic)


def associations(parameters: Parameters, study: StudyMoments) -> Array:
    """Genes × responses: the correlation of contrastive expression with the response."""
    k, shared = study.n_responses, parameters.shared_basis()
    columns = [_association(isolate(study.with_response(i), k, i)[0], i, shared) for i in range(k)]
    return np.column_stack(columns)


def gene_scores(parameters: Parameters, study: StudyMoments, units: StudyMoments) -> list[dict[str, Array]]:
    """The table's columns for each response. The tests run on `units`: cells, or sample means."""
    k, shared = study.n_responses, parameters.shared_basis()
    loadings, weights = parameters.loadings(), parameters.predictive()[0]
    association = associations(parameters, study)
    tables = []
    for response in range(k):
        cases = study.with_response(response)
        variance = cases.scatter.diagonal()
        marginal = _correlation(cases.cross[:, response], variance, cases.side[response, response], variance)
        p_values = _p_values(*isolate(units.with_response(response), k, response), response, shared)
        tables.append(
            {
                "loading": loadings[:, response],
                "association": association[:, response],
                "weight": weights[:, response],
                "marginal": marginal,
                "pval": p_values,
                "padj": benjamini_hochberg(p_values),
            }
        )
    return tables
