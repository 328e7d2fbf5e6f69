import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.model_selection import LeaveOneOut, PredefinedSplit, cross_val_predict

from otslra.regression._dense import RIDGE_GRID, least_squares, ridge


def problem(size, points=30):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(size, points))
    return columns, columns[0] - columns[1] + rng.normal(size=points)


@pytest.mark.parametrize("size", [5, 50])
def test_least_squares_has_least_norm(size):
    columns, z = problem(size)
    columns[3] = columns[2] if size > 5 else columns[3]
    np.testing.assert_allclose(least_squares(columns, z)[0], np.linalg.pinv(columns.T) @ z, atol=1e-11)


def test_least_squares_error_agrees_with_real_refits():
    columns, z = problem(5)
    predicted = cross_val_predict(LinearRegression(fit_intercept=False), columns.T, z, cv=LeaveOneOut())
    assert least_squares(columns, z)[1] == pytest.approx(np.mean((z - predicted) ** 2))


def test_ridge_agrees_with_scikit_learn():
    columns, z = problem(12)
    peer = RidgeCV(
        np.linalg.norm(columns, 2) ** 2 * RIDGE_GRID,
        fit_intercept=False,
        scoring="neg_mean_squared_error",
        cv=PredefinedSplit(np.arange(30) % 3),
    ).fit(columns.T, z)
    coefficients, error = ridge(columns, z)
    np.testing.assert_allclose(coefficients, peer.coef_, atol=1e-10)
    assert error == pytest.approx(-peer.best_score_)


@pytest.mark.parametrize("solver", [least_squares, ridge])
def test_zero_columns_give_zero(solver):
    assert not solver(np.zeros((3, 9)), np.ones(9))[0].any()
