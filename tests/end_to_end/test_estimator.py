import numpy as np
import pytest
from helpers import arrays, fitted, refused
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_regressors_train,
    parametrize_with_checks,
)

import clrseq

# scikit-learn's checks pass no background, which only alpha=0 allows.
ESTIMATORS = [clrseq.ContrastiveRegression(alpha=0, model=model) for model in ("clr", "total")]
EXCEPTIONS = {"check_regressors_train": "It takes alpha for a penalty and sets it to 0.01, which needs a background."}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=lambda _: EXCEPTIONS)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


class WithoutAlpha(clrseq.ContrastiveRegression):
    def fit(self, X, y):
        self.alpha = 0
        return super().fit(X, y)


@pytest.mark.parametrize("model", ["clr", "total"])
def test_the_excepted_check_passes_when_alpha_is_left_alone(model):
    check_regressors_train("ContrastiveRegression", WithoutAlpha(model=model))


def test_feature_names_are_respected(gaussian):
    check_dataframe_column_names_consistency("ContrastiveRegression", ESTIMATORS[0])
    table, response = gaussian.to_df(), gaussian.obs["severity"][:80]
    model = clrseq.ContrastiveRegression(2).fit(table[:80], response, background=table[80:])
    assert list(model.feature_names_in_) == list(table) and len(model.get_feature_names_out()) == 2
    with refused("same order"):
        model.predict(table.iloc[:, ::-1])
    with refused("background must have the columns of X"):
        model.fit(table[:80], response, background=table[80:].iloc[:, ::-1])


def test_the_total_model_is_that_of_fit(gaussian):
    X, Y, response = arrays(gaussian)
    model = clrseq.ContrastiveRegression(2, model="total").fit(X, response, Y)
    expected = clrseq.predict(fitted(gaussian), gaussian[:80], model="total")["predicted"]
    mean, deviation = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, expected, atol=1e-5)
    np.testing.assert_allclose(mean, X @ model.coef_ + model.intercept_)
    assert deviation[0] == pytest.approx(0.3, abs=0.12)
