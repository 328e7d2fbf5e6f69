"""Weighted points, against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from otslra.distributions._cubature import integration_rule, probes
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._quantiles import quantile_function
from otslra.distributions._scores import sobol_levels


@pytest.mark.parametrize("size", [1, 2, 256])
def test_sobol_points_fill_every_stratum_and_cell(size):
    u = sobol_levels(size, 1200, np.random.default_rng(size))
    assert_array_equal(
        np.sort((u[:, :1111] * size).astype(int), axis=0).T, np.tile(np.arange(size), (1111, 1))
    )
    assert u[:, 1111:].mean() == pytest.approx(0.5, abs=0.1)
    side = int(size**0.5)
    assert len(np.unique((u[:, :2] * side).astype(int), axis=0)) == side**2


@pytest.mark.parametrize(
    ("marginal", "truth"),
    [
        (ot.Gamma(2.0, 1.0), stats.gamma(2)),
        (ot.Student(3.0), stats.t(3)),
        (ot.Beta(0.5, 3, 0, 1), stats.beta(0.5, 3)),
    ],
)
def test_tabulated_quantiles_are_accurate(marginal, truth):
    z = np.linspace(-5, 5, 777)
    assert_allclose(quantile_function(marginal)(z), truth.ppf(stats.norm.cdf(z)), rtol=1e-6, atol=1e-8)


def test_a_gap_in_the_support_costs_few_quantiles(monkeypatch):
    split = ot.Mixture([ot.Uniform(0.0, 1.0), ot.Uniform(1.05, 3.0)], [0.3, 0.7])
    function, asked, compute = quantile_function(split), [], split.computeQuantile
    monkeypatch.setattr(
        ot.Mixture, "computeQuantile", lambda _, u, tail: asked.append(len(u)) or compute(u, tail)
    )
    x = function(np.random.default_rng(0).normal(size=50_000))
    assert not ((x > 1 + 1e-9) & (x < 1.05 - 1e-9)).any()
    assert 0 < sum(asked) < 1000


@pytest.mark.parametrize("dimension", [2, 3, 5])
@pytest.mark.parametrize("limit", [None, 1500])
@pytest.mark.parametrize("kink", [False, True])
def test_rules_integrate_over_dependent_inputs(dimension, limit, kink):
    """With a normal copula of correlation r, two uniform inputs have the correlation 6 asin(r / 2) / pi."""
    copula = ot.NormalCopula(ot.CorrelationMatrix((0.5 + 0.5 * np.eye(dimension)).tolist()))
    distribution = ot.JointDistribution([ot.Uniform(-1, 1)] * dimension, copula)
    x, w = integration_rule(distribution, [np.zeros(int(kink))] * dimension, limit)
    assert len(w) <= (limit or 2**18)
    tolerance = 3e-3 if limit else 2e-4 if dimension > (2 if kink else 4) else 1e-8
    assert w @ (x[:, 0] * x[:, -1]) == pytest.approx(2 * np.arcsin(0.25) / np.pi, abs=tolerance)
    if kink:
        assert w @ np.abs(x[:, 1]) == pytest.approx(0.5, abs=tolerance)


def test_probes_reach_into_the_tails():
    x, w = probes(ot.JointDistribution([ot.Uniform(), ot.Exponential()]), 200, [1])
    assert w.sum() == pytest.approx(1)
    assert w @ x[:, 1] ** 4 == pytest.approx(24, rel=0.1)


def test_a_normal_space_is_pickled_without_its_tables():
    space, z = NormalSpace(ot.Distribution(ot.Gamma(2.0, 1.0))), np.array([[0.3]])
    x = space(z)
    assert len(pickle.dumps(space)) < len(pickle.dumps(space.distribution)) + 200
    assert_array_equal(pickle.loads(pickle.dumps(space))(z), x)


@pytest.mark.parametrize("smoothed", [False, True])
def test_a_mixture_of_normals_is_mapped_by_rosenblatts_inverse(smoothed):
    correlation = ot.CorrelationMatrix([[1, 0.7, 0], [0.7, 1, -0.3], [0, -0.3, 1]])
    mixture = ot.Mixture([ot.Normal([9, 0, 4], [0.1, 2, 1], correlation), ot.Normal(3)], [0.3, 0.7])
    mixture = ot.KernelSmoothing().build(mixture.getSample(30)) if smoothed else mixture
    z = 1.5 * np.random.default_rng(0).normal(size=(200, 3))
    levels = [mixture.computeSequentialConditionalCDF(point) for point in NormalSpace(mixture)(z)]
    assert_allclose(stats.norm.ppf(levels)[:, 1:], z[:, 1:], atol=1e-6)
    assert_allclose(stats.norm.ppf(levels)[:, 0], z[:, 0], atol=1e-3)  # from the table
