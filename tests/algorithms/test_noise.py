"""Fits to noisy runs, against the mean response and the variance that made them."""

import numpy as np
import openturns as ot
import pytest

import otslra

NEW = np.random.default_rng(1).random((2000, 2))
QUIET, LOUD = NEW[:, 0] < 0.3, NEW[:, 0] > 0.7


def response(x):
    return np.sin(3 * x[:, 0]) - 2 * x[:, 1] ** 2


def std(x):
    return 0.02 * np.exp(3 * x[:, 0])


def fitted(x, y, variances=None):
    algo = otslra.SparseLowRankAlgorithm(x, y, ot.JointDistribution([ot.Uniform(0, 1)] * 2))
    algo.setNoise(variances)
    ot.RandomGenerator.SetSeed(0)
    algo.run()
    return algo.getResult()


def error(result):
    return np.sqrt(np.mean((np.ravel(result.getMetaModel()(NEW)) - response(NEW)) ** 2))


@pytest.fixture(scope="module")
def replicated():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((20, 2)), 5, axis=0)
    return fitted(x, rng.normal(response(x), 0.2))


def test_with_replicates_the_noise_is_that_of_one_run(replicated):
    assert np.mean(replicated.computeNoiseVariance(NEW)) == pytest.approx(0.2**2, rel=0.4)  # not a fifth
    low, high = map(np.ravel, replicated.computePredictionInterval(NEW))
    runs = np.random.default_rng(2).normal(response(NEW), 0.2)
    assert 0.88 < np.mean((low <= runs) & (runs <= high)) < 0.995


def test_a_known_noise_is_that_of_one_run_too():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((15, 2)), 4, axis=0)
    result = fitted(x, rng.normal(response(x), 0.2), np.full(60, 0.2**2))
    assert np.mean(result.computeNoiseVariance(NEW)) == pytest.approx(0.2**2, rel=0.2)


@pytest.mark.filterwarnings("error::otslra.OtslraWarning")
def test_the_runs_where_the_noise_is_loud_are_no_suspects():
    rng = np.random.default_rng(2)
    x = rng.random((80, 2))
    assert not len(fitted(x, rng.normal(response(x), 0.003 * np.exp(6 * x[:, 0]))).getSuspectRuns())


@pytest.fixture(scope="module", params=["learned", "known"])
def varying(request):
    rng = np.random.default_rng(0)
    x = rng.random((120, 2))
    return fitted(x, rng.normal(response(x), std(x)), std(x) ** 2 if request.param == "known" else None)


@pytest.mark.parametrize("part", [QUIET, LOUD], ids=["quiet", "loud"])
def test_the_variance_and_the_intervals_follow_a_noise_that_varies(varying, part):
    x = NEW[part]  # the two parts' variances differ by a factor of 60
    assert 0.4 < np.mean(varying.computeNoiseVariance(x)) / np.mean(std(x) ** 2) < 2.5
    low, high = map(np.ravel, varying.computePredictionInterval(x))
    runs = np.random.default_rng(2).normal(response(x), std(x))
    assert np.mean((low <= runs) & (runs <= high)) > 0.85
    assert np.mean(high - low) < 2 * 3.92 * np.mean(std(x))


def test_a_noise_that_varies_is_stored(varying, tmp_path):
    varying.save(tmp_path / "result.otslra")
    loaded = otslra.LowRankResult.Load(tmp_path / "result.otslra")
    np.testing.assert_allclose(loaded.computeNoiseVariance(NEW), varying.computeNoiseVariance(NEW))


def test_known_variances_let_exact_runs_outweigh_noisy_ones():
    rng = np.random.default_rng(0)
    x, variances = rng.random((30, 2)), np.resize([0.0, 0.3**2], 30)
    y = rng.normal(response(x), np.sqrt(variances))
    assert error(fitted(x, y, variances)) < error(fitted(x, y)) / 2
