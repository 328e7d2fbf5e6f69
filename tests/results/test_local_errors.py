"""The parts of an error that depend on the place: beyond the runs, and near runs that were missed."""

import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.model._extrapolation import extrapolation_error


def size_beyond_1(function):
    """At 1.5, for runs between 0 and 1."""
    edge, step = np.array([[1.0]]), np.array([[0.5]])
    return extrapolation_error(lambda x: function(x[:, 0]), function(1.5), edge, step, step[0], 0.0)[0]


def test_a_function_that_keeps_its_course_has_no_error_of_extrapolation():
    assert size_beyond_1(lambda t: t**3 - t) < 1e-6


def test_one_that_leaves_a_cubic_has_about_the_error_that_this_makes():
    def straightened(t):
        return np.where(t < 1, t**3, 3 * t - 2)

    assert size_beyond_1(straightened) == pytest.approx(1.5**3 - straightened(1.5), rel=0.3)


def test_intervals_are_wider_where_the_simulator_is_rougher(tmp_path):
    def model(x):
        return x[:, 0] + x[:, 1] + 0.05 * np.sin(300 * x[:, 0] * x[:, 1]) * (x[:, 0] > 0.5)

    x, new = np.split(np.random.default_rng(0).random((1028, 2)), [28])
    algo = otslra.SparseLowRankAlgorithm(x, model(x), ot.JointDistribution([ot.Uniform(0, 1)] * 2))
    algo.setFoldsNumber(0)
    algo.run()
    result = algo.getResult()
    low, high = map(np.ravel, result.computePredictionInterval(new))
    factors = (high - low) / np.sqrt(np.ravel(result.computePredictionVariance(new)))
    assert factors[new[:, 0] > 0.7].mean() > 1.2 * factors[new[:, 0] < 0.3].mean()
    result.save(tmp_path / "result.otslra")
    loaded = otslra.LowRankResult.Load(tmp_path / "result.otslra")
    np.testing.assert_allclose(np.ravel(loaded.computePredictionInterval(new)[1]), high)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_error_is_finite_where_an_input_leaves_its_only_value():
    edge, step, distance = np.zeros((1, 1)), np.ones((1, 1)), np.array([1e100])  # in ranges of 0
    assert 0 < extrapolation_error(lambda x: np.sin(x[:, 0]), np.sin(1.0), edge, step, distance, 0.1)[0] < 1


def test_an_input_that_never_varies_is_fitted_with_finite_intervals():
    x = np.column_stack([np.random.default_rng(0).random((20, 2)), np.zeros(20)])
    algo = otslra.SparseLowRankAlgorithm(x, np.sin(5 * x[:, 0] * x[:, 1]))
    algo.setFoldsNumber(0)
    algo.run()
    low, high = np.ravel(algo.getResult().computePredictionInterval([[0.5, 0.5, 0.0]]))
    assert 0.5 < low < np.sin(1.25) < high < 1.5
