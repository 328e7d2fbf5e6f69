import numpy as np
import openturns as ot
import pytest
from scipy import stats

import otslra

pytestmark = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")


def exact(law, function, degree=1):
    x = np.array(law.getSample(12 * law.getDimension()))
    algorithm = otslra.SparseLowRankAlgorithm(x, function(x), law, degree)
    algorithm.setFoldsNumber(0)
    algorithm.run()
    return algorithm.getResult()


@pytest.fixture(scope="module")
def gamma():
    """A sum of six exponential inputs, its opposite, and a constant."""
    ot.RandomGenerator.SetSeed(0)
    law = ot.JointDistribution([ot.Exponential()] * 6)
    return exact(law, lambda x: x.sum(axis=1, keepdims=True) * [1.0, -1e100, 0.0] + [0.0, 0.0, 7.0])


def test_skewness_and_kurtosis_are_those_of_the_closed_form(gamma):
    np.testing.assert_allclose(gamma.getSkewness(), [2 / 6**0.5, -2 / 6**0.5, np.nan], rtol=0.01)
    np.testing.assert_allclose(gamma.getKurtosis(), [4.0, 4.0, np.nan], rtol=0.01)


def test_quantiles_are_those_of_the_closed_form_far_into_both_tails(gamma):
    levels, law = np.array([1e-7, 0.01, 0.5, 0.9, 1 - 1e-5]), stats.gamma(6)
    state = ot.RandomGenerator.GetState()
    found = gamma.computeQuantile(levels)
    expected = np.column_stack([law.ppf(levels), -1e100 * law.isf(levels), np.full(5, 7.0)])
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert gamma.getMarginal(0).computeQuantile(1e-9, True)[0] == pytest.approx(law.isf(1e-9), rel=0.01)
    assert gamma.computeQuantile(0.9) == found[3] and ot.RandomGenerator.GetState() == state


def test_dependent_inputs_count():
    law = ot.Normal([0.0] * 2, [1.0] * 2, ot.CorrelationMatrix([[1.0, 0.8], [0.8, 1.0]]))
    result = exact(law, lambda x: x.sum(axis=1))
    assert result.computeQuantile(0.975)[0] == pytest.approx(1.96 * 3.6**0.5, rel=2e-3)
    assert (result.getSkewness()[0], result.getKurtosis()[0]) == pytest.approx((0.0, 3.0), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*may be infinite. The moments")
@pytest.mark.parametrize("sigma", [1.0, 2.5])
def test_a_kurtosis_that_rare_points_make_comes_with_a_warning(sigma):
    result = exact(ot.JointDistribution([ot.LogNormal(0.0, sigma)] * 2), lambda x: x.prod(axis=1), None)
    with pytest.warns(otslra.OtslraWarning, match="computeQuantile"):
        result.getKurtosis()


@pytest.mark.parametrize("prob", [0.0, 1.0, 95, np.nan, "0.5", [0.5, -1.0]])
def test_a_bad_probability_is_named(gamma, prob):
    with pytest.raises((ValueError, TypeError), match="prob"):
        gamma.computeQuantile(prob)
