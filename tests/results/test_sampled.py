"""Indices of single inputs that are dependent, against closed forms and quadratures."""

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.distributions._structure import finite_distribution
from otslra.statistics._sampled import IndexDesign, sobol_errors, sobol_indices
from otslra.tensor._canonical import CanonicalTensor, Kind


def sampled(law, function, size=2**15):
    law = ot.Distribution(law)
    values = function(IndexDesign(law, size).points)[None]
    return np.array(sobol_indices(values, law.getDimension()))[:, 0]


def monomials(build, law, terms):
    """The result of a sum of products of inputs."""
    laws = [law.getMarginal(k) for k in range(law.getDimension())]
    factors = [
        np.array(
            [[each.getMean()[0], each.getStandardDeviation()[0]] if k in t else [1.0, 0.0] for t in terms]
        )
        for k, each in enumerate(laws)
    ]
    tensor = CanonicalTensor(np.ones(len(terms)), tuple(factors), np.array([Kind.PRODUCT] * len(terms)))
    basis = otslra.ProductBasis([otslra.PolynomialBasis(each, 1) for each in laws])
    return build(law, [(basis, tensor)], error=1e-12)


def on_table(weights, y):
    """Both indices of each of two inputs, from their joint probabilities."""
    weights = weights / weights.sum()
    y = y - np.sum(weights * y)
    first = np.array([np.sum(np.sum(weights * y, a) ** 2 / weights.sum(a)) for a in (1, 0)]) / np.sum(
        weights * y**2
    )
    return np.array([first, 1 - first[::-1]])


@pytest.mark.parametrize(
    ("covariance", "terms", "truth"),
    [
        (
            [[1, 0, 0], [0, 1, 1.8], [0, 1.8, 4]],
            [[0], [1], [2]],
            np.array([[1, 7.84, 8.41], [1, 0.19, 0.76], [1, 4.015, 4.585]]) / 9.6,
        ),
        (
            [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]],
            [[0], [1, 2]],
            np.array([[24, 0, 6], [18, 24, 18], [22, 13, 13]]) / 48,
        ),
    ],
)
def test_closed_forms_for_normal_inputs(build, indices, covariance, terms, truth):
    result = monomials(build, ot.Normal([0.0] * 3, ot.CovarianceMatrix(covariance)), terms)
    sobol = otslra.LowRankSobolIndices(result)
    assert_allclose([*indices(result), sobol.getShapleyEffects()], truth, atol=0.003)
    assert_allclose(sobol.getAggregatedTotalOrderIndices(), truth[1], atol=0.003)
    methods = (
        sobol.getFirstOrderIndicesInterval,
        sobol.getTotalOrderIndicesInterval,
        sobol.getShapleyEffectsInterval,
    )
    for method, values in zip(methods, truth, strict=True):
        interval = method(confidenceLevel=0.9999)
        low, high = np.array(interval.getLowerBound()), np.array(interval.getUpperBound())
        assert np.all((low - 2e-5 <= values) & (values <= high + 2e-5) & (high - low < 0.02))
    assert "sampling error" in str(sobol) and "can exceed the total" in str(sobol)
    assert "can exceed the total" in sobol.draw().getXTitle()


@pytest.mark.parametrize(
    "copula",
    [ot.ClaytonCopula(3.0), ot.StudentCopula(4.0, ot.CorrelationMatrix([[1, -0.5], [-0.5, 1]]))],
    ids=["Clayton", "Student"],
)
def test_other_copulas_by_brute_force(copula):
    def function(x):
        return x[:, 0] * (1 + x[:, 1] ** 2) + np.exp(x[:, 1]) * x[:, 1]

    middles = (np.arange(400) + 0.5) / 400
    grid = np.stack(np.meshgrid(middles, middles, indexing="ij"), -1).reshape(-1, 2)
    truth = on_table(np.reshape(copula.computePDF(grid), (400, 400)), function(grid).reshape(400, 400))
    assert_allclose(
        sampled(ot.JointDistribution([ot.Uniform(0, 1)] * 2, copula), function), truth, atol=0.005
    )


def test_a_law_known_only_by_its_samples():
    """Two clusters, in each of which the inputs are independent: the first input tells which."""
    parts = [
        ot.JointDistribution([ot.Uniform(a, a + 1), ot.Uniform(b, b + 1)]) for a, b in ((0, 0), (1, 0.5))
    ]
    middles = (np.arange(120) + 0.5) / 60, (np.arange(90) + 0.5) / 60
    grid = np.stack(np.meshgrid(*middles, indexing="ij"), -1).reshape(-1, 2)
    truth = on_table(
        np.reshape(ot.Mixture(parts).computePDF(grid), (120, 90)), grid.prod(axis=1).reshape(120, 90)
    )
    assert_allclose(sampled(ot.Mixture(parts), lambda x: x.prod(axis=1)), truth, atol=0.005)


def test_discrete_inputs_tell_only_their_levels():
    laws = [ot.Bernoulli(0.3), finite_distribution(np.arange(3.0), np.array([0.2, 0.5, 0.3]))]
    law = ot.JointDistribution(laws, ot.NormalCopula(ot.CorrelationMatrix([[1, 0.8], [0.8, 1]])))
    grid = np.array([[a, b] for a in range(2) for b in range(3)], dtype=float)
    cumulated = np.pad(np.reshape(law.computeCDF(grid), (2, 3)), ((1, 0), (1, 0)))
    truth = on_table(np.diff(np.diff(cumulated), axis=0), (grid @ [2, -1]).reshape(2, 3))
    assert_allclose(sampled(law, lambda x: x @ [2, -1], 2**17), truth, atol=0.01)


def test_many_functions_of_independent_inputs_at_once():
    design = IndexDesign(ot.Distribution(ot.JointDistribution([ot.Uniform()] * 3)), 2**13)
    x = design.points
    np.testing.assert_array_equal(x, IndexDesign(design.pairs, 2**13).points)
    values = np.array([1e200 * (2 + x[:, 0]) * (1 + x[:, 1] / 2), 1e9 + x[:, 2], np.full(len(x), 3.0)])
    first, total = sobol_indices(values, 3)
    assert_allclose(first, [[0.48, 0.48, 0], [0, 0, 1], [0, 0, 0]], atol=0.003)
    assert_allclose(total, [[0.52, 0.52, 0], [0, 0, 1], [0, 0, 0]], atol=0.003)
    assert 0 < sobol_errors(values, 3).max() < 0.003
