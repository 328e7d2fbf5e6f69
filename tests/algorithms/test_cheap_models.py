"""Fits with the runs of cheaper models, against the costly function."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest

import otslra

NAMES = list("abc")
X, CHEAP, NEW = np.split(np.random.default_rng(0).random((564, 3)), [14, 64])


def core(x):
    return np.sin(5 * x[:, 0] + 2 * x[:, 1]) + x[:, 0] * np.cos(4 * x[:, 1])


def model(x):
    return core(x) + 0.3 * x[:, 2]


def coarse(x):
    return 0.7 * model(x) + 0.3 * x[:, 0] - 2


def fitted(*samples, folds=0):
    distribution = ot.JointDistribution([ot.Uniform(0, 1)] * 3)
    algo = otslra.SparseLowRankAlgorithm(pd.DataFrame(X, columns=NAMES), model(X), distribution)
    for each in samples:
        algo.addLowFidelitySample(*each)
    algo.setFoldsNumber(folds)
    ot.RandomGenerator.SetSeed(0)
    algo.run()
    return algo.getResult()


def error(result):
    return np.sqrt(np.mean((np.ravel(result.getMetaModel()(NEW)) - model(NEW)) ** 2)) / model(NEW).std()


@pytest.fixture(scope="module")
def plain():
    return error(fitted())


@pytest.fixture(scope="module")
def result():
    return fitted((CHEAP, coarse(CHEAP)), folds=5)


def test_a_cheap_model_lowers_the_error_and_the_intervals_are_the_costly_ones(result, plain):
    assert error(result) < plain / 3
    assert "Low-fidelity sample 0 divides the error" in str(result)
    assert result.getInputSample().getSize() == len(X)
    low, high = map(np.ravel, result.computePredictionInterval(NEW))
    assert np.mean((low <= model(NEW)) & (model(NEW) <= high)) > 0.85


def test_the_estimated_error_is_that_of_the_costly_model(result):
    assert 1 / 4 < result.getErrorEstimate()[0] / error(result) < 4


def test_the_indices_are_those_of_the_costly_model(result):
    a, b = np.split(np.array(ot.SobolSequence(6).generate(2**14)), 2, axis=1)
    mixed = [model(np.where(np.arange(3) == k, b, a)) for k in range(3)]
    truth = np.mean((mixed - model(a)) ** 2, axis=1) / 2 / model(a).var()
    sobol = otslra.LowRankSobolIndices(result)
    np.testing.assert_allclose(sobol.getTotalOrderIndices(), truth, atol=0.005)
    bounds = sobol.getTotalOrderIndicesInterval()  # the truth is itself known to about 1e-3
    np.testing.assert_allclose([bounds.getLowerBound(), bounds.getUpperBound()], [truth] * 2, atol=0.03)
    assert all(truth + 2e-3 > np.array(bounds.getLowerBound()))
    assert all(truth - 2e-3 < np.array(bounds.getUpperBound()))


def test_the_result_is_stored_and_exported_like_any_other(result, tmp_path):
    result.save(tmp_path / "result.otslra")
    for copy in otslra.LowRankResult.Load(tmp_path / "result.otslra"), pickle.loads(pickle.dumps(result)):
        assert str(copy) == str(result)
        np.testing.assert_allclose(copy.computePredictionInterval(NEW), result.computePredictionInterval(NEW))
    np.testing.assert_allclose(
        result.getNativeMetaModel()(NEW[:5]), result.getMetaModel()(NEW[:5]), atol=1e-7
    )


def test_a_cheap_model_may_lack_an_input(plain):
    assert error(fitted((pd.DataFrame(CHEAP, columns=NAMES)[["b", "a"]], core(CHEAP)))) < plain / 3


def test_the_relation_may_be_nonlinear(plain):
    assert error(fitted((CHEAP, np.exp(model(CHEAP))))) < plain / 2


def test_shuffled_and_constant_models_are_not_used_and_the_summary_says_so(plain):
    result = fitted((CHEAP, coarse(CHEAP)[::-1]), (CHEAP, np.ones(len(CHEAP))))
    for number in range(2):
        assert f"Low-fidelity sample {number} does not lower the error, and is not used" in str(result)
    assert error(result) == pytest.approx(plain, rel=0.05)


@pytest.mark.filterwarnings("error:Low-fidelity")
def test_cheap_runs_may_be_negative_where_the_costly_ones_happen_to_be_positive(plain):
    shift = np.array([0.05, 0, 0])
    algo, wider = otslra.SparseLowRankAlgorithm(X + shift, model(X)), CHEAP * [1.2, 1, 1] - 4 * shift
    algo.addLowFidelitySample(wider + shift, coarse(wider))
    algo.setFoldsNumber(0)
    algo.run()
    predicted = np.ravel(algo.getResult().getMetaModel()(NEW + shift))
    assert np.std(predicted - model(NEW)) / model(NEW).std() < plain / 2
