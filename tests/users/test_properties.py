"""What must hold for any model: here a product plus a sum, with drawn coefficients."""

from functools import cache

import numpy as np
import openturns as ot
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import otslra

pytestmark = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")

quick = settings(max_examples=5, derandomize=True, deadline=None, phases=[Phase.generate])
seeds, shared_seeds = st.integers(0, 10**6), st.integers(0, 4)
magnitudes = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(-12, 12))
CUBE = ot.JointDistribution([ot.Uniform()] * 3)


def runs(seed, noise=0.0):
    generator = np.random.default_rng(seed)
    x = generator.uniform(-1, 1, (100, 3))
    a, b = generator.uniform(0.3, 1.5, (2, 3))
    return x, np.prod(1 + a * x, axis=1) + b[0] * x[:, 0] ** 2 + noise * generator.standard_normal(100)


@cache
def plain_fit(fit, seed):
    return fit(*runs(seed), CUBE)


@quick
@given(seed=shared_seeds, order=st.permutations(range(3)))
def test_permuting_the_inputs_permutes_the_indices(fit, indices, seed, order):
    x, y = runs(seed)
    plain, permuted = plain_fit(fit, seed), fit(x[:, order], y, CUBE)
    np.testing.assert_allclose(indices(permuted), indices(plain)[:, order], atol=1e-3)


@quick
@given(seed=shared_seeds, scales=st.tuples(magnitudes, magnitudes, magnitudes), shift=st.floats(-100, 100))
def test_rescaling_the_inputs_changes_nothing(fit, check, indices, seed, scales, shift):
    x, y = runs(seed)
    plain = plain_fit(fit, seed)
    laws = [ot.Uniform(*sorted([(shift - 1) * scale, (shift + 1) * scale])) for scale in scales]
    moved = fit((shift + x) * scales, y, ot.JointDistribution(laws))
    check(moved, plain.getMean()[0], plain.getCovariance()[0, 0], indices(plain), 1e-3)


@quick
@given(seed=shared_seeds, scale=magnitudes, shift=st.sampled_from([0.0, -3.0, 40.0, 1e6]))
def test_an_affine_change_of_the_output_moves_only_its_moments(fit, check, indices, seed, scale, shift):
    x, y = runs(seed)
    plain, moved = plain_fit(fit, seed), fit(x, scale * (shift + y), CUBE)
    mean, variance = scale * (shift + plain.getMean()[0]), scale**2 * plain.getCovariance()[0, 0]
    check(moved, mean, variance, indices(plain), 1e-3)


@quick
@given(seed=seeds, noise=st.sampled_from([0.01, 0.5, 30.0]))
def test_indices_are_those_of_the_metamodel_and_survive_saving(fit, indices, tmp_path_factory, seed, noise):
    x, y = runs(seed, noise)
    result = fit(x, np.abs(y), CUBE)
    first, total = indices(result)
    assert np.all((first >= 0) & (first <= total) & (total <= 1))
    assert first.sum() <= 1 + 1e-12
    # The getters clip to [0, 1] and keep totals above first orders, so also compare with a quadrature.
    nodes, weights = np.polynomial.legendre.leggauss(60)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij"), -1).reshape(-1, 3)
    values, w = np.reshape(result.getMetaModel()(grid), (60, 60, 60)), weights / 2
    values = values - values @ w @ w @ w
    variance = values**2 @ w @ w @ w
    for k in range(3):
        turned = np.moveaxis(values, k, 0)
        alone, others = (turned @ w @ w) ** 2 @ w, np.tensordot(w, turned, 1) ** 2 @ w @ w
        truth = np.array([alone, variance - others]) / variance if np.ptp(values) else np.zeros(2)
        # Gauss' rule is accurate for polynomials and splines, but not across a jump.
        smooth = not any(len(each._discontinuities()) for each in result.getScaledTensor().getBasis()._bases)
        np.testing.assert_allclose([first[k], total[k]], truth, atol=1e-3 if smooth else 0.05)

    path = tmp_path_factory.mktemp("saved") / "result"
    result.save(path)
    loaded = otslra.LowRankResult.Load(path)
    np.testing.assert_array_equal(loaded.getMetaModel()(x), result.getMetaModel()(x))
    np.testing.assert_array_equal(indices(loaded), [first, total])

    content = path.read_bytes()
    path.write_bytes(content[: seed % len(content)])
    with pytest.raises(ValueError, match=path.name):
        otslra.LowRankResult.Load(path)
