"""Draws of the posterior, and the intervals that come from them."""

import copy
import itertools
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.statistics._error_points import past_the_runs
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import Scale

pytestmark = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
CUBE = ot.JointDistribution([ot.Uniform()] * 3)
POINTS = np.random.default_rng(1).uniform(-1, 1, (40, 3))


def simulator(x):
    wave = np.sin(2 * x[:, 0] + x[:, 1] * x[:, 2]) + 0.5 * np.abs(x[:, 1])
    return np.column_stack([wave, np.exp(2 * wave)])


@pytest.fixture(scope="module")
def result():
    x = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    ot.RandomGenerator.SetSeed(0)
    algorithm = otslra.SparseLowRankAlgorithm(x, simulator(x), CUBE)
    algorithm.run()
    return algorithm.getResult()


@pytest.mark.parametrize("output", [0, 1])
def test_realizations_have_the_stated_mean_and_covariance(result, output):
    values = np.array(result.getRealizations(1500, output)(POINTS))
    covariance = np.array(result.computePredictionCovariance(POINTS, output))
    std = np.sqrt(covariance.diagonal())
    assert (
        np.abs((values.mean(axis=1) - np.array(result.getMetaModel()(POINTS))[:, output]) / std).max() < 0.4
    )
    assert np.median(values.std(axis=1) / std) == pytest.approx(1, abs=0.1)
    assert np.abs(np.corrcoef(values) - covariance / np.outer(std, std)).mean() < 0.07
    noise, whole = result.computeNoiseVariance(POINTS), result.computePredictionVariance(POINTS)
    assert_allclose(std**2 + np.array(noise)[:, output], np.array(whole)[:, output], rtol=1e-4)


def test_a_realization_is_one_function_wherever_it_is_called(result):
    realizations = result.getRealizations(4)
    values = np.array(realizations(POINTS))
    assert_allclose(realizations(POINTS[7]), values[7], atol=1e-8)
    assert_allclose(realizations.getMarginal(2)(POINTS[::-1]), values[::-1, 2:3], atol=1e-8)
    for again in pickle.loads(pickle.dumps(realizations)), copy.deepcopy(realizations):
        assert_allclose(again(POINTS), values, atol=1e-8)
    assert np.abs(np.array(result.getRealizations(4)(POINTS)) - values).max() > 1e-4
    steps = 1e-3 * np.eye(3)
    slopes = (np.array(realizations(POINTS[0] + steps)) - np.array(realizations(POINTS[0] - steps))) / 2e-3
    assert_allclose(realizations.gradient(POINTS[0]), slopes, atol=2e-3)
    with pytest.raises(ValueError, match="size"):
        result.getRealizations(0)


def test_versions_of_points_give_the_same_draws_as_plain_points(result):
    draws = result._record.posterior.draws(6, np.random.default_rng(0), for_integrals=True)
    masks = np.array([[0, 0, 0], [1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 0, 0]])
    x = np.where(masks[:, None], POINTS[::-1], POINTS)
    assert_allclose(draws.at(x)(1)[1:], np.stack([draws(each, 1) for each in x], axis=1), rtol=1e-7)


def test_intervals_hold_the_truth_and_widen_with_the_level(result):
    a, b = np.random.default_rng(2).uniform(-1, 1, (2, 200_000, 3))
    y = simulator(a)[:, 0]
    totals = [np.mean((y - simulator(np.where(k, b, a))[:, 0]) ** 2) / 2 / y.var() for k in np.eye(3)]
    own = result.getMarginal(0)
    sobol, state = otslra.LowRankSobolIndices(own), ot.RandomGenerator.GetState()
    assert list(sobol.getTotalOrderIndices()) == [sobol.getSobolTotalIndex(k) for k in range(3)]
    assert list(sobol.getFirstOrderIndices()) == [sobol.getSobolIndex(k) for k in range(3)]
    for interval, truth, widest in (
        (own.getMeanInterval, [y.mean()], 0.1),
        (own.getStandardDeviationInterval, [y.std()], 0.1),
        (lambda level: own.computeQuantileInterval(0.9, level), [np.quantile(y, 0.9)], 0.15),
        (lambda level: own.computeQuantileInterval(5e-4, level), [np.quantile(y, 5e-4)], 0.5),
        (lambda level: sobol.getTotalOrderIndicesInterval(confidenceLevel=level), totals, 0.06),
    ):
        narrow, usual, wide = map(interval, (0.5, 0.95, 0.9999))
        assert wide.contains(truth)
        assert narrow.getVolume() < usual.getVolume() < wide.getVolume()
        assert max(usual.getUpperBound() - usual.getLowerBound()) < widest
    assert sobol.getShapleyEffectsInterval().contains(sobol.getShapleyEffects())
    assert ot.RandomGenerator.GetState() == state


def test_the_quantile_interval_of_an_exact_fit_counts_its_sampling_error():
    algorithm = otslra.SparseLowRankAlgorithm(POINTS, POINTS @ [1.0, 2.0, 2.0], ot.Normal(3))
    algorithm.run()
    for probability in (1e-7, 0.05, 0.5, 0.999):
        interval = algorithm.getResult().computeQuantileInterval(probability)
        assert interval.contains(ot.Normal(0.0, 3.0).computeQuantile(probability))
        assert interval.getVolume() < 0.3


def test_a_shape_of_the_noise_is_used_and_saved(result, tmp_path):
    record = result.getMarginal(0)._record
    (process,) = record.posterior.processes
    factors = [np.eye(1, each.getSize(), int(k == 1)) for k, each in enumerate(process.basis._bases)]
    shape = CanonicalTensor(np.ones(1), tuple(factors), np.zeros(1, np.int64))
    plain, shaped = (replace(process, lost=0.0, misfit=0.0, noise_shape=each) for each in (None, shape))
    results = [
        otslra.LowRankResult(replace(record, posterior=replace(record.posterior, processes=(each,))))
        for each in (plain, shaped)
    ]
    results[1].save(tmp_path / "result")
    results[1], x = otslra.LowRankResult.Load(tmp_path / "result"), 0.8 * POINTS
    constant, varying = (np.ravel(each.computeNoiseVariance(x)) for each in results)
    assert_allclose(np.log(varying / constant), process._values(x)[1][1], atol=1e-6)
    widths = [np.ptp(each.computePredictionInterval(x), axis=0).ravel() for each in results]
    assert np.array_equal(widths[1] > widths[0], varying > constant)


def test_prediction_intervals_take_little_more_memory_than_their_result(result):
    posterior, peaks = result._record.posterior.marginal([0]), []
    for size in (2000, 20_000):
        x = np.resize(POINTS, (size, 3))
        tracemalloc.start()
        posterior.interval(x, 0.95)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 18_000 * 40


@pytest.mark.parametrize(("scale", "mean"), [("log", np.exp(0.18) * np.sinh(1)), ("sqrt", 9 + 1 / 12 + 0.36)])
def test_the_metamodel_of_a_noisy_output_on_a_scale_is_its_mean(scale, mean):
    generator = np.random.default_rng(0)
    x, noise = generator.uniform(-1, 1, (2, 600, 1)), 0.6 * generator.normal(size=(2, 600, 1))
    y = np.exp(x + noise) if scale == "log" else (3 + x / 2 + noise) ** 2
    algorithm = otslra.SparseLowRankAlgorithm(x[0, :300], y[0, :300], ot.Uniform())
    algorithm.setOutputScale(scale)
    algorithm.setFoldsNumber(0)
    algorithm.run()
    result = pickle.loads(pickle.dumps(algorithm.getResult()))
    assert result.getMetaModel()(x[1]) == algorithm.getResult().getMetaModel()(x[1])
    assert np.mean(result.getMetaModel()(x[0, :300])) == pytest.approx(y[0, :300].mean(), rel=1e-6)
    assert result.getMeanInterval(0.999).contains([mean])
    low, high = np.array(result.computePredictionInterval(x[1], 0.5))
    assert np.mean(y[1] < low) == pytest.approx(np.mean(y[1] > high), abs=0.1)


def exact_fit(x, y):
    return fitted((x + 1) / 2, y, ot.JointDistribution([ot.Bernoulli(0.5)] * x.shape[1]))


def test_aliased_effects_stay_uncertain_after_an_exact_fit():
    base = np.array(list(itertools.product([-1.0, 1.0], repeat=4)))
    x = np.column_stack([base, base[:, 0] * base[:, 1]])
    result = exact_fit(x, base.sum(axis=1) + 2 * x[:, 0] * x[:, 1])
    interval = otslra.LowRankSobolIndices(result).getTotalOrderIndicesInterval()
    assert interval.getLowerBound()[4] < 0.1
    assert interval.getUpperBound()[4] > 0.5  # its index if the simulator had x4 in place of x0 x1
    assert result.getErrorEstimate()[0] > 0.3
    assert np.max(result.computePredictionVariance((x + 1) / 2)) < 0.05


def test_a_cell_with_no_run_stays_uncertain_after_an_exact_fit():
    x = np.array(list(itertools.product([-1.0, 1.0], repeat=4)))
    result = exact_fit(x[1:], x[1:] @ [1.0, 2.0, 3.0, 4.0])
    variances = np.ravel(result.computePredictionVariance((x + 1) / 2))
    assert variances[0] > 1
    assert variances[1:].max() < 1e-3


def fitted(x, y, distribution=None):
    algorithm = otslra.SparseLowRankAlgorithm(x, y, distribution)
    algorithm.run()
    return algorithm.getResult()


def test_two_runs_per_input_give_intervals_that_cover():
    x, shares = np.random.default_rng(0).uniform(-1, 1, (1048, 6)), []
    y = (3 + x[:, 0]) ** 2 * (2 + x[:, 1] * x[:, 2]) / (3 + x[:, 3]) + np.sin(2 * x[:, 4] + x[:, 5])
    for rows in np.arange(48).reshape(4, 12):
        result = fitted(x[rows], y[rows], ot.JointDistribution([ot.Uniform()] * 6))
        low, high = np.array(result.computePredictionInterval(x[48:]))[..., 0]
        shares.append(np.mean((low <= y[48:]) & (y[48:] <= high)))
    assert np.mean(shares) > 0.85


def test_the_points_of_the_error_reach_the_peak_of_an_exponential(build):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Uniform(), 1)] * 8)
    factors = tuple(np.where(np.arange(8)[:, None] == k, [0.0, 1.0], [1.0, 0.0]) for k in range(8))
    tensor = CanonicalTensor(np.full(8, 0.6), factors, np.zeros(8, np.int64))
    result = build(ot.JointDistribution([ot.Uniform()] * 8), [(basis, tensor)], scales=[Scale("log")])
    (x, weights), slope = result._errors.points, 2 * 0.6 * np.sqrt(3)
    assert weights @ result._model(x)[:, 0] ** 2 == pytest.approx((np.sinh(slope) / slope) ** 8, rel=0.25)


def test_the_error_of_an_inferred_distribution_counts_what_lies_past_the_runs():
    runs = np.random.default_rng(0).exponential(size=(100, 1))
    x, weights = past_the_runs((runs, np.full(100, 0.01)), runs, ot.Distribution(ot.Exponential()))
    above = x[:, 0] > runs.max()
    assert weights[above].sum() == pytest.approx(1 / 101, rel=0.02)
    assert 0.4 < np.average(x[above, 0], weights=weights[above]) - runs.max() < 2.5  # 1 on average
    assert x.min() > 0
