"""Polynomial bases, against scipy's distributions and polynomials."""

from itertools import pairwise

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from otslra.bases._polynomial import PolynomialBasis, polynomial_basis


def quantile_rule(law, cuts=()):
    """The tanh-sinh rule in probability, through scipy's quantiles: it shares nothing with the package's."""
    s = np.arange(-5.2, 5.2, 1 / 128)
    below, above = special.expit(np.pi * np.sinh(s)), special.expit(-np.pi * np.sinh(s))
    step = np.pi * np.cosh(s) * below * above / 128
    levels = [0.0, *law.cdf(cuts), 1.0]
    x, w = [], []
    for a, b in pairwise(levels):
        x += [law.ppf(a + (b - a) * below[s < 0]), law.isf(1 - b + (b - a) * above[s >= 0])]
        w.append((b - a) * step)
    return np.concatenate(x), np.concatenate(w)


def gram_error(basis, x, w):
    values = np.array(basis(x)).T * np.sqrt(w)
    return np.abs(values @ values.T - np.eye(basis.getSize())).max()


CONTINUOUS = {
    "uniform": (ot.Uniform(-2.0, 5.0), stats.uniform(-2, 7), ()),
    "normal": (ot.Normal(3.0, 2.0), stats.norm(3, 2), ()),
    "lognormal": (ot.LogNormal(1.0, 0.8), stats.lognorm(0.8, scale=np.e), ()),
    "loguniform": (ot.LogUniform(0.0, 9.0), stats.loguniform(1, np.exp(9)), ()),
    "gumbel": (ot.Gumbel(6e3, 5e4), stats.gumbel_r(5e4, 6e3), ()),
    "weibull": (ot.WeibullMin(2.0, 1.5), stats.weibull_min(1.5, scale=2), ()),
    "heavy weibull": (ot.WeibullMin(2.0, 0.5), stats.weibull_min(0.5, scale=2), ()),
    "beta": (ot.Beta(2.0, 3.0, 1.0, 4.0), stats.beta(2, 3, 1, 3), ()),
    "arcsine": (ot.Beta(0.5, 0.5, 1.0, 2.0), stats.arcsine(1), ()),
    "gamma": (ot.Gamma(2.5, 1e10), stats.gamma(2.5, scale=1e-10), ()),
    "gamma with a pole": (ot.Gamma(0.3, 1e-9), stats.gamma(0.3, scale=1e9), ()),
    "triangular": (ot.Triangular(0.0, 1.0, 4.0), stats.triang(0.25, 0, 4), (1,)),
    "truncated normal": (ot.TruncatedNormal(0.0, 1.0, -1.0, 2.0), stats.truncnorm(-1, 2), ()),
    "half normal": (ot.TruncatedNormal(0.0, 1.0, 0.0, 1e300), stats.halfnorm(), ()),
    "truncated": (ot.TruncatedDistribution(ot.Exponential(), ot.Interval(0.0, 3.0)), stats.truncexpon(3), ()),
    "histogram": (
        ot.Histogram(0.0, [1.0, 2.0, 1.0], [1.0, 3.0, 2.0]),
        stats.rv_histogram(([1, 3, 2], [0, 1, 3, 4]), density=True),
        (1, 3),
    ),
    "from scipy": (ot.Distribution(ot.SciPyDistribution(stats.chi(3))), stats.chi(3), ()),
    "laplace": (ot.Laplace(), stats.laplace(), (0,)),
    "cauchy": (ot.Student(1.0, 0.0, 1.0), stats.cauchy(), ()),
    "pareto": (ot.Pareto(2.0, 3.0, 0.0), stats.pareto(3, scale=2), ()),
    "frechet": (ot.Frechet(1.0, 3.0, 0.0), stats.invweibull(3), ()),
}
DISCRETE = {
    "binomial": (ot.Binomial(20, 0.1), stats.binom(20, 0.1), 16),
    "short binomial": (ot.Binomial(10, 0.3), stats.binom(10, 0.3), 11),
    "rare poisson": (ot.Poisson(0.5), stats.poisson(0.5), 16),
    "poisson": (ot.Poisson(30.0), stats.poisson(30), 16),
    "geometric": (ot.Geometric(0.2), stats.geom(0.2), 16),
    "bernoulli": (ot.Bernoulli(0.2), stats.bernoulli(0.2), 2),
    "dirac": (ot.Dirac(1.0), stats.bernoulli(1.0), 1),
}


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize("degree", [15, 30])
def test_orthonormal_for_continuous_laws(name, degree):
    marginal, law, cuts = CONTINUOUS[name]
    basis = PolynomialBasis(marginal, degree)
    assert basis.getSize() == degree + 1
    assert gram_error(basis, *quantile_rule(law, cuts)) < 1e-10


@pytest.mark.parametrize("name", DISCRETE)
def test_orthonormal_for_discrete_laws(name):
    marginal, law, size = DISCRETE[name]
    basis, x = PolynomialBasis(marginal, 15), np.arange(1000.0)
    assert basis.getSize() == size
    assert gram_error(basis, x, law.pmf(x)) < 1e-10


def test_orthonormal_for_mixtures_of_normal_laws_and_atoms():
    z, w = special.roots_hermitenorm(40)
    w /= w.sum()
    mixture = ot.Mixture([ot.Normal(), ot.Normal(20.0, 1e-3), ot.Dirac(5.0)], [0.5, 0.3, 0.2])
    x = np.concatenate([z, 20 + 1e-3 * z, [5.0]])
    assert gram_error(PolynomialBasis(mixture, 15), x, np.concatenate([0.5 * w, 0.3 * w, [0.2]])) < 1e-10


def test_orthonormal_for_a_kernel_smoothed_law():
    z, w = special.roots_hermitenorm(40)
    centres = np.random.default_rng(0).gamma(2, size=30)
    smoothed = ot.KernelMixture(ot.Normal(), [0.4], centres[:, None])
    x, w = (centres[:, None] + 0.4 * z).ravel(), np.tile(w / w.sum(), 30) / 30
    assert gram_error(PolynomialBasis(smoothed, 15), x, w) < 1e-10


def test_orthonormal_for_a_mixture_of_many_parts():
    z, w = special.roots_hermitenorm(16)
    centres = np.random.default_rng(0).normal(size=200)
    mixture = ot.Mixture([ot.KernelMixture(ot.Normal(), [0.2], [[centre]]) for centre in centres])
    x, w = (centres[:, None] + 0.2 * z).ravel(), np.tile(w / w.sum(), 200) / 200
    assert gram_error(PolynomialBasis(mixture, 15), x, w) < 1e-10


@pytest.mark.parametrize(
    "marginal", [ot.Burr(2.0, 3.0), ot.GeneralizedPareto(1.0, 0.3, 0.0), ot.Gamma(3.0, 1.0)]
)
def test_zero_can_be_evaluated_where_the_support_starts_there(marginal):
    at_zero, nearby = np.array(PolynomialBasis(marginal, 4)([0.0, 1e-12]))
    np.testing.assert_allclose(at_zero, nearby, rtol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.3, 20), st.floats(0.3, 20), st.integers(-10, 9))
def test_beta_laws_of_any_scale_give_jacobi_polynomials(a, b, exponent):
    scale = 10.0**exponent
    nodes, weights = special.roots_jacobi(12, b - 1, a - 1)
    basis = PolynomialBasis(ot.Beta(a, b, -scale, scale), 10)
    assert gram_error(basis, scale * nodes, weights / weights.sum()) < 1e-10


@pytest.mark.parametrize("factory", [ot.LegendreFactory(), ot.HermiteFactory(), ot.LaguerreFactory()])
def test_a_family_gives_its_own_polynomials(factory):
    x = np.linspace(0.0, 1.0, 7)
    expected = [[factory.build(k)(point) for k in range(7)] for point in x]
    for family in factory, ot.OrthogonalUniVariatePolynomialFamily(factory):
        np.testing.assert_allclose(PolynomialBasis(family, 6)(x), expected, atol=1e-11)


def test_only_a_family_is_carried_over_to_another_law():
    law = ot.Distribution(ot.Uniform(3.0, 9.0))
    assert PolynomialBasis(ot.LegendreFactory(), 4)._adapted(law).getMeasure() == law
    assert PolynomialBasis(ot.Uniform(), 4)._adapted(law).getMeasure() != law


@pytest.mark.parametrize("power", [-1.0, 1.0, 2.5])
def test_powers_of_a_lognormal_input_are_approximated(power):
    x, w = quantile_rule(stats.lognorm(0.5))
    values = np.array(PolynomialBasis(ot.LogNormal(0.0, 0.5), 25)(x))
    residual = x**power - values @ (values.T @ (w * x**power))
    assert w @ residual**2 < 1e-18


@pytest.mark.parametrize(
    ("marginal", "law", "transform", "degree"),
    [
        (ot.Uniform(1.0, 30.0), stats.uniform(1, 29), "log", 10),
        (ot.WeibullMin(2.0, 3.0), stats.weibull_min(3, scale=2), "log", 10),
        (ot.Gumbel(6e3, 5e4), stats.gumbel_r(5e4, 6e3), "log", 10),
        (ot.Normal(), stats.norm(), "asinh", 10),
        (ot.LogNormal(0.0, 0.2), stats.lognorm(0.2), "identity", 10),
        (ot.Student(9.0, 0.0, 1.0), stats.t(9), "identity", 4),  # the moment of order 10 is infinite
        (ot.Student(1.0, 0.0, 1.0), stats.cauchy(), "identity", 0),
    ],
)
def test_forced_transforms(marginal, law, transform, degree):
    basis = polynomial_basis(marginal, 10, transform)
    assert (basis._transform, basis._degree) == (transform, degree)
    assert gram_error(basis, *quantile_rule(law)) < 1e-10


def test_the_logarithm_is_refused_where_it_is_undefined():
    for marginal in ot.Normal(3.0, 1.0), ot.Uniform(), ot.Poisson(2.0):
        with pytest.raises(ValueError, match="positive input"):
            PolynomialBasis(marginal, 3, "log")
    with pytest.raises(ValueError, match=r"row 1 .* needs x > 2"):
        PolynomialBasis(ot.LogNormal(0.0, 1.0, 2.0), 3)([3.0, 1.5])


def test_polynomials_are_extrapolated_outside_the_support():
    assert PolynomialBasis(ot.Uniform(), 1)([5.0])[0, 1] == pytest.approx(5 * np.sqrt(3))


@pytest.mark.parametrize("marginal", [ot.Gumbel(), ot.Poisson(0.5)])
def test_truncation_keeps_the_leading_functions(marginal):
    basis, x = PolynomialBasis(marginal, 20), np.arange(5.0)
    np.testing.assert_allclose(basis._truncated(4)(x), np.array(basis(x))[:, :4], atol=1e-13)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((ot.Normal(), 10**9), ValueError, "degree must be between 0 and 100"),
        ((ot.Normal(), 2.5), TypeError, "degree"),
        ((ot.Normal(2), 2), ValueError, "marginal has dimension 2"),
        (("normal", 2), TypeError, "marginal"),
        ((ot.Normal(), 2, "sqrt"), ValueError, "transform"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        PolynomialBasis(*arguments)
