"""Jobs, progress and stopping. Nothing is timed: a task that is not stopped fails by itself."""

import _thread
import gc
import os
import signal
import threading
import time
from functools import cache

import joblib
import numpy as np
import openturns as ot
import pytest
import threadpoolctl

import otslra
from otslra._utils._jobs import run_tasks
from otslra._utils._progress import Monitor

#: Tests that start workers loop over these, so as to start them once.
ALGORITHMS = otslra.GreedyRankOneAlgorithm, otslra.SparseLowRankAlgorithm
CUBE = ot.JointDistribution([ot.Uniform()] * 3)
X = np.random.default_rng(0).uniform(-1, 1, (36, 3))
Y = np.column_stack([np.exp(X[:, 0] * X[:, 1]) + X[:, 2], np.abs(X.sum(axis=1) + 1)])


def assert_same(a, b):
    np.testing.assert_array_equal(a.getMetaModel()(X), b.getMetaModel()(X))
    np.testing.assert_array_equal(a.getCrossValidationError(), b.getCrossValidationError())


def run(tasks, jobs, stop=None):
    return run_tasks(tasks, jobs, Monitor(None, stop, False))


def waiting_task(folder):
    """A task that says that it has begun, then waits to be stopped."""

    def task(stop):
        (folder / "begun").touch()
        for _ in range(6000):
            if stop():
                (folder / "stopped").touch()
                return "best so far"
            time.sleep(0.01)
        raise AssertionError("never stopped")

    return task


def wait_for(path):
    for _ in range(6000):
        if path.exists():
            return
        time.sleep(0.01)
    raise AssertionError(f"{path} never came")


def prepared(algorithm):
    algo = algorithm(X, Y, CUBE)
    algo.setFoldsNumber(2)
    return algo


def finished(algo, jobs=None):
    if jobs:
        algo.setJobsNumber(jobs)
    ot.RandomGenerator.SetSeed(1)
    algo.run()
    return algo.getResult()


@cache
def serial(algorithm):
    return finished(prepared(algorithm))


def test_any_number_of_jobs_gives_the_same_result():
    for algorithm in ALGORITHMS:
        assert_same(finished(prepared(algorithm), 2), serial(algorithm))
        with joblib.parallel_config(backend="threading"):
            assert_same(finished(prepared(algorithm), 3), serial(algorithm))


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_dask_cluster_gives_the_same_result(client):
    def tasks_done():
        return client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1]

    for algorithm in ALGORITHMS:
        expected, before = serial(algorithm), tasks_done()
        with joblib.parallel_config(backend="dask"):
            assert_same(finished(prepared(algorithm)), expected)
        assert tasks_done() - before == 6  # two outputs, each with a full fit and two folds


@pytest.mark.parametrize("jobs", [1, 2])
def test_tasks_have_one_blas_thread_and_the_caller_keeps_its_own(jobs):
    def threads(stop=None):
        wheels = [p for p in threadpoolctl.threadpool_info() if "scipy_openblas" in p["filepath"]]
        return os.getpid(), {pool["num_threads"] for pool in wheels}

    run([threads], 1)  # loads scipy's BLAS
    if not threads()[1]:
        pytest.skip("numpy and scipy do not use the OpenBLAS of their wheels")
    with threadpoolctl.threadpool_limits(2):
        for outcome in run([threads] * 2, jobs):
            assert (outcome.value[0] == os.getpid(), outcome.value[1]) == (jobs == 1, {1})
        assert threads()[1] == {2}


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_stop_callback_reaches_running_tasks_and_cancels_the_others(jobs, tmp_path):
    outcomes = run([waiting_task(tmp_path)] * 9, jobs, (tmp_path / "begun").exists)
    wait_for(tmp_path / "stopped")
    assert not any(outcome.complete for outcome in outcomes if outcome)
    assert outcomes.count(None) >= 9 - jobs


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_ends_the_tasks(jobs, tmp_path):
    """The interruption goes to Python's handler directly, because a real signal would abort at random.

    Every call of OpenTURNS, even a destructor that the garbage collector runs in some other thread, puts in
    a handler that throws a C++ exception. Nothing catches it in the thread that raised the signal.
    """

    def interrupt():
        wait_for(tmp_path / "begun")
        _thread.interrupt_main()

    gc.collect()  # Python drops a KeyboardInterrupt that lands in a finaliser
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Thread(target=interrupt).start()
            run([waiting_task(tmp_path)] * 4, jobs)
    finally:
        signal.signal(signal.SIGINT, previous)
    if jobs > 1:
        wait_for(tmp_path / "stopped")
    assert [outcome.value for outcome in run([lambda stop: 7] * 2, jobs)] == [7, 7]


def test_a_workers_error_reaches_the_caller():
    with joblib.parallel_config(backend="threading"), pytest.raises(ZeroDivisionError):
        run([lambda stop: 1 / 0] * 2, 2)


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
@pytest.mark.parametrize("polls", [0, 12])
def test_a_stopped_fit_has_a_model_and_can_run_again(algorithm, polls):
    algo = prepared(algorithm)
    answers = iter([False] * polls + [True])
    algo.setStopCallback(answers.__next__)
    algo.run()
    result = algo.getResult()
    assert np.all(np.std(np.array(result.getMetaModel()(X)) - Y, axis=0) <= 1.001 * Y.std(axis=0))
    assert "stop callback" in str(result)
    with pytest.raises(RuntimeError):
        result.getCrossValidationError()

    algo.setStopCallback(None)
    assert_same(finished(algo), serial(algorithm))


def test_an_interrupted_fit_can_run_again(algorithm):
    def interrupt(percent):
        raise KeyboardInterrupt

    algo = prepared(algorithm)
    algo.setProgressCallback(interrupt)
    with pytest.raises(KeyboardInterrupt):
        algo.run()
    algo.setProgressCallback(None)
    assert_same(finished(algo), serial(algorithm))


def test_progress_rises_to_100_and_the_bar_is_optional(fit, capsys):
    percents = []
    fit(X, X[:, 0], CUBE, ProgressCallback=percents.append)
    assert percents == pytest.approx(np.arange(1, 7) * 100 / 6)
    assert capsys.readouterr() == ("", "")
    fit(X, X[:, 0], CUBE, ShowProgress=True)
    assert "100%" in capsys.readouterr().err
