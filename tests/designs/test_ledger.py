"""What is kept of a batch, whatever the model returns and however the call ends."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import otslra
from otslra.designs._calls import call_model
from otslra.designs._ledger import Ledger

NORMAL, POINTS = ot.Normal(1), np.arange(4.0)[:, None]
FAILURES = [None, np.nan, [np.nan], [None], [], (np.nan, np.nan), [np.inf], [None] * 3, np.array([np.nan])]
FAILURES += [np.ma.masked, np.ma.masked_values([9e36, 9e36], 9e36)]


class Runner:
    def __init__(self, model):
        self.model, self.ledger = model, Ledger.empty(model, NORMAL)

    def run(self, points=POINTS):
        call_model(self.model, points, self.ledger, lambda ledger: setattr(self, "ledger", ledger))
        return self.ledger


@pytest.mark.parametrize("failure", FAILURES, ids=repr)
@pytest.mark.parametrize("batch", [1, 2, 4])
def test_any_way_to_say_that_a_run_failed_is_understood(failure, batch):
    runner = Runner(lambda x: [[point[0], -point[0]] if point[0] == 2 else failure for point in x])
    for points in POINTS.reshape(-1, batch, 1):
        ledger = runner.run(points)
    assert_array_equal(ledger.x, POINTS)
    assert (ledger.calls, list(ledger.good), ledger.y[2].tolist()) == (4, [0, 0, 1, 0], [2, -2])


def test_one_output_may_come_flat_and_mixed():
    ledger = Runner(lambda x: [0.5, None, [1.5], [np.nan]]).run()
    assert_array_equal(ledger.y, [[0.5], [np.nan], [1.5], [np.nan]])


def test_a_failed_batch_fixes_neither_the_width_nor_the_names():
    answers = iter([pd.DataFrame({"error": [None] * 4}), pd.DataFrame({"a": range(4), "b": range(4)})])
    runner = Runner(lambda x: next(answers))
    runner.run()
    ledger = runner.run()
    assert (ledger.y.shape, ledger.output_names, ledger.good.sum()) == ((8, 2), ("a", "b"), 4)


def test_the_users_own_runs_may_have_failed_too():
    ledger = Ledger.empty(list, NORMAL).started_from(POINTS / 4, [[1, 2], None, [np.nan], [3, 4]], NORMAL)
    assert (ledger.calls, list(ledger.good)) == (0, [1, 0, 0, 1])


@pytest.mark.parametrize(("row", "error"), [([1.0, 2, 3], ValueError), (["diverged", 1], TypeError)])
def test_a_row_that_cannot_be_read_is_named_and_the_others_are_kept(row, error):
    runner = Runner(lambda x: [row if point[0] == 2 else [1, 2] for point in x])
    with pytest.raises(error, match="model's output"):
        runner.run()
    assert list(runner.ledger.good) == [1, 1, 0, 1]


def test_an_exception_is_the_one_that_openturns_raises_and_fails_the_batch():
    runner = Runner(model := ot.PythonFunction(1, 1, lambda x: [1 / (2 - x[0])]))
    with pytest.raises((ZeroDivisionError, RuntimeError)) as expected:
        model(POINTS)
    with pytest.raises(expected.type, match="division by zero"):
        runner.run()
    assert list(runner.ledger.good) == [False] * 4


@pytest.mark.parametrize("keyword", ["func", "func_sample"])
@pytest.mark.parametrize("copy", [False, True])
def test_a_model_sees_what_openturns_would_show_it_whatever_its_name(keyword, copy):
    inner, seen = ot.PythonFunction(1, 1, lambda x: [x[0] + 1]), []

    def get_margin(x):
        seen.append((type(x), np.array(x).tolist(), sys.getprofile(), ot.Function.__call__))
        return -np.array(inner(x))

    model = ot.PythonFunction(1, 1, copy=copy, **{keyword: get_margin})
    assert_array_equal(Runner(model).run().y, model(ot.Sample(POINTS)))
    assert seen[: len(seen) // 2] == seen[len(seen) // 2 :]


def test_a_function_of_a_sample_gets_the_batch_whole_and_may_call_others():
    inner, sizes = ot.PythonFunction(1, 1, lambda x: [x[0] + 1]), []
    outer = ot.PythonFunction(1, 1, func_sample=lambda x: sizes.append(len(x)) or np.array(inner(x)) * 2)
    assert_array_equal(Runner(outer).run().y, 2 * POINTS + 2)
    assert_array_equal(Runner(ot.ComposedFunction(inner, inner)).run().y, POINTS + 2)
    assert_array_equal(Runner(ot.PythonFunction(1, 1, func_sample=inner)).run().y, POINTS + 1)
    assert sizes == [4]


def test_a_function_is_left_as_it_was_and_counts_each_call_once():
    class Doubler(ot.OpenTURNSPythonFunction):
        def _exec(self, x):
            return [2 * x[0]]

    for model in ot.Function(Doubler(1, 1)), ot.PythonFunction(1, 1, lambda x: [2 * x[0]]):
        assert_array_equal(Runner(model).run().y, 2 * POINTS)
        assert model.getEvaluationCallsNumber() == 4
        assert_array_equal(model(POINTS), 2 * POINTS)
    Runner(memoized := ot.MemoizeFunction(model)).run()
    assert_array_equal(memoized.getInputHistory(), POINTS)


INTERRUPTED = """
import cProfile, signal, numpy as np, openturns as ot
from otslra.designs._calls import call_model
from otslra.designs._ledger import Ledger

def run(x):
    if x[0] == 2:
        signal.raise_signal(signal.SIGINT)
    return [x[0]]

signal.signal(signal.SIGINT, signal.default_int_handler)
pointwise = ot.PythonFunction(1, 1, run)
whole = ot.PythonFunction(1, 1, func_sample=lambda x: [run(point) for point in x])
plain = lambda x: [run(point) for point in x]
for k, model in enumerate([pointwise, whole, ot.MemoizeFunction(pointwise), plain] * 2):
    if k == 4:
        (profile := cProfile.Profile()).enable()
    kept = [Ledger.empty(model, ot.Normal())]
    try:
        call_model(model, np.arange(4.0)[:, None], kept[0], kept.append)
    except KeyboardInterrupt:
        print(kept[-1].calls, len(kept[-1].x), kept[-1].good.sum(), end=", ")
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])
"""


@pytest.mark.skipif(os.name != "posix", reason="signals are blocked only there")
def test_ctrl_c_is_no_failure_and_works_again_even_under_a_profiler():
    environment = {**os.environ, "PYTHONPATH": str(Path(otslra.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "4 0 0, " * 8), done.stderr
