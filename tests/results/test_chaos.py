from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.bases._polynomial import polynomial_basis, polynomials_in
from otslra.distributions._transform import choose_transform
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import IDENTITY, Scale


@pytest.mark.parametrize("mixing", [None, np.array([[1.0, 2], [-3, 0.5], [0, 1]])])
def test_the_whole_expansion_is_the_metamodel(polynomial, indices, mixing):
    laws = [ot.Uniform(1e9, 3e9), ot.LogNormal(0, 0.3), ot.Gumbel(2, 1), ot.Binomial(5, 0.4), ot.Student(3.0)]
    offsets = [1, 2] if mixing is None else [1, 2, 3]
    result = polynomial(ot.JointDistribution(laws), (1, 2), mixing=mixing, offsets=offsets)
    chaos, x = result.getFunctionalChaosResult(0), result.getInputSample()
    assert isinstance(chaos, ot.FunctionalChaosResult)
    assert_allclose(chaos.getMetaModel()(x), result.truth(x), rtol=1e-9)
    assert chaos.getMetaModel().getInputDescription() == x.getDescription()
    assert_allclose(chaos.getMetaModel().gradient(x[0]), result.getMetaModel().gradient(x[0]), rtol=1e-5)
    assert_allclose(chaos.getInverseTransformation()(chaos.getTransformation()(x)), x, atol=1e-12)
    vector = ot.FunctionalChaosRandomVector(chaos)
    assert_allclose(vector.getMean(), result.getMean())
    assert_allclose(vector.getCovariance(), result.getCovariance())
    sobol = ot.FunctionalChaosSobolIndices(chaos)
    theirs = [[method(i, 1) for i in range(5)] for method in (sobol.getSobolIndex, sobol.getSobolTotalIndex)]
    assert_allclose(theirs, indices(result, 1), atol=1e-12)


def test_the_declared_basis_is_the_one_used(polynomial):
    laws = [ot.Normal(2, 3), ot.Beta(2, 3, 0, 5), ot.Uniform(0, 1), ot.Bernoulli(0.3), ot.Dirac(1.0)]
    result = polynomial(ot.JointDistribution(laws), (2,))
    chaos = result.getFunctionalChaosResult()
    t = chaos.getTransformation()(result.getInputSample())
    for rank, function in zip(chaos.getIndices(), chaos.getReducedBasis(), strict=True):
        assert_allclose(chaos.getOrthogonalBasis().build(rank)(t), function(t), atol=1e-5)


@pytest.mark.parametrize("tolerance", [0.3, 0.03, 0.003])
def test_the_tolerance_bounds_what_is_left_out(polynomial, law, tolerance):
    result = polynomial(law, (7,), offsets=[1e6])
    kept = np.array(result.getFunctionalChaosResult(tolerance).getCoefficients())[1:]
    lost = np.sqrt(1 - (kept**2).sum() / result.getCovariance()[0, 0])
    assert 0.8 * tolerance < lost <= tolerance


def test_many_inputs_in_any_order(build, terms, indices):
    law = ot.JointDistribution([ot.Uniform(0, 1 + i) for i in range(40)])
    order = np.random.default_rng(0).permutation(40).tolist()
    basis = otslra.ProductBasis(
        [polynomial_basis(law.getMarginal(i), 6) for i in order], [[i] for i in order]
    )
    result = build(law, [(basis, terms(basis, np.random.default_rng(0), 0, 0, 0))])
    chaos, x = result.getFunctionalChaosResult(), result.getInputSample()
    assert_allclose(chaos.getMetaModel()(x), result.truth(x))
    sobol = ot.FunctionalChaosSobolIndices(chaos)
    assert_allclose([sobol.getSobolIndex(i) for i in (0, 17, 39)], indices(result)[0, [0, 17, 39]])


def test_a_constant_has_one_term(polynomial, law):
    result = polynomial(law, (0,))
    assert_allclose(result.getFunctionalChaosResult().getCoefficients(), [result.getMean()])


def test_refusals(polynomial, every_basis, law, resource_map):
    with pytest.raises(ValueError, match="needs polynomial bases"):
        every_basis.getFunctionalChaosResult()
    with pytest.raises(ValueError, match="independent inputs"):
        polynomial(ot.ClaytonCopula(2.0)).getFunctionalChaosResult()
    with pytest.raises(ValueError, match="tolerance must be between"):
        polynomial(law).getFunctionalChaosResult(-1)
    with pytest.raises(ValueError, match=r"more than 50000 terms.*larger tolerance"):
        polynomial(ot.Normal(30), counts=(2, 0, 0)).getFunctionalChaosResult(0)
    resource_map.SetAsUnsignedInteger("LowRankResult-MaximumChaosSize", 10)
    with pytest.raises(ValueError, match="more than 10 terms"):
        polynomial(law).getFunctionalChaosResult()


def tame_basis(laws, degree):
    variables = [replace(choose_transform(law), reach=3.0) for law in laws]
    return otslra.ProductBasis([polynomials_in(*pair, degree) for pair in zip(laws, variables, strict=True)])


@pytest.mark.parametrize("scale", [IDENTITY, Scale("log", 2.0, -3.0), Scale("sqrt", 1.0, 2.0)])
def test_tame_variables_and_scaled_outputs(build, terms, scale):
    laws = [ot.Normal(2, 3), ot.LogNormal(0, 0.3), ot.Student(3.0)]
    basis = tame_basis(laws, 2)
    tensor = terms(basis, np.random.default_rng(0)).scaled(0.02)
    result = build(ot.JointDistribution(laws), [(basis, tensor)], scales=[scale], offsets=[4])
    chaos, x = result.getFunctionalChaosResult(), result.getInputSample()
    assert_allclose(chaos.getMetaModel()(x), result.truth(x), atol=1e-5 * result.getStandardDeviation()[0])
    assert_allclose(chaos.getMetaModel().gradient(x[0]), result.getMetaModel().gradient(x[0]), atol=1e-4)
    t = chaos.getTransformation()(x)
    assert_allclose(chaos.getInverseTransformation()(t), x, atol=1e-10)
    assert_allclose(ot.FunctionalChaosRandomVector(chaos).getCovariance(), result.getCovariance())
    assert_allclose(chaos.getOrthogonalBasis().build(1)(t), chaos.getReducedBasis()[1](t), atol=1e-4)


def test_outputs_in_different_variables(build, terms):
    law = ot.Uniform(1, 2)
    bases = [otslra.ProductBasis([polynomial_basis(law, 2, kind)]) for kind in ("log", None)]
    result = build(law, [(each, terms(each, np.random.default_rng(0))) for each in bases])
    x = result.getInputSample()
    assert_allclose(result.getFunctionalChaosResult().getMetaModel()(x), result.truth(x), atol=1e-5)


def test_other_bases_are_approximated_within_the_error_told(build, terms):
    marginals = [ot.Uniform(0, 2), ot.Normal()]
    kinked = otslra.PiecewisePolynomialBasis(marginals[0], 2, 2)
    basis = otslra.ProductBasis(
        [kinked, otslra.FunctionBasis(ot.FourierSeriesFactory(), 3)._adapted(marginals[1])]
    )
    result = build(ot.JointDistribution(marginals), [(basis, terms(basis, np.random.default_rng(0)))])
    with pytest.warns(otslra.OtslraWarning, match="only within") as caught:
        chaos = result.getFunctionalChaosResult()
    x = result.getDistribution().getSample(2000)
    error = (np.array(chaos.getMetaModel()(x)) - result.truth(x)).std() / result.getStandardDeviation()[0]
    told = float(str(caught[0].message).split()[6])
    assert told / 3 < error < told < 0.5


@pytest.mark.parametrize("marginal", [ot.Binomial(40, 0.5), ot.Binomial(30, 0.1)])
def test_polynomials_that_powers_cannot_hold_are_left_out_and_told(build, terms, marginal):
    basis = otslra.ProductBasis([otslra.CategoricalBasis(marginal)])
    result = build(marginal, [(basis, terms(basis, np.random.default_rng(0)))])
    with pytest.warns(otslra.OtslraWarning, match="only within") as caught:
        chaos = result.getFunctionalChaosResult()
    x, weights = marginal.getSupport(), np.array(marginal.getProbabilities())
    error = np.sqrt(weights @ (np.array(chaos.getMetaModel()(x)) - result.truth(x))[:, 0] ** 2)
    assert error / result.getStandardDeviation()[0] < float(str(caught[0].message).split()[6])


def test_a_tolerance_out_of_reach_is_told(build, terms):
    bases = [tame_basis([ot.Normal()], 8), otslra.ProductBasis([polynomial_basis(ot.Normal(), 8)])]
    result = build(ot.Normal(), [(each, terms(each, np.random.default_rng(0))) for each in bases])
    with pytest.raises(ValueError, match=r"No chaos expansion was found within.*larger tolerance"):
        result.getFunctionalChaosResult(1e-6)
    with pytest.warns(otslra.OtslraWarning, match="only within") as caught:
        chaos = result.getFunctionalChaosResult()
    x = ot.Normal().getSample(2000)
    errors = (np.array(chaos.getMetaModel()(x)) - result.truth(x)).std(axis=0) / result.getStandardDeviation()
    assert errors.max() < float(str(caught[0].message).split()[6]) < 0.1


@pytest.mark.parametrize("degree", [6, 11, 13, 15, 17])
def test_a_high_degree_in_50_inputs_is_right_or_refused(build, degree):
    basis = otslra.ProductBasis([polynomial_basis(ot.Uniform(), p) for p in [0] * 49 + [degree]])
    factors = (*[np.ones((1, 1))] * 49, np.eye(degree + 1)[-1:])
    tensor = CanonicalTensor(np.ones(1), factors, np.zeros(1, int))
    try:
        chaos = build(ot.JointDistribution([ot.Uniform()] * 50), [(basis, tensor)]).getFunctionalChaosResult()
    except ValueError as error:
        assert degree > 6
        assert "cannot enumerate" in str(error)
    else:
        assert ot.FunctionalChaosSobolIndices(chaos).getSobolIndex(49) == 1


def test_the_export_does_not_pass_for_plain_least_squares(polynomial, law):
    chaos = polynomial(law, (1,)).getFunctionalChaosResult()
    assert not chaos.isLeastSquares()
    assert chaos.involvesModelSelection()


def test_a_tolerance_that_splines_cannot_meet_is_only_a_warning():
    x = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    y = 1 / (1 + 20 * (x[:, 0] - 0.3 * x[:, 1]) ** 2)
    algorithm = otslra.SparseLowRankAlgorithm(x, y, ot.JointDistribution([ot.Uniform()] * 2))
    algorithm.setFoldsNumber(0)
    algorithm.run()
    result = algorithm.getResult()
    with pytest.warns(otslra.OtslraWarning, match="only within") as caught:
        chaos = result.getFunctionalChaosResult(1e-12)
    new = result.getDistribution().getSample(2000)
    gaps = np.array(chaos.getMetaModel()(new)) - result.getMetaModel()(new)
    assert gaps.std() / result.getStandardDeviation()[0] < float(str(caught[0].message).split()[6])
