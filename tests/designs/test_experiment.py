import copy
import pickle

import numpy as np
import openturns as ot
import pytest

from otslra import LowRankExperiment, PiecewisePolynomialBasis, PolynomialBasis

CORRELATION = ot.CorrelationMatrix([[1.0, 0.7], [0.7, 1.0]])
MIXED = ot.JointDistribution([ot.Uniform(1.0, 3.0), ot.LogNormal(0.0, 0.4), ot.Poisson(2.0), ot.Dirac(5.0)])
PLANE = ot.JointDistribution([ot.Normal(), ot.Uniform(0.0, 1.0)])
SWITCHED = ot.JointDistribution(
    [ot.Uniform(0.0, 1.0), ot.Bernoulli(0.5)], ot.FarlieGumbelMorgensternCopula(0.9)
)

# A distribution, a function of its inputs, and that function's mean in closed form.
INTEGRALS = {
    "one": (PLANE, lambda x: np.ones(len(x)), 1.0),
    "tail": (PLANE, lambda x: x[:, 0] > 1.5, 0.0668072013),
    "interaction": (PLANE, lambda x: x[:, 0] ** 4 * x[:, 1] ** 2, 1.0),
    "mixed": (MIXED, lambda x: x.prod(axis=1) * x[:, 2], 2 * np.exp(0.08) * 6 * 5),
    "normal copula": (ot.Normal([0.0] * 2, [1.0] * 2, CORRELATION), lambda x: x.prod(axis=1) ** 2, 1.98),
    "other copula": (ot.FarlieGumbelMorgensternCopula(0.9), lambda x: x.prod(axis=1), 0.25 + 0.9 / 36),
    "copula and a switch": (SWITCHED, lambda x: x.prod(axis=1), 0.25 + 0.9 / 24),
    "dependent counts": (ot.Multinomial(5, [0.2, 0.5]), lambda x: x.prod(axis=1), 2.0),
}


def in_python(experiment):
    return tuple(map(np.array, experiment.generateWithWeights()))


def in_openturns(experiment):
    return in_python(ot.WeightedExperiment(experiment))


@pytest.mark.parametrize("case", INTEGRALS)
def test_the_weights_of_small_designs_integrate_without_bias(case):
    distribution, function, mean = INTEGRALS[case]
    experiment = LowRankExperiment(distribution, 13)
    estimates = [w @ function(x) for x, w in (in_python(experiment) for _ in range(200))]
    standard_error = np.std(estimates) / np.sqrt(len(estimates))
    assert abs(np.mean(estimates) - mean) < 4 * standard_error < 0.15 * mean


@pytest.mark.parametrize("case", INTEGRALS)
def test_a_large_design_integrates_closely(case):
    distribution, function, mean = INTEGRALS[case]
    x, w = in_python(LowRankExperiment(distribution, 2**14))
    assert w @ function(x) == pytest.approx(mean, rel=0.03 if case == "dependent counts" else 0.01)


@pytest.mark.parametrize("case", ["one", "mixed", "normal copula", "dependent counts"])
def test_openturns_draws_the_same_points_and_weights(case):
    experiment = LowRankExperiment(INTEGRALS[case][0], 5)
    experiment.setSize(20)
    designs = []
    for draw in (in_python, in_openturns):
        ot.RandomGenerator.SetSeed(3)
        designs.append([np.column_stack(draw(experiment)) for _ in range(2)])
    np.testing.assert_allclose(designs[0], designs[1], rtol=1e-14)
    assert not np.array_equal(*designs[0])


@pytest.mark.skipif(not hasattr(ot, "ExperimentIntegration"), reason="not in this version of OpenTURNS")
def test_experiment_integration_gives_the_integral():
    integration = ot.ExperimentIntegration(LowRankExperiment(PLANE, 512))
    assert integration.integrate(ot.SymbolicFunction(["a", "b"], ["a^2 + b"]))[0] == pytest.approx(1.5, 0.01)


def test_a_reliability_algorithm_gives_the_probability_and_repeats_with_the_seed():
    output = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a"]), ot.RandomVector(PLANE))
    event, experiment = ot.ThresholdEvent(output, ot.Greater(), 2.0), LowRankExperiment(PLANE, 256)
    estimates = []
    for _ in range(2):
        ot.RandomGenerator.SetSeed(1)
        algorithm = ot.ProbabilitySimulationAlgorithm(event, experiment)
        algorithm.setBlockSize(10)
        algorithm.setMaximumOuterSampling(100)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
        estimates.append(algorithm.getResult().getProbabilityEstimate())
    assert estimates[0] == estimates[1] == pytest.approx(0.02275, rel=0.1)


def test_the_weights_stay_even_in_high_dimension_where_the_density_underflows():
    experiment = LowRankExperiment(ot.JointDistribution([ot.Uniform(0.0, 1e6)] * 200), 512)
    for _, w in in_python(experiment), in_openturns(experiment):
        assert w.sum() == pytest.approx(1.0, abs=0.2)
        assert w.sum() ** 2 / (w @ w) > 512 / 5


@pytest.mark.parametrize(("dimension", "unit"), [(15, 1e10), (28, 1e10), (40, 1e10), (40, 1e-10)])
def test_a_probability_is_right_whatever_the_size_of_the_density(dimension, unit):
    distribution = ot.JointDistribution([ot.Normal(21 * unit, unit)] * dimension)
    first = ot.SymbolicFunction([f"x{k}" for k in range(dimension)], ["x0"])
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(first, ot.RandomVector(distribution)), ot.Greater(), 21 * unit
    )
    experiment = LowRankExperiment(distribution, 64)
    algorithm = ot.ProbabilitySimulationAlgorithm(event, experiment)
    algorithm.setBlockSize(64)
    algorithm.setMaximumOuterSampling(16)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    assert algorithm.getResult().getProbabilityEstimate() == pytest.approx(0.5, abs=0.08)
    assert experiment.isRandom() and experiment.getImportanceDistribution().getDimension() == dimension
    assert np.ptp(in_python(experiment)[1]) > 0 and experiment.getSize() == 64


def test_an_unchecked_version_of_openturns_gets_a_monte_carlo_design(monkeypatch):
    monkeypatch.setattr(ot, "__version__", "2.0")
    experiment = LowRankExperiment(PLANE, 8)
    np.testing.assert_allclose(in_openturns(experiment)[1], 1 / 8)
    assert np.ptp(in_python(experiment)[1]) > 0


def test_a_karhunen_loeve_quadrature_gives_the_eigenvalue():
    """For exp(-|s - t|) on [-1, 1] it is 2 / (1 + w^2), where w tan w = 1."""
    distribution, box = ot.Uniform(), ot.Interval(-1.0, 1.0)
    family = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()])
    functions, covariance = [family.build(i) for i in range(5)], ot.AbsoluteExponential([1.0])
    experiment = LowRankExperiment(distribution, 256)
    algorithm = ot.KarhunenLoeveQuadratureAlgorithm(box, box, covariance, experiment, functions, True, 0.0)
    algorithm.run()
    assert algorithm.getResult().getEigenvalues()[0] == pytest.approx(2 / (1 + 0.8603336**2), rel=0.01)


def test_a_tensor_product_and_a_chaos_give_the_mean():
    distribution, model = (
        ot.JointDistribution([ot.Uniform()] * 2),
        ot.SymbolicFunction(["a", "b"], ["a^2 + b"]),
    )
    x, w = in_python(ot.TensorProductExperiment([LowRankExperiment(ot.Uniform(), 64)] * 2))
    assert w @ np.ravel(model(x)) == pytest.approx(1 / 3, abs=0.02)
    x, w = LowRankExperiment(distribution, 512).generateWithWeights()
    terms = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 2), 6)
    for strategy in ot.IntegrationStrategy(), ot.LeastSquaresStrategy():
        chaos = ot.FunctionalChaosAlgorithm(x, w, model(x), distribution, terms, strategy)
        chaos.run()
        assert chaos.getResult().getCoefficients()[0, 0] == pytest.approx(1 / 3, abs=0.01)


def test_algorithms_that_would_ignore_the_weights_refuse_it():
    with pytest.raises(TypeError, match="uniform weights"):
        ot.SobolIndicesExperiment(LowRankExperiment(PLANE, 8))
    with pytest.raises(TypeError, match="random"):
        ot.SmolyakExperiment([LowRankExperiment(ot.Uniform(), 8)] * 2, 3).generate()


def test_building_it_draws_no_random_number():
    expected = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(0)
    LowRankExperiment(PLANE, 8)
    assert ot.RandomGenerator.Generate() == expected


def test_levels_set_the_size_and_the_weights_follow():
    experiment = LowRankExperiment(PLANE, 4)
    experiment.setLevels([16, 8])
    for _, w in in_python(experiment), in_openturns(experiment):
        assert (len(w), w.sum()) == (128, pytest.approx(1.0, abs=0.05))


def test_names_stay_text_in_html():
    distribution = ot.Normal()
    distribution.setDescription(["<b>a&b"])
    assert "&lt;b&gt;a&amp;b" in LowRankExperiment(distribution, 4)._repr_html_()


def test_the_edges_get_more_than_their_share():
    x, _ = in_python(LowRankExperiment(ot.JointDistribution([ot.Uniform()] * 3), 1000))
    assert np.all(np.mean(np.abs(x) > 0.9, axis=0) > 0.15)


def test_a_basis_draws_points_to_where_its_functions_are_large():
    distribution = ot.Uniform(0.0, 1.0)
    x, w = in_python(
        LowRankExperiment(distribution, 1024, [PiecewisePolynomialBasis(distribution, 0, [0.0625])])
    )
    assert np.mean(x < 0.0625) > 0.25
    assert w @ (x[:, 0] < 0.0625) == pytest.approx(0.0625, rel=0.01)
    np.testing.assert_allclose(in_python(LowRankExperiment(distribution, 8, 0))[1], 1 / 8)


def test_it_behaves_as_an_openturns_object():
    experiment = LowRankExperiment(ot.Normal(), 4, 5)
    experiment.setName("mine")
    distribution = ot.Uniform(2.0, 3.0)
    distribution.setDescription(["load"])
    experiment.setDistribution(distribution)
    assert experiment.getName() == "mine" and not experiment.hasUniformWeights()
    for each in (experiment, copy.deepcopy(experiment), pickle.loads(pickle.dumps(experiment))):
        assert str(each) == "LowRankExperiment(dimension=1, size=4)"
        for x in (each.generate(), ot.WeightedExperiment(each).generate()):
            assert list(x.getDescription()) == ["load"]
            assert 2 < x.getMin()[0] < x.getMax()[0] < 3


def test_the_size_follows_the_papers_rule():
    assert LowRankExperiment.ComputeSize(5, 2, 3) == 160


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: LowRankExperiment(PLANE, 0), ValueError, "size"),
        (lambda: LowRankExperiment(PLANE, 2.5), TypeError, "size"),
        (lambda: LowRankExperiment([ot.Normal()], 5), TypeError, "distribution"),
        (lambda: LowRankExperiment(PLANE, 5, [3]), ValueError, "basis"),
        (lambda: LowRankExperiment(ot.Normal(), 5, PolynomialBasis(ot.Uniform(), 2)), ValueError, "basis"),
        (lambda: LowRankExperiment.ComputeSize(3, 0, 2), ValueError, "rank"),
        (lambda: LowRankExperiment(PLANE, 5).setLevels([2]), ValueError, "levels"),
    ],
)
def test_bad_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
