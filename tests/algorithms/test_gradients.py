"""Fits with gradients, against the function and the derivatives that made the runs."""

import pickle
import re
import runpy
import warnings

import numpy as np
import openturns as ot
import pandas as pd
import pytest

import otslra

CUBE = ot.JointDistribution([ot.Uniform(0, 1)] * 3)
X, NEW = np.split(np.random.default_rng(0).random((520, 3)), [20])


def model(x):
    a, b, c = x.T
    return np.sin(4 * a + 2 * b) + c * np.cos(3 * b) + 1 / (1 + a + c)


def gradient(x):
    return np.column_stack([model(x + 1e-20j * step).imag / 1e-20 for step in np.eye(3)])


def fitted(gradients, x=X, y=None, distribution=CUBE, folds=0):
    algo = otslra.SparseLowRankAlgorithm(x, model(X) if y is None else y, distribution)
    algo.setGradientSample(gradients)
    algo.setFoldsNumber(folds)
    ot.RandomGenerator.SetSeed(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algo.run()
    return algo.getResult(), [str(each.message) for each in caught if "gradients" in str(each.message)]


def error(result, x=NEW, output=0):
    return np.std(np.array(result.getMetaModel()(x))[:, output] - model(NEW)) / model(NEW).std()


@pytest.fixture(scope="module")
def plain():
    return error(fitted(None)[0])


@pytest.fixture(scope="module")
def result():
    result, said = fitted(gradient(X), folds=5)
    assert not said
    return result


def test_gradients_lower_the_error_and_the_intervals_hold(result, plain):
    assert error(result) < plain / 3
    assert "Derivatives that the fit uses: 60" in str(result)
    low, high = map(np.ravel, result.computePredictionInterval(NEW))
    assert np.mean((low <= model(NEW)) & (model(NEW) <= high)) > 0.85
    assert np.mean(high - low) < 20 * error(result) * model(NEW).std()


def test_the_indices_are_those_of_the_model(result):
    a, b = np.split(np.array(ot.SobolSequence(6).generate(2**14)), 2, axis=1)
    mixed = [model(np.where(np.arange(3) == k, b, a)) for k in range(3)]
    truth = np.mean((mixed - model(a)) ** 2, axis=1) / 2 / model(a).var()
    bounds = otslra.LowRankSobolIndices(result).getTotalOrderIndicesInterval()
    np.testing.assert_allclose([bounds.getLowerBound(), bounds.getUpperBound()], [truth] * 2, atol=0.02)


def test_the_result_is_stored_and_exported_like_any_other(result, tmp_path):
    result.save(tmp_path / "result.otslra")
    for copy in otslra.LowRankResult.Load(tmp_path / "result.otslra"), pickle.loads(pickle.dumps(result)):
        assert str(copy) == str(result)
        np.testing.assert_allclose(copy.computePredictionInterval(NEW), result.computePredictionInterval(NEW))
    result.exportToPython(tmp_path / "exported.py")
    values = runpy.run_path(str(tmp_path / "exported.py"))["metamodel"](NEW)
    np.testing.assert_allclose(np.ravel(values), np.ravel(result.getMetaModel()(NEW)), atol=1e-7)


def test_a_frame_may_lack_runs_and_inputs_in_any_order_and_units(plain):
    units = np.array([1e6, 1.0, 1e-3])
    distribution = ot.JointDistribution([ot.Uniform(0, each) for each in units])
    gradients = pd.DataFrame(gradient(X) / units, columns=list("abc"))[["c", "a"]]
    gradients.iloc[::4] = np.nan
    result, said = fitted(gradients, pd.DataFrame(X * units, columns=list("abc")), distribution=distribution)
    assert not said and "Derivatives that the fit uses: 30" in str(result)
    assert error(result, NEW * units) < 0.7 * plain


def test_each_output_has_its_own_gradients(plain):
    gradients = np.stack([np.full(X.shape, np.nan), gradient(X)], axis=2)
    result, said = fitted(gradients, y=np.column_stack([X[:, 0] * X[:, 1], model(X)]))
    assert not said and error(result, output=1) < plain / 3


def test_inexact_gradients_still_help(plain):
    result, said = fitted(gradient(X) * np.random.default_rng(1).normal(1, 0.02, X.shape))
    assert not said and error(result) < plain


@pytest.mark.parametrize(
    ("factors", "names"),
    [([1, -1, 1], "X1"), ([1e3, 1, 1], "X0"), ([-1, -1, -1], "X0, X1, X2"), ([1e3, 1e3, 1e3], "X0, X1, X2")],
)
def test_a_wrong_sign_or_unit_is_named_and_does_no_harm(factors, names, plain):
    result, (message,) = fitted(gradient(X) * factors)
    implied, inputs = zip(*re.findall(r"(\S+) times those given for (X\d(?:, X\d)*)", message), strict=True)
    assert ", ".join(sorted(inputs)) == names
    np.testing.assert_allclose(np.array(implied, float) * factors[int(names[1])], 1, rtol=0.3)
    assert error(result) < 1.1 * plain


def test_two_swapped_columns_are_named_and_do_no_harm(plain):
    result, (message,) = fitted(gradient(X)[:, [1, 0, 2]])
    assert "X0 and X1 look swapped" in message
    assert error(result) < 1.1 * plain


def test_gradients_that_a_few_runs_of_many_inputs_cannot_confirm_are_not_used():
    x, slopes = np.random.default_rng(0).random((8, 12)), np.linspace(1, 2, 12)
    gradients = np.outer(np.cos(x @ slopes / 4), slopes / 4) * np.resize([0.02, -0.02], 12)
    result, said = fitted(gradients, x, np.sin(x @ slopes / 4), ot.JointDistribution([ot.Uniform(0, 1)] * 12))
    assert said and "Derivatives that the fit uses" not in str(result)


def test_gradients_show_what_a_grid_hides_between_its_levels():
    def function(x):
        return np.exp(3 * x[:, 0]) + 5 * x[:, 1] + np.sin(4 * x[:, 2])

    x = np.indices((3, 3, 3)).reshape(3, -1).T / 2
    gradients = np.column_stack([function(x + 1e-20j * step).imag / 1e-20 for step in np.eye(3)])
    (alone, _), (result, said) = (fitted(each, x, function(x)) for each in (None, gradients))
    before, after = (np.std(np.ravel(each.getMetaModel()(NEW)) - function(NEW)) for each in (alone, result))
    assert alone.getErrorEstimate()[0] < 1e-6 and not said and after < before / 4
