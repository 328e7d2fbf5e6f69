"""Piecewise polynomials and multiwavelets."""

from itertools import pairwise

import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

from otslra.bases._piecewise import PiecewisePolynomialBasis
from otslra.bases._wavelet import MultiwaveletBasis

# Each law, scipy's, and the variable of its polynomials.
LAWS = {
    "uniform": (ot.Uniform(-4.0, 4.0), stats.uniform(-4, 8), lambda x: x),
    "normal": (ot.Normal(1e9, 1e8), stats.norm(1e9, 1e8), lambda x: x / 1e8 - 10),
    "lognormal": (ot.LogNormal(), stats.lognorm(1), np.log),
    "gamma": (ot.Gamma(0.5, 1.0), stats.gamma(0.5), lambda x: x),
}


def rule(law, count):
    """The tanh-sinh rule on each of ``count`` equally likely intervals, kept clear of the breaks."""
    s = np.arange(-5, 5, 1 / 32)
    below, above = special.expit(np.pi * np.sinh(s)), special.expit(-np.pi * np.sinh(s))
    x = []
    for a, b in pairwise(np.linspace(0, 1, count + 1)):
        x.append(law.ppf(a + np.maximum(below[s < 0] / count, 1e-14 * (a > 0))))
        x.append(law.isf(1 - b + np.maximum(above[s >= 0] / count, 1e-14 * (b < 1))))
    return np.concatenate(x), np.tile(np.pi * np.cosh(s) * below * above / 32 / count, count)


def weighted(basis, x, w):
    return np.array(basis(x)).T * np.sqrt(w)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("degree", "count"), [(0, 5), (2, 1), (5, 6), (10, 6)])
def test_piecewise_polynomials_are_orthonormal_and_local(name, degree, count):
    marginal, law, _ = LAWS[name]
    values = weighted(PiecewisePolynomialBasis(marginal, degree, count), *rule(law, count))
    np.testing.assert_allclose(values @ values.T, np.eye((degree + 1) * count), atol=1e-10)
    lives = values.reshape(count, degree + 1, count, -1).any(axis=(1, 3))
    assert np.array_equal(lives, np.eye(count))


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("degree", "level"), [(0, 3), (3, 0), (4, 3), (1, 7)])
def test_wavelets_are_orthonormal_and_span_the_piecewise_polynomials(name, degree, level):
    marginal, law, _ = LAWS[name]
    x, w = rule(law, 2**level)
    basis = MultiwaveletBasis(marginal, degree, level)
    wavelets, identity = weighted(basis, x, w), np.eye((degree + 1) * 2**level)
    np.testing.assert_allclose(wavelets @ wavelets.T, identity, atol=1e-10)
    change = wavelets @ weighted(PiecewisePolynomialBasis(marginal, degree, 2**level), x, w).T
    np.testing.assert_allclose(change @ change.T, identity, atol=1e-10)


@pytest.mark.parametrize("name", LAWS)
def test_wavelets_have_alperts_vanishing_moments(name):
    marginal, law, variable = LAWS[name]
    x, w = rule(law, 4)
    powers = variable(x) ** np.arange(8)[:, None] * np.sqrt(w)
    powers /= np.linalg.norm(powers, axis=1, keepdims=True)
    moments = (weighted(MultiwaveletBasis(marginal, 3, 2), x, w) @ powers.T).reshape(4, 4, 8)
    for j in range(4):
        assert np.abs(moments[1:, j, : 4 + j]).max() < 1e-11
        assert abs(moments[1, j, 4 + j]) > 1e-8  # the next one is far above rounding


def test_degree_zero_gives_haars_wavelets():
    x = (np.arange(16) + 0.5) / 16
    haar = np.array([[ot.HaarWaveletFactory().build(j)(point) for j in range(8)] for point in x])
    values = np.array(MultiwaveletBasis(ot.Uniform(0.0, 1.0), 0, 3)(x))
    np.testing.assert_allclose(np.abs(values.T @ haar) / 16, np.eye(8), atol=1e-13)


def test_end_points_and_breaks_belong_to_a_piece():
    basis = PiecewisePolynomialBasis(ot.Uniform(0.0, 1.0), 1, [0.25])
    left, right = np.array([1, np.sqrt(3)]) * 2, np.array([1, np.sqrt(3)]) / np.sqrt(0.75)
    expected = [[*left * [1, -1], 0, 0], [0, 0, *right * [1, -1]], [0, 0, *right], [0, 0, *right * [1, 3]]]
    np.testing.assert_allclose(basis([0.0, 0.25, 1.0, 1.75]), expected, atol=1e-13)


def test_break_points_may_include_the_ends_of_the_support():
    x = np.linspace(0, 1, 8)
    expected = PiecewisePolynomialBasis(ot.Uniform(0.0, 1.0), 2, np.int64(4))(x)
    for breaks in [0.25, 0.5, 0.75], np.linspace(0, 1, 5), ot.Point([0.0, 0.25, 0.5, 0.75]):
        np.testing.assert_allclose(PiecewisePolynomialBasis(ot.Uniform(0.0, 1.0), 2, breaks)(x), expected)
    assert PiecewisePolynomialBasis(ot.Normal(), 2, [-np.inf, 0.0, np.inf]).getSize() == 6


def test_the_hierarchy_starts_with_the_line_the_hinge_and_the_step():
    basis = PiecewisePolynomialBasis(ot.Normal(), 3, [0.0])
    x, w = rule(stats.norm(), 2)
    rotation, levels = basis._hierarchy()
    functions = np.array([x**0, x, abs(x), x >= 0, x**2, x * abs(x), x**3, abs(x) ** 3]) * np.sqrt(w)
    coefficients = functions @ (rotation @ weighted(basis, x, w)).T
    assert np.abs(np.triu(coefficients, 1)).max() < 1e-11
    assert levels.tolist() == [0, 1, 2, 3, 3, 4, 4, 5]


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (PiecewisePolynomialBasis, (ot.Poisson(), 1, 2), "must be continuous"),
        (PiecewisePolynomialBasis, (ot.Uniform(), 1, 0), "intervals must be at least 1"),
        (PiecewisePolynomialBasis, (ot.Uniform(), 1, 10**12), "limit of 2048"),
        (PiecewisePolynomialBasis, (ot.Uniform(), 1, [0.5, 0.1]), "increasing order"),
        (PiecewisePolynomialBasis, (ot.Uniform(), 1, [3.0]), "outside the support"),
        (PiecewisePolynomialBasis, (ot.Uniform(), 1, [np.nan]), "NaN"),
        (PiecewisePolynomialBasis, (ot.Normal(), 1, [60.0]), "too unlikely"),
        (PiecewisePolynomialBasis, (ot.Uniform(), 3, [0.5, 0.5 + 1e-14]), "too narrow"),
        (MultiwaveletBasis, (ot.Uniform(), 1, 10**12), "level must be between 0 and 11"),
        (MultiwaveletBasis, (ot.Uniform(), 4, 10), "limit of 2048"),
    ],
)
def test_bad_arguments(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(*arguments)
