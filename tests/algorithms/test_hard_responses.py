"""Responses on which polynomials fail, and designs that invite a wild or overconfident fit."""

import numpy as np
import openturns as ot
import pytest

import otslra

pytestmark = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")


def fitted(x, y, distribution=None, folds=0):
    ot.RandomGenerator.SetSeed(0)
    algorithm = otslra.SparseLowRankAlgorithm(x, y, distribution)
    algorithm.setFoldsNumber(folds)
    algorithm.run()
    return algorithm.getResult()


def error(result, x, y):
    return np.sqrt(np.mean((np.ravel(result.getMetaModel()(x)) - y) ** 2)) / y.std()


def cube(dimension):
    return ot.JointDistribution([ot.Uniform(0.0, 1.0)] * dimension)


@pytest.mark.parametrize(
    "feature",
    [
        lambda t: np.exp(-(((t - 0.37) / 0.04) ** 2)),
        lambda t: np.tanh((t - 0.6) / 0.03),
        lambda t: 1 / (1 + ((t - 0.3) / 0.05) ** 2),
    ],
    ids=["peak", "front", "resonance"],
)
def test_a_narrow_feature_is_resolved_and_has_the_right_mean(feature):
    x, grid = np.linspace(0, 1, 90)[:, None], (np.arange(20_000)[:, None] + 0.5) / 20_000
    result = fitted(x, feature(x[:, 0]), cube(1))
    assert error(result, grid, feature(grid[:, 0])) < 5e-3
    assert result.getMean()[0] == pytest.approx(feature(grid).mean(), abs=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_runs_of_skewed_inputs_give_no_wild_value(seed):
    x = np.random.default_rng([7, seed]).lognormal(0.0, np.linspace(0.5, 1.5, 8), (1018, 8))
    y = np.prod(x / (1 + x), axis=1) ** 0.4
    assert error(fitted(x[:18], y[:18]), x[18:], y[18:]) < 1.5


@pytest.mark.parametrize("seed", range(2))
def test_fewer_runs_than_inputs_are_not_taken_for_a_good_fit(seed):
    rng = np.random.default_rng([11, seed])
    x = rng.random((512, 30))
    y = x @ rng.normal(size=30) + np.sin(6 * x[:, 0])
    result = fitted(x[:12], y[:12], cube(30), folds=4)
    assert result.getErrorEstimate()[0] > error(result, x[12:], y[12:]) / 3


def test_a_model_of_a_few_sums_gains_from_more_runs():
    x = np.random.default_rng(3).random((1300, 8))
    y = np.cos(x @ np.linspace(1.5, 0.2, 8)) + np.exp(x[:, 0] * x[:, 1])
    few, many = (error(fitted(x[:size], y[:size], cube(8)), x[300:], y[300:]) for size in (100, 300))
    assert many < 0.6 * few
