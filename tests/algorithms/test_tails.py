"""Beyond the last run: tame unless the runs support growth, and never sure without reason."""

import warnings

import numpy as np
import openturns as ot
import pytest
from scipy.integrate import quad
from scipy.special import hyp1f1

import otslra

UNIFORM = ot.Uniform()


def fitted(model, law, size, kind=otslra.SparseLowRankAlgorithm, basis=None):
    """The result, and the messages of its warnings."""
    x = np.array(law.getSample(size))
    algorithm = kind(x, model(x), law, basis)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algorithm.run()
    return algorithm.getResult(), " ".join(str(each.message) for each in caught)


def variance(function, law):
    low, high = law.computeQuantile(1e-12)[0], law.computeQuantile(1 - 1e-12)[0]
    mean, square = (quad(lambda t, p=p: function(t) ** p * law.computePDF(t), low, high)[0] for p in (1, 2))
    return square - mean**2


@pytest.mark.parametrize(
    ("law", "shape"),
    [
        (ot.Normal(3.0, 1.0), np.tanh),
        (ot.Gumbel(), np.arctan),
        (ot.LogNormal(0.0, 0.5), lambda t: 1 / (1 + t**2)),
        (ot.Exponential(), lambda t: np.exp(-t)),
    ],
)
def test_a_bounded_response_gets_its_deviation_and_stays_bounded(law, shape):
    result, said = fitted(lambda x: shape(x[:, 0]) + 0.3 * x[:, 1], ot.JointDistribution([law, UNIFORM]), 80)
    own = variance(shape, law)
    assert result.getStandardDeviation()[0] == pytest.approx(np.sqrt(own + 0.03), rel=0.03)
    box = otslra.LowRankSobolIndices(result).getTotalOrderIndicesInterval()
    assert box.getLowerBound()[1] <= 0.03 / (own + 0.03) <= box.getUpperBound()[1]
    far = [[law.computeQuantile(level)[0], 0.0] for level in (1e-9, 1 - 1e-9)]
    assert np.abs(result.getMetaModel()(far)).max() < 10
    assert not said


def test_a_tame_metamodel_is_one_smooth_function_everywhere(tmp_path):
    law = ot.JointDistribution([ot.Normal(), ot.Gumbel()])
    result, _ = fitted(lambda x: np.tanh(x[:, 0] + 0.5 * x[:, 1]), law, 60)
    assert "splines" in str(result)
    result.save(tmp_path / "result")
    metamodel, points = result.getMetaModel(), np.array([[0.3, 0.2], [4.5, -1.0], [-1.0, 12.0]])
    for other in (result.getNativeMetaModel(), otslra.LowRankResult.Load(tmp_path / "result").getMetaModel()):
        np.testing.assert_allclose(other(points), metamodel(points), atol=1e-7)
    for point in points:
        ahead, behind = (np.ravel(metamodel(point + side * 1e-4 * np.eye(2))) for side in (1, -1))
        np.testing.assert_allclose(np.ravel(metamodel.gradient(point)), (ahead - behind) / 2e-4, atol=1e-4)
        bends = (ahead - 2 * metamodel(point)[0] + behind) / 1e-8
        np.testing.assert_allclose(np.array(metamodel.hessian(point))[:, :, 0].diagonal(), bends, atol=0.05)
    values = np.ravel(metamodel(ot.LowDiscrepancyExperiment(ot.SobolSequence(), law, 2**15).generate()))
    assert result.getStandardDeviation()[0] == pytest.approx(values.std(), rel=2e-3)


def test_a_polynomial_of_normal_inputs_is_exact_with_its_growth():
    result, said = fitted(lambda x: x[:, 0] ** 3 * x[:, 1] + x[:, 1] ** 2, ot.Normal(2), 60)
    assert result.getStandardDeviation()[0] == pytest.approx(np.sqrt(15 + 2), rel=1e-9)
    assert result.getMetaModel()([8.0, 2.0])[0] == pytest.approx(1028.0, rel=1e-9)
    assert result.getErrorEstimate()[0] < 1e-6
    assert not said


def test_a_fit_that_is_exact_at_a_few_levels_is_not_taken_for_a_polynomial():
    law = ot.JointDistribution([ot.Poisson(2.0), UNIFORM])
    result, _ = fitted(lambda x: np.log1p(x[:, 0] ** 2) * (2 + x[:, 1]), law, 60)
    counts = np.arange(40.0)
    shares, values = np.ravel(ot.Poisson(2.0).computePDF(counts[:, None])), np.log1p(counts**2)
    deviation = np.sqrt(shares @ values**2 * (4 + 1 / 3) - (2 * shares @ values) ** 2)
    assert result.getStandardDeviation()[0] == pytest.approx(deviation, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_growth_beyond_the_runs_is_within_the_interval_or_warned_of(seed):
    def shape(t):
        return t + 0.3 * t**3 + np.tanh(t)

    ot.RandomGenerator.SetSeed(seed)
    inputs = ot.JointDistribution([ot.Gumbel(), UNIFORM])
    result, said = fitted(lambda x: shape(x[:, 0]) + np.sin(3 * x[:, 1]), inputs, 40)
    truth = np.sqrt(variance(shape, ot.Gumbel()) + 0.5 - np.sin(6) / 12)
    assert result.getStandardDeviationInterval().contains([truth]) or "beyond the runs' range of X0" in said


def test_the_greedy_algorithm_warns_of_moments_that_come_from_nowhere():
    law, greedy = ot.JointDistribution([ot.Normal(3.0, 1.0), UNIFORM]), otslra.GreedyRankOneAlgorithm
    x = np.column_stack([np.linspace(1.0, 5.0, 80), np.array(UNIFORM.getSample(80))])
    algorithm = greedy(x, np.tanh(2 * x[:, 0] - 6) * (3 + x[:, 1]), law, [12, 1])
    algorithm.setRegularization("none")
    with pytest.warns(
        otslra.OtslraWarning, match=r"beyond the runs' range of X0 \(1 to 5\).*computeNextPoints"
    ):
        algorithm.run()
    result = algorithm.getResult()
    assert result.getTensor().getBasis().getBasis(0).getSize() == 13
    assert result.getErrorEstimate()[0] > 10 * result.getCrossValidationError()[0]


@pytest.mark.parametrize("seed", range(3))
def test_rare_last_levels_with_no_run_are_tame(seed):
    def model(x):
        return np.exp(-((x[:, 0] - 2.4) ** 2) / 2) * (2 + x[:, 1])

    law, generator = ot.JointDistribution([ot.Binomial(10, 0.25), UNIFORM]), np.random.default_rng(seed)
    x = np.column_stack([np.minimum(generator.binomial(10, 0.25, 80), 6), generator.uniform(-1, 1, 80)])
    algorithm = otslra.SparseLowRankAlgorithm(x, model(x), law)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otslra.OtslraWarning)
        algorithm.run()
    assert np.abs(algorithm.getResult().getMetaModel()([[9.0, 0.0], [10.0, 0.0]])).max() < 20


def test_a_model_of_levels_that_were_all_run_is_exact_however_rare_they_are():
    effects, law = np.array([0.3, 2.0, -1.0, 0.5, 4.0]), ot.JointDistribution([ot.Binomial(4, 0.3), UNIFORM])
    x = np.column_stack([np.arange(60) % 5, np.random.default_rng(0).uniform(-1, 1, 60)])
    algorithm = otslra.SparseLowRankAlgorithm(x, effects[x[:, 0].astype(int)] + x[:, 1], law)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otslra.OtslraWarning)
        algorithm.run()
    mean = sum(ot.Binomial(4, 0.3).computePDF(k) * effects[k] for k in range(5))
    assert algorithm.getResult().getMean()[0] == pytest.approx(mean, abs=1e-9)
    assert algorithm.getResult().getErrorEstimate()[0] < 1e-6


@pytest.mark.parametrize("law", [ot.Beta(0.5, 3.0, 0.0, 1.0), ot.Beta(3.0, 0.5, 0.0, 1.0)])
def test_a_law_whose_far_quantiles_openturns_cannot_solve(law):
    result, _ = fitted(lambda x: np.exp(x[:, 0]) + 0.3 * x[:, 1], ot.JointDistribution([law, UNIFORM]), 40)
    assert result.getStandardDeviation()[0] == pytest.approx(np.sqrt(variance_of_exp(law) + 0.03), rel=1e-3)


def variance_of_exp(law):
    a, b, *_ = law.getParameter()
    return hyp1f1(a, a + b, 2) - hyp1f1(a, a + b, 1) ** 2
