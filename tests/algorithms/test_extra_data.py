"""What a learner receives of known noise, gradients and cheap runs, and what it may say of them."""

import pickle
from dataclasses import dataclass, fields

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.algorithms._extra_data import ExtraData
from otslra.arguments._finding import Finding
from otslra.training._greedy_learner import GreedyLearner

SQUARE = ot.JointDistribution([ot.Uniform(0, 1)] * 2)
X, CHEAP = (pd.DataFrame(np.random.default_rng(n).random((n, 2)), columns=["a", "b"]) for n in (20, 30))
SEEN = []


@dataclass(frozen=True)
class Spy(GreedyLearner):
    def fit(self, observations, *arguments, **options):
        SEEN.append(observations)
        return super().fit(observations, *arguments, **options)

    def combine(self, *arguments):
        said = {"warnings": (Finding("odd", "It is odd.", "Look."),), "notes": ("It helped.",)}
        return super().combine(*arguments)._replace(**said)


class Algorithm(ExtraData, otslra.GreedyRankOneAlgorithm):
    def _run(self):
        SEEN.clear()
        return super()._run()

    def _make_learner(self, runs):
        learner = super()._make_learner(runs)
        return Spy(*(getattr(learner, each.name) for each in fields(learner)))


@pytest.mark.parametrize("outputs", [1, 3, 80])
def test_a_learner_gets_everything_in_the_units_of_its_values(outputs):
    slopes = 1e3 * np.random.default_rng(0).standard_normal((2, outputs))
    x = np.vstack([X, X[:4]])
    y = 4e6 + x @ slopes
    if outputs == 3:
        y[5, 1] = np.nan
    algorithm = Algorithm(x, y, SQUARE, 1, dropFailedRuns=True)
    algorithm.setFoldsNumber(2)
    algorithm.setGradientSample(np.tile(slopes, (24, 1, 1)))
    algorithm.setNoise(np.tile(slopes[0] ** 2, (24, 1)))
    algorithm.addLowFidelitySample(CHEAP.to_numpy(), 4e6 + CHEAP.to_numpy() @ slopes)
    algorithm._run()
    assert len(SEEN) == 3 * (2 if outputs == 80 else outputs)
    for seen in SEEN:
        plane = np.linalg.lstsq(np.c_[seen.x, np.ones(len(seen))], seen.y, rcond=None)[0]
        cheap = seen.cheap[0].runs
        assert_allclose(seen.gradients, np.tile(plane[:2], (len(seen), 1)), atol=1e-6)
        assert_allclose(cheap.y, cheap.x @ plane[:2] + plane[2], atol=1e-6)
        assert list(seen.counts[:5]) == [2, 2, 2, 2, 1]
        if outputs < 80:
            assert_allclose(seen.noise * seen.counts, plane[0] ** 2, rtol=1e-6)


def test_frames_are_matched_by_name_and_may_lack_inputs():
    algorithm = Algorithm(X, X.a + 2 * X.b, SQUARE, 1)
    algorithm.setGradientSample(pd.DataFrame({"b": np.full(20, 2.0)}))
    algorithm.addLowFidelitySample(CHEAP[["b", "a"]].assign(name="coarse"), CHEAP.a.rename("low"))
    algorithm.addLowFidelitySample(CHEAP[["b"]], CHEAP.b)
    algorithm._run()
    seen = SEEN[0]
    assert np.isnan(seen.gradients[:, 0]).all()
    assert_allclose(seen.y / seen.gradients[:, 1], (X.a + 2 * X.b) / 2)
    assert [(each.number, each.inputs) for each in seen.cheap] == [(0, (0, 1)), (1, (1,))]
    for each in seen.cheap:
        assert_allclose(each.runs.y / seen.gradients[0, 1], each.runs.x[:, 0] / 2)


def test_a_learners_warnings_and_notes_reach_the_user():
    algorithm = Algorithm(X, pd.DataFrame({"u": X.a, "v": X.b}), SQUARE, 1)
    algorithm.addLowFidelitySample(CHEAP * [1, 1.5], pd.DataFrame({"v": CHEAP.b}))
    with pytest.warns(otslra.OtslraWarning) as caught:
        algorithm.run()
    left_out, odd = (str(each.message) for each in caught)
    assert f"{np.sum(CHEAP.b > 1 / 1.5)} of its 30 runs outside the support of b" in left_out
    assert odd == "Output u, v: It is odd. Look."
    assert algorithm.getResult()._record.notes == ("Output u, v: It helped.",)
    assert [len(seen.cheap) for seen in SEEN[:2]] == [0, 1]


def test_a_run_that_is_known_to_be_noisy_is_no_suspect():
    row = np.arange(30) == np.argmin(np.abs(CHEAP - 0.5).max(axis=1))
    algorithm = Algorithm(CHEAP, CHEAP.a + 5 * row, SQUARE, 1)
    assert "contradict" in " ".join(algorithm._run())
    algorithm.setNoise(9.0 * row)
    assert "contradict" not in " ".join(algorithm._run())
    assert not algorithm.getResult().getSuspectRuns()


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("setNoise", [np.ones(19)], "one value for each of the 20 runs"),
        ("setNoise", [np.arange(20.0) - 1], "negative for y0 in row 0"),
        ("setNoise", [X.a[::-1]], "row labels in different orders"),
        ("setGradientSample", [np.ones((2, 20))], r"shape \(runs, inputs\) = \(20, 2\), got \(2, 20\)"),
        ("setGradientSample", [np.ones(40)], r"\(20, 2\), got \(40,\)"),
        ("setGradientSample", [np.full((20, 2), np.inf)], "infinite in rows 0, 1"),
        ("setGradientSample", [X.rename(columns={"a": "da"})], "'da'. Expected some or all of 'a', 'b'"),
        ("addLowFidelitySample", [CHEAP.add_prefix("x"), CHEAP.a], "Expected some or all of 'a', 'b'"),
        ("addLowFidelitySample", [np.ones((30, 3)), CHEAP.a], "3 columns, but the dimension is 2"),
        ("addLowFidelitySample", [CHEAP, np.ones(29)], r"\(runs, outputs\) = \(30, 1\), got \(29, 1\)"),
        ("addLowFidelitySample", [CHEAP + 273, CHEAP.a], "has a from 273.* Check the units"),
        ("addLowFidelitySample", [CHEAP, CHEAP.a.where(CHEAP.index != 4)], "in row 4 .*dropFailedRuns"),
    ],
)
def test_a_wrong_argument_is_told_what_was_expected(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(Algorithm(X, X.a.to_numpy(), SQUARE, 1), method)(*arguments)


def test_frames_that_lost_different_rows_are_refused():
    with pytest.raises(ValueError, match="different row labels in rows 2, 3"):
        otslra.GreedyRankOneAlgorithm(X.drop(2), X.a.drop(15), SQUARE)
    otslra.GreedyRankOneAlgorithm(X.drop(2), pd.Series(X.a.drop(2).to_numpy()), SQUARE)  # counted anew


def test_pickles_of_algorithms_name_no_module():
    sparse = otslra.SparseLowRankAlgorithm(X, X.a, SQUARE, 1)
    sparse.setOutputScale("log")
    factory = ot.OrthogonalProductFunctionFactory([ot.FourierSeriesFactory()] * 2)
    legacy = otslra.TensorApproximationAlgorithm(X, X.a, SQUARE, factory, [3, 3])
    regression = otslra.SparseLeastSquares(X, X.a)
    legacy.run(), regression.run()
    for each in sparse, legacy, legacy.getResult(), legacy.getResult().getTensor(), regression:
        assert b"otslra." not in (data := pickle.dumps(each))
        assert type(pickle.loads(data)) is type(each) and repr(pickle.loads(data)) == repr(each)
    assert pickle.loads(data).getCoefficients() == regression.getCoefficients()
