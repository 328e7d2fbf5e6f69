"""The splines that hold a Gaussian process, against scipy's distributions and finite differences."""

import functools
from itertools import pairwise

import numpy as np
import openturns as ot
import pytest
from scipy import integrate, stats

import otslra
from otslra.bases._spline import Domain, splines_for
from otslra.bases._state import basis_from_state
from otslra.distributions._transform import choose_transform

TOLERANCE = 1e-8  # the variance that the splines may lose
#: The distribution in OpenTURNS and in scipy, the limits, and the jumps.
CASES = {
    "uniform": (ot.Uniform(1e3, 1001.0), stats.uniform(1e3, 1), [999.9, 1001.1], []),
    "beta with a jump": (ot.Beta(2.0, 3.0, 1.0, 4.0), stats.beta(2, 3, 1, 3), [0.8, 4.2], [2.2]),
    "normal": (ot.Normal(3.0, 2.0), stats.norm(3, 2), [-1.0, 6.0], []),
    "lognormal": (ot.LogNormal(1.0, 0.8), stats.lognorm(0.8, scale=np.e), [0.3, 30.0], []),
    "student": (ot.Student(3.0, 0.0, 1.0), stats.t(3), [-9.0, 12.0], []),
    "binomial": (ot.Binomial(4, 0.4), stats.binom(4, 0.4), [0.0, 4.0], []),
    "poisson": (ot.Poisson(3.5), stats.poisson(3.5), [0.0, 9.0], []),
}


def covariance(name, x, other):
    """A squared exponential in the basis's variable, a linear trend, and a step at each jump."""
    marginal, _, _, jumps = CASES[name]
    s, t = (choose_transform(marginal)(each) for each in (x, other))
    pieces = (np.searchsorted(jumps, each, side="right") for each in (x, other))
    return np.exp(-2 * np.subtract.outer(s, t) ** 2) + np.outer(s, t) + np.equal.outer(*pieces)


@functools.cache
def splines(name):
    marginal, reference, limits, jumps = CASES[name]
    runs = np.clip(reference.rvs(20, random_state=0), *limits)
    domain = Domain(
        ot.Distribution(marginal), choose_transform(marginal), np.array(limits), np.array(jumps), runs
    )
    return splines_for(lambda x: covariance(name, x, x), TOLERANCE, domain)[0]


@functools.cache
def quadrature(name):
    """Gauss-Legendre on panels that end at the knots, and a point in each constant tail."""
    marginal, reference, (low, high), _ = CASES[name]
    if marginal.isDiscrete():
        return np.arange(60.0), reference.pmf(np.arange(60))
    cuts = np.concatenate([np.linspace(low, high, 30), splines(name)._knots(), reference.support()])
    rules = [(np.array([low - 1e-3, high + 1]), np.array([reference.cdf(low), reference.sf(high)]))]
    nodes, weights = np.polynomial.legendre.leggauss(24)
    for a, b in pairwise(np.unique(np.clip(cuts, low, high))):
        x = a + (b - a) * (nodes + 1) / 2
        rules.append((x, reference.pdf(x) * weights * (b - a) / 2))
    return tuple(map(np.concatenate, zip(*rules, strict=True)))


@pytest.mark.parametrize("name", CASES)
def test_splines_are_orthonormal_and_start_with_the_constant(name):
    x, weights = quadrature(name)
    values = np.array(splines(name)(x))
    np.testing.assert_allclose(values.T * weights @ values, np.eye(values.shape[1]), atol=1e-7)
    np.testing.assert_allclose(values[:, 0], 1.0, atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_splines_hold_the_covariance_that_they_were_made_for(name):
    (x, weights), limits = quadrature(name), CASES[name][2]
    values = np.array(splines(name)(x))
    sections = covariance(name, np.clip(x, *limits), np.linspace(*limits, 9))
    missed = sections - values @ (values.T * weights @ sections)
    assert np.max(weights @ missed**2) < TOLERANCE


def test_a_discrete_input_gets_one_function_per_value():
    assert splines("binomial").getSize() == 5


@pytest.mark.parametrize("name", ["beta with a jump", "normal", "lognormal", "student"])
def test_derivatives_match_finite_differences_within_each_piece(name):
    basis = splines(name)
    edges = np.union1d(basis._knots(), CASES[name][2])
    x, step = (edges[:-1] + 0.37 * np.diff(edges))[:, None], 1e-3 * np.diff(edges)
    below, at, above = (basis._values(x + shift * step[:, None]) for shift in (-1, 0, 1))
    values, first, second = basis._derivatives(x)
    np.testing.assert_allclose(values, at, atol=1e-9)
    for exact, differences in (
        (first[0], (above - below) / (2 * step)),
        (second[0, 0], (above - 2 * at + below) / step**2),
    ):
        size = np.abs(exact[1:]).max(axis=1, keepdims=True)
        np.testing.assert_allclose(differences[1:] / size, exact[1:] / size, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_splines_are_constant_beyond_their_limits(name):
    basis, (low, high) = splines(name), CASES[name][2]
    beyond = np.array([low - 1e-6, -1e300, high + 1e-6, 1e300])  # even where a logarithm has no value
    np.testing.assert_array_equal(basis(beyond), basis([low, low, high, high]))
    _, first, second = basis._derivatives(beyond[:, None])
    assert not first.any() and not second.any()


@pytest.mark.parametrize("name", ["beta with a jump", "normal", "lognormal"])
def test_a_function_on_splines_jumps_only_where_it_was_told_to(name):
    (x, weights), basis, (_, _, limits, jumps) = quadrature(name), splines(name), CASES[name]
    coefficients = weights * covariance(name, np.clip(x, *limits), np.array([2.5]))[:, 0] @ np.array(basis(x))
    knots = basis._knots()
    steps = np.array(basis(knots) - basis(knots - 1e-9)) @ coefficients
    np.testing.assert_allclose(steps, np.isin(knots, jumps), atol=1e-5)
    np.testing.assert_array_equal(basis._discontinuities(), jumps)


@pytest.mark.parametrize("name", CASES)
def test_the_state_gives_the_same_splines(name):
    basis, (low, high) = splines(name), CASES[name][2]
    copy, x = basis_from_state(basis._state(), basis.getMeasure()), np.linspace(low - 1, high + 1, 101)
    np.testing.assert_array_equal(copy(x), basis(x))
    np.testing.assert_array_equal(copy._discontinuities(), basis._discontinuities())
    assert repr(copy) == repr(basis)


@pytest.mark.parametrize(
    "entry, value", [("limits", [6.0, -1.0]), ("limits", [0.0]), ("jumps", [np.nan]), ("mixing", [[1.0]])]
)
def test_a_damaged_state_is_refused_by_its_entry(entry, value):
    basis = splines("normal")
    with pytest.raises(ValueError, match=entry):
        basis_from_state({**basis._state(), entry: value}, basis.getMeasure())


def test_the_metamodel_of_a_narrow_peak_passes_through_its_runs():
    """No polynomial of a usable degree can."""

    def peak(x):
        return 1 / (1 + ((x - 0.37) / 0.02) ** 2) - x

    x = (np.arange(72) + np.random.default_rng(0).random(72)) / 72
    algo = otslra.SparseLowRankAlgorithm(x, peak(x), ot.Uniform(0.0, 1.0))
    algo.setFoldsNumber(0)
    algo.run()
    result, grid = algo.getResult(), np.linspace(0, 1, 2001)
    metamodel, std = result.getMetaModel(), peak(grid).std()
    assert np.abs(np.ravel(metamodel(x[:, None])) - peak(x)).max() < 0.01 * std
    assert np.std(np.ravel(metamodel(grid[:, None])) - peak(grid)) < 0.05 * std
    assert result.getMean()[0] == pytest.approx(integrate.quad(peak, 0, 1, points=[0.37])[0], abs=0.01 * std)
