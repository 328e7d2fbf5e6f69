import numpy as np
import openturns as ot
from scipy import stats

from otslra.distributions._normal_space import NormalSpace


def test_points_have_the_right_quantiles_and_never_leave_the_support():
    split = ot.Mixture([ot.Uniform(0.0, 1.0), ot.Uniform(2.0, 3.0)], [0.3, 0.7])
    space = NormalSpace(ot.JointDistribution([ot.Gamma(2.0, 1.0), split, ot.Poisson(3.0)]))
    u = np.tile(np.append(np.linspace(-5.5, 5.5, 200), stats.norm.ppf([0.2999, 0.3001]))[:, None], 3)
    x, levels = space(u), stats.norm.cdf(u[:, 0])
    np.testing.assert_allclose(x[:, 0], stats.gamma(2).ppf(levels), rtol=1e-3)
    np.testing.assert_allclose(x[:, 1], np.interp(levels, [0, 0.3, 0.3 + 1e-12, 1], [0, 1, 2, 3]), atol=1e-6)
    np.testing.assert_array_equal(x[:, 2], stats.poisson(3).ppf(levels))
    np.testing.assert_allclose(space.scores(x)[:, 0], u[:, 0], atol=1e-3)
