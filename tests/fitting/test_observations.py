import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from otslra.fitting._observations import CheapModel, Observations

RUN = np.array([0, 1, 0, 2, 0, 1])
X = np.array([[1.0, 2], [3, 4], [5, 6]])[RUN]
Y = np.column_stack([[1.0, 10, 2, 7, 6, 14], np.arange(6.0) + 1])


def observed():
    gradients = np.arange(24.0).reshape(6, 2, 2)
    gradients[0, 0] = gradients[3, 1] = np.nan
    cheap = Observations(np.array([[2.0], [4], [9]]), np.array([[1.0, 2], [-3, np.nan], [5, 6]]), np.ones(3))
    return Observations(X, Y, np.ones(6), 0.1 * Y, gradients, (CheapModel(0, (1,), cheap),)).merged(RUN)


def test_replicates_become_a_mean_a_count_and_a_variance():
    runs = observed()
    assert_array_equal(runs.counts, [3, 2, 1])
    assert_allclose(runs.weights, [1.5, 1, 0.5])
    assert_allclose(runs.y[:, 0], [3, 12, 7])
    assert_allclose(runs.within_variance[:, 0], [np.var([1, 2, 6], ddof=1), 8, 0])
    assert_allclose(runs.noise[:, 0], [0.9 / 9, 2.4 / 4, 0.7])
    assert_allclose(runs.gradients[..., 0], [[12, 10], [12, 14], [12, np.nan]])


def test_everything_follows_a_change_of_units():
    before, after = observed().output(1), observed().rescaled(5.0, 4.0).output(1)
    assert_allclose(after.y, (before.y - 5) / 4)
    assert_allclose(after.within_variance, before.within_variance / 16)
    assert_allclose(after.noise, before.noise / 16)
    assert_allclose(after.gradients, before.gradients / 4)
    assert_allclose(after.cheap[0].runs.y, [-0.75, 0.25])  # without the run that lacks this output


def test_a_subset_keeps_the_replicates_of_its_runs():
    fold = observed().output(0).take(np.array([1, 2]))
    assert_array_equal(fold.x, [[3, 4], [5, 6]])
    assert_array_equal(fold.replicates.y, [10, 7, 14])
    assert_array_equal(fold.counts, [2, 1])
