"""The sparse part, against plain linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import legvander
from scipy.stats import multivariate_normal

from otslra.fitting.kernels._covariance import term_values
from otslra.fitting.sparse._breaks import Profile
from otslra.fitting.sparse._model import SparseModel
from otslra.fitting.sparse._refit import Ridge, refit
from otslra.fitting.sparse._relative import best_product, relative


def random_model(data, seed, rows=3):
    rng = np.random.default_rng(seed)
    theta = 2 * rng.normal(size=(rows, len(data.levels) + 1))
    fixed = np.tile(np.append(data.levels == 0, False), (rows, 1))
    theta[fixed] = 1.0
    return SparseModel(theta, rng.uniform(0.1, 1, theta.shape) * ~fixed, fixed)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_the_jacobian_the_tensor_and_new_pivots_agree_with_the_model(make_data, seed):
    data = make_data(seed=seed)
    model = random_model(data, seed)
    values, jacobian = model.linearise(data.phi, data.offsets)
    for row, index in zip(jacobian, zip(*model.prior.nonzero(), strict=True), strict=True):
        moved = model.copy()
        moved.theta[index] += np.sqrt(model.prior[index])  # the model is linear in each coefficient
        np.testing.assert_allclose(moved(data.phi, data.offsets) - values, row, atol=1e-9)
    phi = [space.at(data.points) for space in data.spaces]
    np.testing.assert_allclose(term_values(model.tangent(data), phi), jacobian, atol=1e-9)
    np.testing.assert_allclose(model.tensor(data)(phi), values)


@pytest.mark.parametrize("shape", [(5, 12), (12, 5)])
def test_the_ridge_is_a_linear_gaussian_model(shape):
    rng = np.random.default_rng(0)
    design, y, z = rng.normal(size=shape), rng.normal(size=shape[1]), rng.normal(size=shape[0])
    covariance = np.linalg.inv(np.eye(shape[0]) + design @ design.T / 0.3)
    ridge = Ridge(design, 0.3)
    np.testing.assert_allclose(z + ridge.step(y - z @ design, z), covariance @ design @ y / 0.3)
    np.testing.assert_allclose(ridge.determined(), 1 - covariance.diagonal())
    np.testing.assert_allclose(ridge.unexplained(), 1 - np.diag(design.T @ covariance @ design) / 0.3)
    np.testing.assert_allclose(ridge.variance(np.eye(shape[0])), covariance.diagonal())
    assert ridge.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])


def test_the_evidence_is_the_density_of_the_runs_whatever_their_weights(make_data):
    data = make_data()
    data, model = replace(data, weights=5 * data.weights), random_model(data, 0, rows=1)
    model.theta[:] = 0.0
    errors = np.diag(1 / data.weights)
    design = model.linearise(data.phi, data.offsets)[1]
    law = multivariate_normal(cov=design.T @ design + model.noise * errors)
    free = model.prior > 0
    model.theta[free] = np.sqrt(model.prior[free]) * (design @ np.linalg.solve(law.cov, data.y))
    evidence = refit(model, data, 0).evidence
    assert evidence == pytest.approx(law.logpdf(data.y) + 15 * np.log(2 * np.pi))


def test_relative_errors_reveal_a_product_of_any_sizes(make_data):
    data = make_data(size=150)
    factors = np.random.default_rng(0).normal(size=len(data.levels)) * 2.0**data.levels
    y = np.add.reduceat(factors[:, None] * data.phi, data.offsets[:-1]).prod(axis=0)
    weighted = relative(replace(data, y=(y - y.mean()) / y.std(), mean=y.mean() / y.std()))
    amplitude, found, misfit = best_product(weighted)
    values = np.add.reduceat(found[:, None] * data.phi, data.offsets[:-1]).prod(axis=0)
    assert misfit < 1e-8
    np.testing.assert_allclose(amplitude * values, y / y.std(), atol=1e-3)


@pytest.mark.parametrize(
    ("function", "breaks", "tolerance"),
    [
        (lambda t: np.exp(2 * t), [], 0),
        (lambda t: np.abs(t - 0.31), [0.31], 1e-3),
        (lambda t: (t > -0.5) - 2.0 * (t > 0.2), [-0.5, 0.2], 0.02),
    ],
)
def test_breaks_are_found_where_they_are(function, breaks, tolerance):
    rng = np.random.default_rng(0)
    t = rng.uniform(-1, 1, 300)
    profile = Profile(t, 1 + t**2, (1 + t**2) * function(t) + 1e-3 * rng.normal(size=300), 0.0)
    assert profile.better_breaks(legvander(t, 20).T, ()) == pytest.approx(tuple(breaks), abs=tolerance)
