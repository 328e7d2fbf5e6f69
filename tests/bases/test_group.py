"""Groups of inputs: their blocks, their integration rules and their bases."""

import numpy as np
import openturns as ot
import pytest
from scipy import special

from otslra.bases._group import GroupBasis
from otslra.bases._polynomial import PolynomialBasis
from otslra.distributions._cubature import integration_rule
from otslra.distributions._inference import infer_distribution
from otslra.distributions._structure import (
    class_name,
    finite_distribution,
    independent_blocks,
    marginals,
    support,
)


def correlation(dimension, *pairs):
    matrix = ot.CorrelationMatrix(dimension)
    for i, j in pairs:
        matrix[i, j] = 0.4
    return matrix


def normal(dimension, *pairs):
    return ot.Normal([0.0] * dimension, [1.0] * dimension, correlation(dimension, *pairs))


def uniforms(copula):
    return ot.JointDistribution([ot.Uniform(0.0, 1.0)] * copula.getDimension(), copula)


def tensor_rule(nodes, weights, dimension):
    index = np.indices((len(nodes),) * dimension).reshape(dimension, -1).T
    return nodes[index], (weights / weights.sum())[index].prod(axis=1)


def assert_orthonormal(basis, x, w, tolerance=1e-10):
    values = np.array(basis(x)).T * np.sqrt(w)
    np.testing.assert_allclose(values @ values.T, np.eye(basis.getSize()), atol=tolerance)


BLOCKS = ot.BlockIndependentCopula([ot.FrankCopula(2.0), ot.IndependentCopula(2), ot.ClaytonCopula(1.0)])


@pytest.mark.parametrize(
    ("distribution", "blocks"),
    [
        (ot.Normal(2), [(0,), (1,)]),
        (normal(5, (0, 3), (2, 4)), [(0, 3), (1,), (2, 4)]),
        (uniforms(ot.NormalCopula(correlation(4, (0, 2), (2, 3)))), [(0, 2, 3), (1,)]),
        (uniforms(BLOCKS), [(0, 1), (2,), (3,), (4, 5)]),
        (uniforms(BLOCKS).getMarginal([4, 0, 5]), [(0, 2), (1,)]),
        (ot.BlockIndependentDistribution([ot.Normal(), ot.Dirichlet([1.0, 2.0, 3.0])]), [(0,), (1, 2)]),
        (ot.TruncatedDistribution(ot.Normal(2), ot.Interval(2)), [(0,), (1,)]),
        (ot.Student(5.0, 2), [(0, 1)]),  # uncorrelated, yet dependent
    ],
)
def test_independent_blocks(distribution, blocks):
    assert independent_blocks(distribution) == blocks


@pytest.mark.parametrize(
    ("dimension", "tolerance"), [(1, 1e-12), (2, 1e-12), (3, 1e-12), (4, 1e-12), (6, 2e-3)]
)
def test_integration_of_correlated_lognormal_inputs(dimension, tolerance):
    matrix = correlation(dimension, *((i, i + 1) for i in range(dimension - 1)))
    law = ot.JointDistribution([ot.LogNormal(0.0, 0.2)] * dimension, ot.NormalCopula(matrix))
    ot.RandomGenerator.SetSeed(1)
    x, w = integration_rule(law)
    assert w @ x.prod(axis=1) == pytest.approx(np.exp(0.02 * np.sum(matrix)), rel=tolerance)
    following = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(1)
    assert following == ot.RandomGenerator.Generate()


def test_integration_of_laws_with_no_normal_copula():
    x, w = integration_rule(ot.Dirichlet([2.0, 3.0, 4.0]))
    assert w @ x.prod(axis=1) == pytest.approx(6 / 90, rel=1e-9)
    x, w = integration_rule(ot.Mixture([ot.Normal(2), ot.Normal([2.0, 3.0], [1.0, 1.0])], [0.75, 0.25]))
    assert w @ x.prod(axis=1) == pytest.approx(1.5, rel=1e-12)
    x, w = integration_rule(
        ot.JointDistribution([ot.Bernoulli(0.5)] * 2, ot.NormalCopula(correlation(2, (0, 1))))
    )
    assert w @ x.prod(axis=1) == pytest.approx(0.25 + np.arcsin(0.4) / (2 * np.pi), abs=3e-4)


@pytest.mark.parametrize("pairs", [(), ((0, 1), (1, 2)), ((0, 2),), ((0, 2), (1, 3))])
def test_orthonormal_for_normal_groups(pairs):
    basis = GroupBasis(normal(4, *pairs), 4)
    z, w = tensor_rule(*special.roots_hermitenorm(5), 4)
    assert basis.getSize() == 70
    assert_orthonormal(basis, z @ np.linalg.cholesky(np.array(correlation(4, *pairs))).T, w)


@pytest.mark.parametrize("copula", [ot.FrankCopula(4.0), ot.FarlieGumbelMorgensternCopula(0.7)])
def test_orthonormal_against_the_copulas_density(copula):
    x, w = tensor_rule(*special.roots_sh_legendre(40), 2)
    assert_orthonormal(GroupBasis(uniforms(copula), 5), x, w * np.ravel(copula.computePDF(x)), 1e-9)


def test_a_finite_group_has_as_many_functions_as_points():
    x, w = np.array([[0.0, 0.0], [1.0, 1.0], [2.0, 2.0], [0.0, 1.0]]), np.array([0.1, 0.2, 0.3, 0.4])
    basis = GroupBasis(finite_distribution(x, w), 4)
    assert basis.getSize() == 4
    assert_orthonormal(basis, x, w)


def test_a_huge_group_is_refused():
    with pytest.raises(ValueError, match="limit of 2048"):
        GroupBasis(ot.Normal(50), 50)


def test_supports():
    assert support(ot.Uniform(1.0, 2.0)) == (1, 2)
    assert support(ot.Normal()) == (-np.inf, np.inf)
    assert support(ot.Mixture([ot.Uniform(), ot.Exponential()])) == (-1, np.inf)


def test_inferred_marginals_suit_their_columns():
    rng, size = np.random.default_rng(0), 400
    columns = {
        "Dirac": np.full(size, 3.0),
        class_name(finite_distribution(np.zeros(1), np.ones(1))): rng.integers(3, size=size),
        "Uniform": rng.uniform(1e9, 2e9, size),
        "Normal": rng.normal(0, 1e-10, size),
        "LogNormal": rng.lognormal(size=size),
        "Histogram": rng.normal(size=size) + 10 * rng.integers(2, size=size),
    }
    x = np.column_stack(list(columns.values()))
    laws = marginals(infer_distribution(x))
    assert [class_name(law) for law in laws] == list(columns)
    for law, column in zip(laws, x.T, strict=True):
        assert np.min(law.computePDF(column[:, None])) > 0
        assert abs(law.getMean()[0] - column.mean()) <= 0.1 * column.std()
        assert law.getStandardDeviation()[0] == pytest.approx(column.std(), rel=0.25)
    assert [PolynomialBasis(law, 5).getSize() for law in laws] == [1, 3, 6, 6, 6, 6]


@pytest.mark.parametrize("dimension", [2, 5])
def test_a_student_copula_is_integrated(dimension):
    correlation = ot.CorrelationMatrix(dimension)
    correlation[0, 1] = 0.5
    law = ot.JointDistribution([ot.Student(10.0)] * dimension, ot.StudentCopula(10.0, correlation))
    x, w = integration_rule(law)
    np.testing.assert_allclose((x.T * w) @ x, 1.25 * np.array(correlation), atol=5e-3)
    assert w @ (x[:, 0] * x[:, 1]) ** 2 == pytest.approx(1.5 * 100 / 48, rel=0.03)
