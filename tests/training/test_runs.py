import numpy as np
import openturns as ot
from numpy.testing import assert_array_equal

from otslra.fitting._observations import Observations
from otslra.training._runs import distinct_runs


def test_a_copy_in_single_precision_is_merged_and_a_step_is_grouped():
    points = np.random.default_rng(0).random((20, 2))
    x = np.vstack([points, points.astype("float32"), points + 1e-8])
    y = np.concatenate([points[:, 0], points[:, 0], points[:, 0] + 1e-8])[:, None]
    runs = distinct_runs(Observations(x, y, np.ones(60)), ot.JointDistribution([ot.Uniform(0, 1)] * 2))
    assert_array_equal(runs.counts, [2] * 20 + [1] * 20)
    assert_array_equal(runs.groups, np.arange(40) % 20)
