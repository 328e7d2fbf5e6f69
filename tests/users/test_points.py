"""Designs that are not random samples."""

import itertools

import numpy as np
import openturns as ot
import pytest

import otslra

pytestmark = pytest.mark.filterwarnings("error::otslra.OtslraWarning", "error::RuntimeWarning")


def test_points_on_bounds_where_the_density_is_zero(fit, check, product_statistics):
    laws = [ot.Triangular(1, 2, 4), ot.Beta(3, 2, 0, 1), ot.Gamma(3, 1)]
    distribution = ot.JointDistribution(laws)
    x = np.vstack([distribution.getSample(80), list(itertools.product([1, 4], [0, 1], [0, 2]))])
    truth = product_statistics(
        [law.getMean()[0] for law in laws], [law.getCovariance()[0, 0] for law in laws]
    )
    check(fit(x, x.prod(axis=1), distribution), *truth)


def test_a_point_where_the_logarithm_is_undefined_is_left_out(fit, check):
    law = ot.LogNormal(0, 0.3)
    x = np.append(law.getSample(60), 0.0)
    with pytest.warns(otslra.OtslraWarning, match="row 60 .* left out"):
        result = fit(x, x, law)
    check(result, law.getMean()[0], law.getCovariance()[0, 0], [[1], [1]], 1e-4)


@pytest.mark.parametrize(("levels", "degree"), [(2, None), (3, None), (4, None), (3, 6)])
def test_grid_with_few_levels(fit, check, levels, degree):
    """Polynomials of higher degree than a grid can tell apart must stay out of the model."""
    dimension = 5 if levels == 2 else 3
    x = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=dimension)))
    distribution = ot.JointDistribution([ot.Uniform()] * dimension)
    with pytest.warns(otslra.OtslraWarning, match=rf"grid with few levels of X0 \({levels} levels\)"):
        result = fit(x, (2 + x[:, 0]) * (1 + x[:, 1] / 2), distribution, degree)
    truth = np.zeros((2, dimension))
    truth[:, :2] = [[12 / 25], [13 / 25]]
    check(result, 2.0, 25 / 36, truth)


def test_duplicated_points_change_nothing(fit, product):
    y = product.y + 0.1 * np.random.default_rng(1).standard_normal(60)
    once = fit(product.x, y, product.distribution)
    thrice = fit(np.tile(product.x, (3, 1)), np.tile(y, 3), product.distribution)
    assert thrice.getCrossValidationError()[0] == pytest.approx(once.getCrossValidationError()[0])
    np.testing.assert_allclose(thrice.getMetaModel()(product.x), once.getMetaModel()(product.x))


def test_replicates_are_averaged_and_their_scatter_counts_in_the_error(algorithm, fit, check, product):
    y = np.concatenate([product.y + 0.1, product.y - 0.3])
    weights = np.repeat([3.0, 1.0], 60)
    result = fit(np.tile(product.x, (2, 1)), y, product.distribution, Weights=weights)
    # The default takes the scatter for noise, which leaves the mean of 120 rows a standard error of 0.016.
    exact = "Sparse" not in algorithm.__name__
    check(result, product.mean, product.variance, product.indices, 1e-5 if exact else 0.016)
    expected = np.sqrt(0.03 / (product.y.var() + 0.03))
    assert result.getCrossValidationError()[0] == pytest.approx(expected, rel=1e-3 if exact else 0.02)


def test_sorted_points_do_not_mislead_the_folds(fit):
    x = np.linspace(-1, 1, 80)
    result = fit(x, np.sin(6 * x), ot.Uniform())
    assert result.getCrossValidationError()[0] < 0.02  # folds that were intervals would extrapolate


def test_runs_of_weight_zero_are_left_out(fit, check, product):
    x, y, weights = product.x.copy(), product.y, np.ones(60)
    x[:5], y[:10], weights[:10] = 7.0, 1e6, 0.0
    result = fit(x, y, product.distribution, Weights=weights)
    check(result, product.mean, product.variance, product.indices)
    assert result.getInputSample().getSize() == 50


def test_evaluation_outside_the_support_extrapolates(fit, product):
    metamodel = fit(product.x, product.y, product.distribution).getMetaModel()
    assert metamodel([1.2, -1.1, 0.0])[0] == pytest.approx(3.2 * 0.45, rel=1e-5)


def test_no_sample_makes_a_product_collapse_to_a_constant(algorithm):
    """The mean is zero, so a start from constant factors sees nothing."""
    distribution = ot.JointDistribution([ot.Uniform()] * 3)
    for seed in range(50):
        x = np.random.default_rng(seed).uniform(-1, 1, (60, 3))
        algo = algorithm(x, x.prod(axis=1), distribution)
        algo.setFoldsNumber(
            3 if "Greedy" in algorithm.__name__ else 0
        )  # only there do folds choose the model
        algo.run()
        assert algo.getResult().getStandardDeviation()[0] == pytest.approx(27**-0.5, rel=1e-3), seed


def test_bases_bring_their_own_distribution(fit, check, product):
    bases = [otslra.PolynomialBasis(ot.Uniform(), degree) for degree in (1, 2, 3)]
    check(fit(product.x, product.y, basis=bases), product.mean, product.variance, product.indices)


def test_a_family_is_carried_over_to_the_inputs_law(fit, check, product):
    bases = [otslra.PolynomialBasis(ot.LegendreFactory(), 2)] * 3
    result = fit(5 + 2 * product.x, product.y, ot.JointDistribution([ot.Uniform(3, 7)] * 3), bases)
    check(result, product.mean, product.variance, product.indices)
