import numpy as np
import pytest

from otslra.regression._forward import forward_fit, forward_fit_few


def regression(seed, size, points, noise):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(size, points)) + 0.5 * rng.normal(size=points)
    truth = np.zeros(size)
    truth[rng.choice(size, 3, replace=False)] = 2.0, -1.0, 0.5
    return columns, truth @ columns + noise * rng.normal(size=points), truth


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("fit", "size"), [(forward_fit, 200), (forward_fit_few, 5)])
def test_a_sparse_combination_is_recovered(fit, size, seed):
    columns, z, truth = regression(seed, size, 60, 0.0)
    coefficients, error = fit(columns, z, 1.0)
    np.testing.assert_allclose(coefficients, truth, atol=1e-10)
    assert error < 1e-12


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fit", [forward_fit, forward_fit_few])
def test_the_chosen_set_is_fitted_by_least_squares(fit, seed):
    columns, z, truth = regression(seed, 6, 80, 0.2)
    coefficients = np.array(fit(columns, z, 4.0)[0])
    assert coefficients[truth != 0].all()
    used = coefficients != 0
    np.testing.assert_allclose(coefficients[used], np.linalg.lstsq(columns[used].T, z, rcond=None)[0])


def test_the_error_is_that_of_leaving_each_point_out():
    columns, z, _ = regression(0, 12, 30, 0.3)
    coefficients, error = forward_fit(columns, z, 1.0)
    x = columns[coefficients != 0].T
    misses = [
        z[i] - x[i] @ np.linalg.lstsq(np.delete(x, i, 0), np.delete(z, i), rcond=None)[0] for i in range(30)
    ]
    correction = 30 / (30 - x.shape[1]) * (1 + np.trace(np.linalg.inv(x.T @ x)))
    assert error == pytest.approx(np.mean(np.square(misses)) * correction)


@pytest.mark.parametrize("fit", [forward_fit, forward_fit_few])
def test_repeated_and_null_columns_and_a_null_target(fit):
    a, b = np.random.default_rng(0).normal(size=(2, 20))
    columns = np.array([0 * a, a, a, b])
    np.testing.assert_allclose(fit(columns, a + 2 * b, 1.0)[0] @ columns, a + 2 * b)
    coefficients, error = fit(columns, 0 * a, 1.0)
    assert not np.any(coefficients)
    assert error == 0
    assert not np.any(fit(columns[:, :1], a[:1], 1.0)[0])
