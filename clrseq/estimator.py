"""The model as a scikit-learn estimator on arrays."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, RegressorMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .contrastive import dimensions, em
from .contrastive.blocks import response_patterns
from .contrastive.fitted import Model
from .contrastive.moments import Moments, StudyMoments
from .contrastive.predictors.ridge import total_and_shared
from .contrastive.problem import pose
from .contrastive.solver import solve
from .core.arrays import Array, Rows
from .core.errors import ClrseqError
from .core.options.checks import require_choice
from .core.options.choices import ModelName

# Past this many features, products with the rows are cheaper than forming the Gram matrix.
_WIDEST_GRAM = 2000


def _moments(rows: Rows, responses: Array) -> Moments:
    moments = Moments.of(rows, np.nan_to_num(responses))
    return moments.formed() if rows.shape[1] <= min(rows.shape[0], _WIDEST_GRAM) else moments


class ContrastiveRegression(ClassNamePrefixFeaturesOutMixin, RegressorMixin, TransformerMixin, BaseEstimator):
    """Contrastive linear regression by maximum likelihood.

    Parameters
    ----------
    dims
        Case-specific dimensions. By default 5, or fewer in a small study.
    shared_dims
        Shared dimensions. By default as many as `dims`.
    alpha
        Weight of the background's log-likelihood. With 0 no background is needed.
    center
        Centre each group, and the response, on its own mean.
    model
        What `predict` uses: `clr`, the case-specific factors alone; or `total`, a ridge regression on all variation.
    max_iter
        The most EM steps to take.
    random_state
        Seeds the search for the leading directions. A converged fit does not depend on it.

    Attributes
    ----------
    S_, W_
        Shared and case-specific loadings, features × dimensions, in canonical form.
    beta_, sigma2_, tau2_
        The other parameters. With a 2-D `y`, `beta_` and `tau2_` gain an axis for the responses.
    loading_, coef_, intercept_
        Each feature's loading on the response's axis, and the linear predictor of `model`.
    log_likelihood_, log_likelihood_path_
        Without the terms in 2π: at the end, and at each accepted iterate.
    converged_, n_iter_, at_floor_
        Whether the fit converged, its EM steps, and the variances that sit on their floor.
    n_features_in_, feature_names_in_
        As in scikit-learn. Where `X` has column names, the background and new data must have the same, in order.
    """

    def __init__(
        self,
        dims: int | None = None,
        *,
        shared_dims: int | None = None,
        alpha: float = 1.0,
        center: bool = True,
        model: ModelName = "clr",
        max_iter: int = em.MAX_STEPS,
        random_state: int = 0,
    ) -> None:
        self.dims = dims
        self.shared_dims = shared_dims
        self.alpha = alpha
        self.center = center
        self.model = model
        self.max_iter = max_iter
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        # The model explains the features first, so a response that follows one of many equal features is missed.
        tags.regressor_tags.poor_score = self.model == "clr"
        return tags

    def _checked(self, matrix: Any, reset: bool = False) -> Rows:
        least = {"ensure_min_samples": 2, "ensure_min_features": 2} if reset else {}
        try:
            rows = validate_data(self, matrix, reset=reset, accept_sparse="csr", dtype=np.float64, **least)
        except ValueError as error:
            raise ClrseqError(str(error)) from error
        if sparse.issparse(rows) and not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        return rows

    def _study(self, X: Any, y: Any, background: Any) -> StudyMoments:
        if y is None:
            raise ClrseqError("ContrastiveRegression requires y to be passed, but the target y is None.")
        cases = self._checked(X, reset=True)
        responses = check_array(y, ensure_2d=False, dtype=np.float64, ensure_all_finite="allow-nan")
        self._one_response = responses.ndim == 1
        responses = responses.reshape(len(responses), -1)
        if len(responses) != cases.shape[0]:
            raise ClrseqError(f"X has {cases.shape[0]} rows but y has {len(responses)}.")
        if np.isnan(responses).all(axis=1).any():
            raise ClrseqError("Some rows of X have no response. Leave them out.")
        patterns, codes = response_patterns(responses)
        parts = {
            pattern: _moments(cases if len(patterns) == 1 else cases[codes == code], responses[codes == code])
            for code, pattern in enumerate(patterns)
        }
        if background is not None:
            try:
                controls, k = self._checked(background), responses.shape[1]
            except ClrseqError as error:
                raise ClrseqError(f"The background must have the columns of X, and finite values. {error}") from error
            parts[(False,) * k] = _moments(controls, np.zeros((controls.shape[0], k)))
        return StudyMoments(parts)

    def _shaped(self, by_response: Array) -> Any:
        return by_response[..., 0][()] if self._one_response else by_response

    def fit(self, X: Any, y: Any, background: Any = None) -> ContrastiveRegression:
        """Fit to cases `X` with responses `y`, and controls `background`.

        Parameters
        ----------
        X, background
            The cases' and the controls' rows, dense or sparse.
        y
            The cases' response, or a column for each of several, with NaN where a case lacks one.
        """
        require_choice("model", self.model, ModelName)
        if not 0 <= self.alpha < np.inf:
            raise ClrseqError(f"alpha must be a number from 0 up, not {self.alpha}.")
        if (self.dims is not None and self.dims < 1) or (self.shared_dims or 0) < 0:
            raise ClrseqError("dims must be at least 1, and shared_dims at least 0.")
        study = self._study(X, y, background)
        problem, offsets = pose(study, alpha=self.alpha, center=self.center)
        dims = dimensions.resolve(problem, self.dims, self.shared_dims)
        solution = solve(problem, dims, seed=self.random_state, max_steps=self.max_iter)
        found = solution.parameters
        self._model = Model(found, offsets)
        self._predictor, self._deviation = self._model.predictor(), np.sqrt(found.predictive()[1])
        if self.model == "total":
            self._predictor, _, self._deviation = total_and_shared(study, found.shared_basis())
        weights, intercepts = self._predictor
        self.S_, self.W_, self.sigma2_ = found.S, found.W, found.sigma2
        self.beta_, self.tau2_ = self._shaped(found.beta), self._shaped(found.tau2)
        self.loading_ = self._shaped(found.loadings())
        self.coef_, self.intercept_ = self._shaped(weights).T, self._shaped(intercepts[0])
        self.log_likelihood_, self.log_likelihood_path_ = solution.log_likelihood, np.array(solution.history)
        self.converged_, self.n_iter_ = solution.converged, solution.steps
        self.at_floor_ = em.floors_reached(problem, found)
        self._n_features_out = dims.specific
        if not solution.converged:
            message = f"The fit did not converge in {solution.steps} steps. Raise max_iter or lower dims."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictive mean for new cases.

        Parameters
        ----------
        X
            The new cases' rows.
        return_std
            Also give the model's own standard deviation, which treats its parameters as known.
        """
        check_is_fitted(self)
        mean = self._checked(X) @ self._predictor.weights + self._predictor.intercepts
        spread = self._deviation * np.ones_like(mean)
        return (self._shaped(mean), self._shaped(spread)) if return_std else self._shaped(mean)

    def transform(self, X: Any) -> Array:
        """The case-specific scores `E[t | x]`.

        Parameters
        ----------
        X
            The cases' rows.
        """
        check_is_fitted(self)
        projection = self._model.parameters.foreground_projection()[:, self.S_.shape[1] :]
        return self._checked(X) @ projection - self._model.offsets.foreground @ projection
