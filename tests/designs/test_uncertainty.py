import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest

import otslra

pytestmark = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")

SQUARE = ot.JointDistribution([ot.Uniform()] * 2)


def wavy(x):
    return np.sin(3 * x[:, :1]) * np.exp(x[:, 1:]) + np.cos(2 * x[:, :1] + x[:, 1:])


def half_explored(size=30):
    x = np.array(SQUARE.getSample(size))
    x[:, 0] = 0.6 * x[:, 0] - 0.4
    return x


def fitted(x, y, distribution=SQUARE):
    algorithm = otslra.SequentialLowRankAlgorithm(None, distribution)
    algorithm.setFoldsNumber(0)
    algorithm.setInitialSample(x, y)
    algorithm.run()
    return algorithm.getResult()


def test_any_result_asks_for_the_unexplored_region(fit, tmp_path):
    x = half_explored()
    result = fit(x, np.hstack([wavy(x), 1e9 * x[:, :1] ** 2, np.ones((30, 1))]), SQUARE, FoldsNumber=0)
    result.save(tmp_path / "result")
    answers = []
    for each in (result, otslra.LowRankResult.Load(tmp_path / "result")):
        ot.RandomGenerator.SetSeed(2)
        answers.append(each.computeNextPoints(5))
    assert answers[0] == answers[1] and list(answers[0].getDescription()) == ["X0", "X1"]
    assert np.count_nonzero(np.array(answers[0])[:, 0] > 0.2) >= 4
    assert result.computeNextPoints(2, answers[0]).getSize() == 2
    with pytest.raises(ValueError, match="size"):
        result.computeNextPoints(0)
    with pytest.raises(ValueError, match="pendingSample"):
        result.computeNextPoints(1, [[1.0, 2.0, 3.0]])


def test_pending_points_count_as_explored():
    x, pending = (
        half_explored(),
        np.array(ot.JointDistribution([ot.Uniform(0.1, 1.0), ot.Uniform()]).getSample(200)),
    )
    assert np.all(np.array(fitted(x, wavy(x)).computeNextPoints(3, pending))[:, 0] < 0.1)


@pytest.mark.parametrize(
    "outputs", [lambda x: np.ones((len(x), 1)), lambda x: np.sin(x @ np.ones((2, 50)) + range(50))]
)
def test_constant_outputs_and_fields_get_distinct_points(outputs):
    x = half_explored(15)
    assert len(np.unique(fitted(x, outputs(x)).computeNextPoints(6), axis=0)) == 6


def test_points_stay_where_dependent_inputs_lie():
    distribution = ot.Normal([0.0] * 2, [1.0] * 2, ot.CorrelationMatrix([[1.0, 0.99], [0.99, 1.0]]))
    x = np.array(distribution.getSample(20))
    assert np.abs(np.diff(fitted(x, wavy(x), distribution).computeNextPoints(10))).max() < 1.0


def test_an_exact_fit_still_explores():
    x = half_explored()
    points = np.array(fitted(x, x[:, :1] * x[:, 1:]).computeNextPoints(10))
    assert np.count_nonzero(points[:, 0] > 0.2) >= 6
    assert np.count_nonzero(np.abs(points).max(axis=1) < 0.9) >= 2  # its own variance is largest in corners


def test_a_result_with_no_posterior_is_fitted_again():
    x = half_explored()
    record = fitted(x, wavy(x))._record
    stripped = replace(record.posterior, processes=(None,))
    answers = []
    for each in (record, replace(record, posterior=stripped)):
        ot.RandomGenerator.SetSeed(2)
        answers.append(otslra.LowRankResult(each).computeNextPoints(4))
    assert answers[0][0] == answers[1][0]


def test_ask_and_tell_across_a_save_and_a_reload(tmp_path):
    """Nothing but files passes from one round to the next, and runs fail in one corner."""
    table = tmp_path / "runs.csv"
    for size in (12, 8, 8, 8):
        algorithm, runs = otslra.SequentialLowRankAlgorithm(None, SQUARE), np.empty((0, 3))
        algorithm.setFoldsNumber(0)
        if table.exists():
            runs = np.loadtxt(table)
            algorithm.setInitialSample(runs[:, :2], runs[:, 2:])
        ot.RandomGenerator.SetSeed(0)  # as in a new process
        x = np.array(pickle.loads(pickle.dumps(algorithm)).computeNextPoints(size))
        y = np.where(x.sum(axis=1, keepdims=True) > 1.3, np.nan, wavy(x))
        np.savetxt(table, np.vstack([runs, np.hstack([x, y])]))
    runs = np.loadtxt(table)
    assert len(np.unique(runs[:, :2], axis=0)) == 36 and 0 < np.isnan(runs).sum() < 12
    fitted(runs[:, :2], runs[:, 2:]).save(tmp_path / "result")
    result, x = otslra.LowRankResult.Load(tmp_path / "result"), np.array(SQUARE.getSample(1000))
    x = x[x.sum(axis=1) <= 1.3]  # no run can tell of the corner
    assert np.std(result.getMetaModel()(x) - wavy(x)) < 0.05 * np.std(wavy(x))
    assert len(np.unique(np.vstack([runs[:, :2], result.computeNextPoints(5, runs[:, :2])]), axis=0)) == 41
