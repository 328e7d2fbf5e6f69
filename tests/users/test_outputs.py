"""Constant, huge, tiny, noisy and numerous outputs."""

import numpy as np
import openturns as ot
import pytest

import otslra

pytestmark = pytest.mark.filterwarnings("error::otslra.OtslraWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("value", [0.0, 0.1, -3e20])
def test_constant_output(fit, indices, product, value):
    result = fit(product.x, np.full(60, value), product.distribution)
    assert result.getMean()[0] == result.getMetaModel()([0.3, 0.1, 0.2])[0] == value
    assert result.getStandardDeviation()[0] == result.getCrossValidationError()[0] == 0
    assert result.getRank() == 0
    assert not indices(result).any()


def test_rounding_does_not_pose_as_variance(fit, indices, product):
    y = np.sin(product.y) ** 2 + np.cos(product.y) ** 2
    assert np.ptp(y) > 0
    result = fit(product.x, y, product.distribution)
    assert result.getStandardDeviation()[0] == 0
    assert not indices(result).any()


def test_outputs_of_every_size_together(fit, check, indices, product):
    scales = [1e-30, 0.0, 1e30, -1e-140, 1e140]
    result = fit(product.x, np.outer(product.y, scales), product.distribution)
    for i, scale in enumerate(scales):
        if scale:
            check(result, scale * product.mean, scale**2 * product.variance, product.indices, output=i)
    assert result.getStandardDeviation()[1] == 0
    assert not indices(result, 1).any()
    assert max(result.getCrossValidationError()) < 1e-5


@pytest.mark.parametrize("offset", [500.0, 1e8, -1e11])
def test_huge_offset_keeps_its_small_variation(fit, check, product, offset):
    result = fit(product.x, offset + product.y, product.distribution)
    check(result, offset + product.mean, product.variance, product.indices, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_is_reported(fit, product, seed):
    with pytest.warns(otslra.OtslraWarning, match="explains little of y0") as caught:
        result = fit(product.x, np.random.default_rng(seed + 1).standard_normal(60), product.distribution)
    assert 1 - result.getCrossValidationError()[0] ** 2 < 0.1
    assert not caught[0].filename.startswith(otslra.__path__[0])


def test_field_has_each_outputs_statistics(fit, check, indices):
    """y(t) = 5 + t x0 + t^2 x1 + sin(3 t) x0 x1, which is constant at t = 0."""
    t = np.linspace(0, 1, 200)
    x = np.random.default_rng(0).uniform(-1, 1, (80, 2))
    modes = np.array([t, t**2, np.sin(3 * t)])
    y = 5 + np.column_stack([x, x.prod(axis=1)]) @ modes
    result = fit(x, y, ot.JointDistribution([ot.Uniform()] * 2))
    assert len(result._model.components) == 3
    parts = modes**2 / [[3], [3], [9]]
    for i in (1, 77, 199):
        variance = parts[:, i].sum()
        check(result, 5, variance, np.array([parts[:2, i], parts[:2, i] + parts[2, i]]) / variance, 1e-4, i)
    assert result.getStandardDeviation()[0] == 0
    assert not indices(result, 0).any()
    np.testing.assert_allclose(result.getMetaModel()(x), y, atol=1e-4)


def test_field_error_includes_the_truncation(fit, resource_map):
    resource_map.SetAsUnsignedInteger("LowRankAlgorithm-MaximumComponentsNumber", 2)
    x, new = np.random.default_rng(0).uniform(-1, 1, (2, 150, 3))
    angles = np.linspace(0, 2 * np.pi, 40)
    modes = np.array([np.cos(angles), np.sin(angles), 0.2 * np.cos(3 * angles)])
    with pytest.warns(otslra.OtslraWarning, match="principal components"):
        result = fit(x, x @ modes, ot.JointDistribution([ot.Uniform()] * 3))
    true = np.std(np.array(result.getMetaModel()(new)) - new @ modes, axis=0) / np.std(new @ modes, axis=0)
    assert true.mean() > 0.05
    np.testing.assert_allclose(result.getCrossValidationError(), true, rtol=0.3, atol=0.01)


def test_a_blip_where_curves_are_flat_costs_no_component_and_is_no_suspect():
    def curves(x):
        t = np.linspace(0, 1, 70)
        return sum(np.outer(x[:, k], np.sin((k + 1) * np.pi * t)) / (k + 1) for k in range(5)) * (t > 0.1)

    x, new = np.split(np.random.default_rng(0).uniform(-1, 1, (260, 5)), [60])
    y = curves(x)
    y[:, :7] = 1e-12 * x[:, :1]
    y[13, :7] = 1e-5
    algorithm = otslra.SparseLowRankAlgorithm(x, y, ot.JointDistribution([ot.Uniform()] * 5))
    with pytest.warns(otslra.OtslraWarning, match="explains little"):  # of those seven outputs
        algorithm.run()
    result = algorithm.getResult()
    assert np.std(np.array(result.getMetaModel()(new)) - curves(new)) < 1e-4 * curves(new).std()
    assert not result.getSuspectRuns()
