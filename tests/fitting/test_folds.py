import numpy as np
import pytest
from sklearn.metrics import r2_score

from otslra.fitting._folds import relative_error, split


def test_folds_partition_the_rows_evenly():
    folds = split(np.random.default_rng(0).permutation(23), 5)
    assert sorted(np.concatenate([held for _, held in folds])) == list(range(23))
    assert {len(held) for _, held in folds} == {4, 5}
    assert all(sorted([*training, *held]) == list(range(23)) for training, held in folds)
    assert split(np.arange(23), 0) == []


def test_a_group_is_held_out_whole():
    folds = split(np.array([2, 0, 1]), 2, np.array([0, 1, 0, 2, 1, 0]))
    assert [list(held) for _, held in folds] == [[1, 3, 4], [0, 2, 5]]


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
def test_relative_error_is_the_root_of_one_minus_r2(scale, offset):
    y, predicted, weights = np.random.default_rng(0).random((3, 50))
    expected = np.sqrt(1 - r2_score(y, predicted, sample_weight=weights))
    assert relative_error(offset + scale * y, offset + scale * predicted, weights) == pytest.approx(expected)


def test_relative_error_of_degenerate_cases():
    y, weights = np.full(3, 0.1), np.ones(3)
    assert relative_error(y, y, weights) == 0
    assert relative_error(y, y + 1, weights) == np.inf
    assert relative_error(np.arange(3.0), np.full(3, np.nan), weights) == np.inf
