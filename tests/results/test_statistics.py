"""Moments and indices against their definitions, computed on a full grid of Gauss points."""

import itertools
import math
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import otslra
from otslra.bases._polynomial import polynomial_basis
from otslra.tensor._canonical import CanonicalTensor, Kind, concatenate, constant_tensor
from otslra.tensor._scale import IDENTITY, Scale


def subsets(items):
    items = list(items)
    return [u for size in range(len(items) + 1) for u in itertools.combinations(items, size)]


def legendre(low, high, size=7):
    t, w = np.polynomial.legendre.leggauss(size)
    return (low + (high - low) * (t + 1) / 2)[:, None], w / 2


def hermite(mean, sigma, size=7):
    t, w = np.polynomial.hermite_e.hermegauss(size)
    return (mean + sigma * t)[:, None], w / w.sum()


def rules_of_law(size=7):
    t, w = hermite(0.1, 0.3, size)
    return [legendre(1, 3), hermite(2, 0.5), (np.exp(t), w), legendre(-1, 1)]


class Grid:
    """The ANOVA of a function, from one rule per block."""

    def __init__(self, function, rules):
        shape = [len(w) for _, w in rules]
        places = np.indices(shape).reshape(len(shape), -1)
        self.values = function(np.hstack([x[i] for (x, _), i in zip(rules, places, strict=True)]))
        self.weights = np.prod([w[i] for (_, w), i in zip(rules, places, strict=True)], axis=0)
        self.mean = self.weights @ self.values
        centred = self.values - self.mean
        self.covariance = (centred.T * self.weights) @ centred
        self.closed, w = {}, self.weights.reshape(*shape, 1)
        for u in subsets(range(len(shape))):
            others = tuple(set(range(len(shape))) - set(u))
            sums, masses = (centred.reshape(*shape, -1) * w).sum(others), w.sum(others)
            variance = (sums**2 / masses).reshape(-1, len(self.mean)).sum(axis=0)
            self.closed[u] = variance / np.diag(self.covariance)
        self.alone = {
            u: sum((-1) ** (len(u) - len(v)) * self.closed[v] for v in subsets(u)) for u in self.closed
        }

    def check(self, result, tolerance=1e-10):
        assert_allclose(result.getMean(), self.mean, rtol=tolerance)
        assert_allclose(result.getCovariance(), self.covariance, rtol=10 * tolerance)
        assert_allclose(result.getStandardDeviation(), np.diag(self.covariance) ** 0.5, rtol=tolerance)
        sobol = otslra.LowRankSobolIndices(result)
        blocks, alone = sobol.getBlocks(), self.alone
        for output in range(len(self.mean)):
            for u in list(alone)[1:]:
                inputs = [i for b in u for i in blocks[b]]
                expected = {
                    sobol.getSobolIndex: alone[u],
                    sobol.getSobolTotalIndex: sum(alone[v] for v in alone if set(u) <= set(v)),
                    sobol.getSobolGroupedIndex: self.closed[u],
                    sobol.getSobolGroupedTotalIndex: sum(alone[v] for v in alone if set(u) & set(v)),
                }
                for method, value in expected.items():
                    assert method(inputs, output) == pytest.approx(value[output], abs=tolerance)
            shapley = [sum(alone[v][output] / len(v) for v in alone if b in v) for b in range(len(blocks))]
            assert_allclose(sobol.getBlockShapleyEffects(output), shapley, atol=tolerance)


@pytest.mark.parametrize("mixing", [None, np.array([[1.0, 2], [0, 1e-3], [-3, 0.5]])])
def test_independent_inputs(polynomial, law, mixing):
    result = polynomial(law, (4, 2), mixing=mixing)
    grid = Grid(result.truth, rules_of_law())
    grid.check(result)
    sobol, shares = otslra.LowRankSobolIndices(result), np.diag(grid.covariance) / np.trace(grid.covariance)
    total = [1 - grid.closed[tuple(j for j in range(4) if j != i)] @ shares for i in range(4)]
    assert_allclose(sobol.getAggregatedFirstOrderIndices(), [grid.closed[i,] @ shares for i in range(4)])
    assert_allclose(sobol.getAggregatedTotalOrderIndices(), total)
    ranked = sorted((u for u in grid.alone if len(u) > 1), key=lambda u: -grid.alone[u][1])
    for number in (1, 4, 30):
        found = sobol.getLargestInteractions(number, 1)
        assert [tuple(u) for u, _ in found] == ranked[:number]
        assert_allclose(
            [value for _, value in found], [grid.alone[u][1] for u in ranked[:number]], atol=1e-12
        )


def test_more_terms_than_one_tile(polynomial, law):
    result = polynomial(law, (2,), counts=(2, 200, 100))
    Grid(result.truth, rules_of_law()).check(result)


def test_outputs_on_different_kinds_of_basis(build, terms):
    laws, rng = [ot.Uniform(1, 3), ot.Uniform()], np.random.default_rng(0)
    first = otslra.ProductBasis(
        [polynomial_basis(laws[0], 3, "log"), otslra.MultiwaveletBasis(laws[1], 1, 1)]
    )
    second = otslra.ProductBasis(
        [polynomial_basis(laws[0], 2), otslra.PiecewisePolynomialBasis(laws[1], 2, 2)]
    )
    result = build(ot.JointDistribution(laws), [(each, terms(each, rng)) for each in (first, second)])
    (left, w), (right, _) = legendre(-1, 0), legendre(0, 1)
    Grid(result.truth, [legendre(1, 3, 30), (np.vstack([left, right]), np.tile(w / 2, 2))]).check(result)


def dependent_law():
    correlation = ot.CorrelationMatrix(4)
    correlation[1, 2] = 0.7
    laws = [ot.Uniform(1, 3), ot.Normal(2, 0.5), ot.LogNormal(0.1, 0.3), ot.Uniform()]
    return ot.JointDistribution(laws, ot.NormalCopula(correlation))


def dependent_rules():
    t, w = hermite(0, 1, 9)
    a, b = np.repeat(t, len(w)), np.tile(t[:, 0], len(w))
    pair = np.column_stack([2 + 0.5 * a, np.exp(0.1 + 0.3 * (0.7 * a + math.sqrt(0.51) * b))])
    return [legendre(1, 3), (pair, np.outer(w, w).ravel()), legendre(-1, 1)]


@pytest.mark.parametrize("counts", [(2, 3, 2), (2, 30, 2), (1, 0, 0)])
def test_dependent_inputs(polynomial, counts):
    result = polynomial(dependent_law(), (3, 2), counts=counts)
    assert otslra.LowRankSobolIndices(result).getBlocks() == [[0], [1, 2], [3]]
    Grid(result.truth, dependent_rules()).check(result, 1e-9)


def test_dependent_inputs_in_one_group(build, terms):
    law = dependent_law()
    bases = [
        otslra.GroupBasis(law.getMarginal([2, 1]), 2),
        *(polynomial_basis(law.getMarginal(i), 2) for i in (3, 0)),
    ]
    basis = otslra.ProductBasis(bases, [[2, 1], [3], [0]])
    result = build(law, [(basis, terms(basis, np.random.default_rng(0)))])
    Grid(result.truth, dependent_rules()).check(result, 1e-9)


@pytest.mark.parametrize(("dimension", "tolerance"), [(2, 1e-9), (3, 2e-3)])
def test_jumps_in_dependent_inputs(build, dimension, tolerance):
    """The indicator of the positive orthant, whose probability is known for a normal copula."""
    correlation = ot.CorrelationMatrix((0.6 + 0.4 * np.eye(dimension)).tolist())
    law = ot.JointDistribution([ot.Uniform()] * dimension, ot.NormalCopula(correlation))
    steps = otslra.PiecewisePolynomialBasis(ot.Uniform(), 0, 2)
    factor = np.array([[0, 1]]) * steps._constant
    tensor = CanonicalTensor(np.ones(1), (factor,) * dimension, np.array([Kind.PRODUCT]))
    result = build(law, [(otslra.ProductBasis([steps] * dimension), tensor)])
    p = 2.0**-dimension + math.asin(0.6) / math.pi * {2: 1 / 2, 3: 3 / 4}[dimension]
    assert_allclose([result.getMean()[0], result.getCovariance()[0, 0]], [p, p * (1 - p)], rtol=tolerance)


def test_a_set_that_cuts_a_block_is_refused(polynomial):
    result = polynomial(dependent_law())
    sobol = otslra.LowRankSobolIndices(result)
    with pytest.raises(ValueError, match=r"\[1, 2\].*dependent.*getSobolGroupedTotalIndex\(\[0, 1, 2\]\)"):
        sobol.getSobolGroupedTotalIndex([0, 2])
    with pytest.raises(ValueError, match=r"Condition on the inputs \[1, 2\]"):
        result.getConditionalExpectation(2)


def test_conditional_expectation(polynomial):
    result = polynomial(dependent_law(), (3, 2), offsets=[5, 0])
    rules = dependent_rules()
    function = result.getConditionalExpectation([3, 0])
    assert list(function.getInputDescription()) == ["in 3", "in 0"]
    fixed = [(np.array([[1.5]]), np.ones(1)), rules[1], (np.array([[0.3]]), np.ones(1))]
    assert_allclose(function([0.3, 1.5]), Grid(result.truth, fixed).mean)
    assert_allclose(ot.Function(function)([0.3, 1.5]), function([0.3, 1.5]))
    fixed = [rules[0], (np.array([[2.2, 0.9]]), np.ones(1)), rules[2]]
    assert_allclose(result.getConditionalExpectation([2, 1])([0.9, 2.2]), Grid(result.truth, fixed).mean)


@pytest.mark.parametrize("dependent", [False, True])
def test_huge_weights_that_cancel(build, polynomial, terms, law, dependent):
    """Each huge term, real or wave, comes again with the opposite sign and its factors rescaled."""
    law = dependent_law() if dependent else law
    plain = polynomial(law)
    ((basis, tensor),) = plain._model.components
    huge = terms(basis, np.random.default_rng(5), 0, 20, 5).scaled(1e7)

    def rescaled(part):
        return replace(part, weights=-part.weights / 3**4, factors=tuple(3 * each for each in part.factors))

    opposite = replace(rescaled(huge), waves=rescaled(huge.waves))
    result = build(law, [(basis, concatenate([tensor, huge, opposite]))])
    rules = dependent_rules() if dependent else rules_of_law()
    Grid(plain.truth, rules).check(result, 1e-6)
    twice = build(law, [*result._model.components] * 2, np.array([[2.0, -1]]))
    assert_allclose(twice.getCovariance(), plain.getCovariance(), rtol=(2 + 1) ** 2 * 1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e30, 0), (1e-200, 0), (1, 1e12)])
def test_magnitudes_and_offsets(build, polynomial, law, indices, scale, shift):
    plain = polynomial(law)
    ((basis, tensor),) = plain._model.components
    result = build(
        law, [(basis, concatenate([tensor.scaled(scale), constant_tensor(shift, basis._constants)]))]
    )
    assert_allclose(result.getStandardDeviation(), scale * np.array(plain.getStandardDeviation()), rtol=1e-13)
    assert_allclose(indices(result), indices(plain), rtol=1e-12)


def test_an_offset_inside_a_product(build, indices):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Normal(), 1)] * 2)
    tensor = CanonicalTensor(
        np.array([1e8]), (np.array([[1, 1e-8]]), np.array([[1, 2e-8]])), np.array([Kind.PRODUCT])
    )
    result = build(ot.Normal(2), [(basis, tensor)])
    assert_allclose(result.getCovariance(), [[5]], rtol=1e-14)
    assert_allclose(indices(result), [[0.2, 0.8]] * 2, rtol=1e-14)


@pytest.mark.parametrize("mixing", [None, np.zeros((1, 1))])
def test_a_constant_output_has_no_variance_and_no_indices(build, indices, mixing):
    law = dependent_law()
    basis = otslra.ProductBasis([otslra.PiecewisePolynomialBasis(law.getMarginal(i), 1, 3) for i in range(4)])
    for distribution in (law, ot.JointDistribution([law.getMarginal(i) for i in range(4)])):
        result = build(distribution, [(basis, constant_tensor(0.1, basis._constants))], mixing)
        assert result.getStandardDeviation()[0] == 0
        assert result.getMean()[0] == (0.1 if mixing is None else 0)
    sobol = otslra.LowRankSobolIndices(result)
    assert not indices(result).any()
    assert not np.any([sobol.getShapleyEffects(), sobol.getAggregatedTotalOrderIndices()])
    assert sobol.getLargestInteractions() == []


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(0, 3), st.tuples(*[st.integers(0, 3)] * 3))
def test_indices_are_ordered(polynomial, indices, seed, dimension, degree, counts):
    result = polynomial(ot.Normal(dimension), (degree,), seed, counts)
    first, total = indices(result)
    shapley = np.array(otslra.LowRankSobolIndices(result).getShapleyEffects())
    assert ((first >= 0) & (first <= total) & (total <= 1)).all()
    assert ((first - 1e-12 <= shapley) & (shapley <= (first + total) / 2 + 1e-12)).all()
    assert shapley.sum() == pytest.approx(1 if degree else 0, abs=1e-12)


# Outputs fitted on another scale

SCALES = [Scale("log", 1.0, 2.0), Scale("sqrt", -1.0, -0.5), Scale("logit", 3.0, 4.0)]


@pytest.fixture
def scaled(build, terms):
    def make(law, bases, scales, size=0.05, groups=None):
        basis, rng = otslra.ProductBasis(bases, groups), np.random.default_rng(0)
        return build(law, [(basis, terms(basis, rng).scaled(size)) for _ in scales], scales=scales)

    return make


def test_every_scale_beside_the_identity(scaled):
    laws = [ot.Uniform(1, 3), ot.Uniform(), ot.Binomial(3, 0.5)]
    bases = [
        polynomial_basis(laws[0], 3),
        otslra.MultiwaveletBasis(laws[1], 1, 1),
        polynomial_basis(laws[2], 1),
    ]
    result = scaled(ot.JointDistribution(laws), bases, [SCALES[0], IDENTITY, *SCALES[1:]], 0.2)
    (left, w), (right, _) = legendre(-1, 0, 20), legendre(0, 1, 20)
    halves = np.vstack([left, right]), np.tile(w / 2, 2)
    rules = [legendre(1, 3, 50), halves, (np.arange(4.0)[:, None], np.array([1, 3, 3, 1]) / 8)]
    grid = Grid(result.truth, rules)
    grid.check(result, 1e-9)
    errors = [result._statistics.approximation_error(i) for i in range(4)]
    assert errors[1] == 0
    assert max(errors) < 1e-9
    found = otslra.LowRankSobolIndices(result).getLargestInteractions(2)
    assert [tuple(u) for u, _ in found] == sorted(list(grid.alone)[4:], key=lambda u: -grid.alone[u][0])[:2]
    function = result.getConditionalExpectation([2, 0])
    fixed = [(np.array([[1.5]]), np.ones(1)), halves, (np.array([[2.0]]), np.ones(1))]
    for each in (function, ot.Function(function)):
        assert_allclose(each([2, 1.5]), Grid(result.truth, fixed).mean, rtol=1e-8)
    x = result.getInputSample()
    assert_allclose(result.getConditionalExpectation([0, 1, 2])(x), result.truth(x), rtol=1e-13)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_scale_with_dependent_inputs(scaled, grouped):
    law = dependent_law()
    bases = [polynomial_basis(law.getMarginal(i), 1) for i in range(4)]
    if grouped:
        bases[1:3] = [otslra.GroupBasis(law.getMarginal([1, 2]), 1)]
    result, rules = scaled(law, bases, [SCALES[2], SCALES[1], IDENTITY], 0.02), dependent_rules()
    Grid(result.truth, rules).check(result, 1e-6)
    fixed = [rules[0], (np.array([[2.2, 0.9]]), np.ones(1)), rules[2]]
    assert_allclose(
        result.getConditionalExpectation([2, 1])([0.9, 2.2]), Grid(result.truth, fixed).mean, rtol=1e-6
    )


def test_a_scale_with_levels_and_functions_of_a_cdf(scaled):
    laws = [ot.Binomial(3, 0.5), ot.Uniform(0, 3), ot.Uniform(0, 2)]
    bases = [otslra.CategoricalBasis(laws[0])]
    bases += [otslra.FunctionBasis(ot.FourierSeriesFactory(), 3)._adapted(laws[1])]
    bases += [otslra.FunctionBasis(ot.HaarWaveletFactory(), 3)._adapted(laws[2])]
    result = scaled(ot.JointDistribution(laws), bases, SCALES[:2], 0.1)
    quarters = np.arange(0.25, 2, 0.5)[:, None], np.full(4, 0.25)
    rules = [(np.arange(4.0)[:, None], np.array([1, 3, 3, 1]) / 8), legendre(0, 3, 60), quarters]
    Grid(result.truth, rules).check(result, 1e-9)


def exponential(build, law, rows, scale=SCALES[0]):
    """The exponential of a sum over the inputs of polynomials, given by their coefficients."""
    bases = [polynomial_basis(law.getMarginal(i), len(row) - 1) for i, row in enumerate(rows)]
    factors = [np.tile(basis._constant, (len(rows), 1)) for basis in bases]
    for k, row in enumerate(rows):
        factors[k][k] = row
    tensor = CanonicalTensor(np.ones(len(rows)), tuple(factors), np.full(len(rows), Kind.ADDITIVE))
    return build(law, [(otslra.ProductBasis(bases), tensor)], scales=[scale])


@pytest.mark.parametrize(("dimension", "sigma"), [(1, 2.0), (4, 1e-4), (4, 1.5), (30, 1.0)])
def test_a_log_normal_output(build, indices, dimension, sigma):
    squares = np.arange(1, dimension + 1) * sigma**2 / math.comb(dimension + 1, 2)
    result = exponential(build, ot.Normal(dimension), [[0, each] for each in np.sqrt(squares)])
    ot.RandomGenerator.SetSeed(0)
    state, mean, spread = ot.RandomGenerator.GetState(), math.exp(sigma**2 / 2), math.expm1(sigma**2)
    tolerance = 1e-9 if sigma < 2 else 1e-5  # the ceiling is felt, far out
    assert result.getMean()[0] == pytest.approx(1 + 2 * mean, rel=tolerance)
    assert result.getStandardDeviation()[0] == pytest.approx(2 * mean * spread**0.5, rel=tolerance)
    expected = [np.expm1(squares) / spread, -np.expm1(-squares) * (spread + 1) / spread]
    assert_allclose(indices(result), expected, atol=tolerance)
    assert ot.RandomGenerator.GetState().getIndex() == state.getIndex()


def test_a_log_normal_output_of_dependent_inputs(build):
    correlation = np.eye(9)
    for block in ([0, 4], [1, 2, 5], [6, 8]):
        correlation[np.ix_(block, block)] = 0.9 + 0.1 * np.eye(len(block))
    slopes = np.array([2, 0.3, -0.2, 0.1, -2, 0.2, 0.3, 0.2, 0.1])
    law = ot.Normal([0.0] * 9, [1.0] * 9, ot.CorrelationMatrix(correlation.tolist()))
    result, square = exponential(build, law, [[0, each] for each in slopes]), slopes @ correlation @ slopes
    assert result.getCovariance()[0, 0] == pytest.approx(4 * math.exp(square) * math.expm1(square), rel=1e-8)
    part = math.expm1(0.8) / math.expm1(square)
    assert otslra.LowRankSobolIndices(result).getSobolGroupedIndex([0, 4]) == pytest.approx(part, rel=1e-8)


@pytest.mark.filterwarnings("error")
def test_an_explosion_that_nothing_reaches_is_ignored(build):
    result = exponential(build, ot.Normal(2), [[0, 0.5, *[0] * 7, 1e-7], [0, 0.5]])
    assert result.getMean()[0] == pytest.approx(1 + 2 * math.exp(0.25), rel=1e-5)


def test_an_infinite_variance_is_told(build):
    result = exponential(build, ot.Normal(2), [[0, 0.5, *[0] * 7, 0.01], [0, 0.5]])
    with pytest.warns(otslra.OtslraWarning, match="may be infinite.*held at"):
        assert result.getMean()[0] == pytest.approx(1 + 2 * math.exp(0.25), rel=0.05)
    assert result._statistics.approximation_error(0) >= 1


def test_a_poor_train_is_told_with_its_true_error(scaled, monkeypatch):
    monkeypatch.setattr("otslra.statistics._approximation._BUDGET", 1e6)
    law = ot.JointDistribution([ot.Uniform()] * 6)
    result = scaled(law, [polynomial_basis(ot.Uniform(), 3)] * 6, SCALES[2:], 1.0)
    with pytest.warns(otslra.OtslraWarning, match="differs from the metamodel by"):
        held = result._statistics.train(0)
    x = np.array(law.getSample(20_000))
    values = held.origin + held.unit * held.train(a.basis._values(x[:, a.groups]) for a in held.axes)
    y = result.truth(x)[:, 0]
    assert held.error == pytest.approx(np.sqrt(np.mean((values - y) ** 2)) / y.std(), rel=0.25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", SCALES)
def test_a_constant_on_another_scale(build, scale):
    basis = otslra.ProductBasis([polynomial_basis(ot.Normal(), 2)] * 2)
    result = build(ot.Normal(2), [(basis, constant_tensor(0.3, basis._constants))], scales=[scale])
    assert result.getMean()[0] == pytest.approx(scale.to_output(np.array(0.3)), rel=1e-14)
    assert result.getStandardDeviation()[0] == 0


def test_slices_stand_for_the_many_terms_of_a_dependent_block(polynomial, monkeypatch):
    correlation = ot.CorrelationMatrix([[1.0, 0.6, 0.0], [0.6, 1.0, 0.0], [0.0, 0.0, 1.0]])
    distribution = ot.JointDistribution([ot.Uniform()] * 3, ot.NormalCopula(correlation))
    exact = polynomial(distribution, (4, 3), mixing=np.array([[1.0, 2.0], [1.0, -0.5]]))
    rough = otslra.LowRankResult(replace(exact._record, inferred=True))
    expected = exact.getCovariance(), otslra.LowRankSobolIndices(exact).getBlockShapleyEffects(1)
    monkeypatch.setattr("otslra.statistics._blocks._AFFORDABLE", 0.0)
    assert_allclose(rough.getCovariance(), expected[0], rtol=2e-3)
    assert_allclose(otslra.LowRankSobolIndices(rough).getBlockShapleyEffects(1), expected[1], atol=1e-3)
    assert type(rough._statistics.blocks._joined(0)).__name__ == "Sliced"
