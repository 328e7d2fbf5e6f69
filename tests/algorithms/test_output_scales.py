"""The scale on which the default fits an output."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.polynomial.legendre import leggauss

import otslra

CUBE = ot.JointDistribution([ot.Uniform()] * 3)


def steep(x):
    return np.exp(3 * np.sin(x[:, 0] + x[:, 1] * x[:, 2]) + x[:, 1])


def fitted(model, *scale, size=70, folds=0):
    x = np.random.default_rng(0).uniform(-1, 1, (size, 3))
    algorithm = otslra.SparseLowRankAlgorithm(x, model(x), CUBE)
    algorithm.setFoldsNumber(folds)
    if scale:
        algorithm.setOutputScale(*scale)
    algorithm.run()
    return algorithm.getResult()


@pytest.fixture(scope="module")
def chosen():
    return fitted(steep, folds=3)


def test_a_positive_output_stays_positive_with_skewed_intervals(chosen):
    x = np.array(CUBE.getSample(3000))
    values, (low, high) = (
        np.ravel(chosen.getMetaModel()(x)),
        map(np.ravel, chosen.computePredictionInterval(x)),
    )
    assert chosen.getOutputScale() == "log"
    assert "log(y" in str(chosen)
    assert low.min() > 0
    wide = high > 1.03 * low  # the metamodel is a mean, a hair above the interval's centre
    assert wide.sum() > 100
    assert np.all((high - values > values - low)[wide])
    plain = np.ravel(fitted(steep, "identity").getMetaModel()(x))
    assert np.std(values - steep(x)) < 0.5 * np.std(plain - steep(x))


def test_statistics_are_those_of_the_function_that_the_user_gets(chosen):
    nodes, weights = leggauss(40)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 3)
    y, w = np.reshape(chosen.getMetaModel()(grid), (40, 40, 40)), weights / 2
    mean = y @ w @ w @ w
    variance = (y - mean) ** 2 @ w @ w @ w
    slack = 1e-3 * chosen.getErrorEstimate()[0]  # the tensor train stops once no interval would show more
    assert chosen.getMean()[0] == pytest.approx(mean, rel=slack)
    assert chosen.getStandardDeviation()[0] ** 2 == pytest.approx(variance, rel=slack)
    first = otslra.LowRankSobolIndices(chosen).getSobolIndex(0)
    assert first == pytest.approx((y @ w @ w - mean) ** 2 @ w / variance, abs=slack)


def test_the_scale_and_the_posterior_are_stored(chosen, tmp_path):
    chosen.save(tmp_path / "result")
    x = CUBE.getSample(20)
    for again in (otslra.LowRankResult.Load(tmp_path / "result"), pickle.loads(pickle.dumps(chosen))):
        np.testing.assert_array_equal(again.getMetaModel()(x), chosen.getMetaModel()(x))
        np.testing.assert_allclose(
            again.computePredictionInterval(x), chosen.computePredictionInterval(x), 1e-6
        )
        np.testing.assert_allclose(again.getErrorEstimate(), chosen.getErrorEstimate(), 1e-6)


@pytest.mark.parametrize(
    ("link", "scale"),
    [
        (lambda z: 1e6 + np.exp(z), ("log", 1e6)),
        (lambda z: 5 - np.exp(z), ("log", None, 5.0)),
        (lambda z: (z + 4) ** 2, ("sqrt",)),
        (lambda z: 1 / (1 + np.exp(-z)), ("logit",)),
    ],
)
def test_a_low_rank_model_on_an_imposed_scale_is_recovered(link, scale):
    def model(x):
        return link(x[:, 0] * x[:, 1] + 2 * x[:, 2])

    result, x = fitted(model, *scale, folds=2), np.array(CUBE.getSample(200))
    assert result.getOutputScale() == scale[0]
    np.testing.assert_allclose(np.ravel(result.getMetaModel()(x)), model(x), atol=1e-6)


def test_an_exact_positive_product_keeps_its_own_scale():
    result = fitted(lambda x: np.prod(1.1 + x, axis=1))
    assert (result.getOutputScale(), result.getRank()) == ("identity", 1)


def test_an_imposed_scale_holds_for_each_output_of_a_field():
    result = fitted(lambda x: np.exp(np.outer(x[:, 0], np.linspace(0.1, 0.2, 25))), "log", size=15)
    assert {result.getOutputScale(i) for i in range(25)} == {"log"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cube",), "must be one of"),
        (("log",), r"no value on the scale \"log\" in rows 0, 1.*lowerBound"),
        (("log", -2.0, 5.0), "takes one bound"),
        (("logit", 5.0, -2.0), "must be below"),
        (("auto", 0.0), "takes no bound"),
    ],
)
def test_a_scale_that_cannot_be_is_explained(arguments, message):
    algorithm = otslra.SparseLowRankAlgorithm([0.0, 1.0, 2.0, 3.0, 4.0], [-1.0, 0.0, 1.0, 2.0, 3.0])
    with pytest.raises(ValueError, match=message):
        algorithm.setOutputScale(*arguments)
    assert algorithm.getOutputScale() == "auto"


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_a_doubt_far_in_a_tail_is_not_the_whole_error_of_a_logarithm():
    def model(x):
        return 0.2 + 1 / np.logaddexp(0.0, 2 * (3 + x[:, 0] - 0.8 * x[:, 1])) ** 0.5 + 0.01 * x[:, 2]

    new = np.random.default_rng(9).normal(size=(100_000, 3))
    for seed in range(4):
        x = np.random.default_rng(seed).normal(size=(100, 3))
        algorithm = otslra.SparseLowRankAlgorithm(x, model(x), ot.Normal(3))
        algorithm.setFoldsNumber(0)
        algorithm.setOutputScale("log")
        algorithm.run()
        result = algorithm.getResult()
        estimate, metamodel = result.getErrorEstimate()[0], result.getMetaModel()
        assert estimate < 0.8 or estimate < np.std(np.ravel(metamodel(new)) - model(new)) / np.std(model(new))


@pytest.mark.parametrize("seed", range(3))
def test_a_power_law_of_log_normal_inputs_is_exact(seed):
    powers, law = np.array([1.0, -2.0, 0.5]), ot.JointDistribution([ot.LogNormal(0.0, 0.5)] * 3)
    x, new = np.split(np.random.default_rng(seed).lognormal(0.0, 0.5, (1030, 3)), [30])
    algorithm = otslra.SparseLowRankAlgorithm(x, np.prod(x**powers, axis=1), law)
    algorithm.setFoldsNumber(0 if seed else 2)
    algorithm.run()
    result, variance = algorithm.getResult(), 0.25 * powers @ powers
    np.testing.assert_allclose(np.ravel(result.getMetaModel()(new)), np.prod(new**powers, axis=1), rtol=1e-6)
    assert result.getMean()[0] == pytest.approx(np.exp(variance / 2), rel=1e-5)
    assert result.getStandardDeviation()[0] ** 2 == pytest.approx(
        np.expm1(variance) * np.exp(variance), rel=1e-3
    )
