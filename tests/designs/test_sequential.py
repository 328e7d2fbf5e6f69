import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest

from otslra import OtslraWarning, SequentialLowRankAlgorithm

SQUARE = ot.JointDistribution([ot.Uniform()] * 2)


def truth(x):
    x = np.asarray(x)
    return (1 + x[:, :1]) * (2 - x[:, 1:] ** 2)


class Simulator:
    """Logs its batches. ``fault(number, x, y)`` may raise, or spoil the outputs."""

    def __init__(self, fault=None, function=truth):
        self.batches, self.fault, self.function = [], fault, function

    def __call__(self, sample):
        self.batches.append(x := np.array(sample))
        y = self.function(x)
        if self.fault:
            self.fault(len(self.batches), x, y)
        return y

    @property
    def points(self):
        return np.vstack(self.batches)

    @property
    def repeats(self):
        return len(self.points) - len(np.unique(self.points, axis=0))


def make(model, budget, distribution=SQUARE, **settings):
    algorithm = SequentialLowRankAlgorithm(model, distribution)
    for name, value in {"MaximumCallsNumber": budget, "FoldsNumber": 0, **settings}.items():
        getattr(algorithm, "set" + name)(value)
    return algorithm


@pytest.mark.parametrize(
    ("budget", "batch"), [(3, None), (11, None), (19, None), (23, 7), (14, 100), (12, 1)]
)
@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")  # three runs are few
def test_the_budget_is_spent_and_never_exceeded(budget, batch):
    algorithm = make(model := Simulator(), budget, BatchSize=batch)
    for _ in range(2):
        algorithm.run()
        assert len(model.points) == algorithm.getCallsNumber() == budget
    assert max(map(len, model.batches)) <= (batch or budget)
    np.testing.assert_array_equal(algorithm.getResult().getInputSample(), model.points)
    assert "budget" in algorithm.getStopReason()


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("batch", [1, 3])
def test_a_resumed_run_keeps_its_runs_and_repeats_no_call(error, batch):
    def fault(number, x, y):
        if number == batch:
            raise error

    algorithm = make(model := Simulator(fault), 30, BatchSize=6)
    with pytest.raises(error):
        algorithm.run()
    done = model.points[: -len(model.batches[-1])]
    assert algorithm.getInputSample().getSize() == len(done)
    failed = model.batches[-1] if error is OSError else np.empty((0, 2))  # Ctrl-C is no fault of the model
    np.testing.assert_array_equal(np.reshape(algorithm.getFailedSample(), (-1, 2)), failed)
    ot.RandomGenerator.SetSeed(0)  # the same seed must not bring the same points back
    algorithm.run()
    assert len(model.points) == algorithm.getCallsNumber() == 30
    assert model.repeats == 0 or error is KeyboardInterrupt  # an interrupted point may be asked again
    x = np.array(algorithm.getInputSample())
    np.testing.assert_array_equal(x[: len(done)], done)
    np.testing.assert_array_equal(algorithm.getOutputSample(), truth(x))


def test_work_resumes_from_saved_runs_or_from_a_pickle():
    first = make(model := Simulator(), 6)
    first.run()
    ot.RandomGenerator.SetSeed(0)
    second = make(model, 8)
    second.setInitialSample(first.getInputSample(), first.getOutputSample())
    second.run()
    assert len(model.points) == second.getResult().getInputSample().getSize() == 14 and model.repeats == 0
    third = pickle.loads(data := pickle.dumps(second))
    assert b"otslra." not in data
    third.setMaximumCallsNumber(10)
    third.run()
    assert third.getInputSample()[:14] == second.getInputSample() and third.getCallsNumber() == 10


def test_the_good_rows_of_a_batch_with_nan_are_kept():
    def fault(number, x, y):
        y[x[:, 0] > 0.6] = np.nan

    algorithm = make(model := Simulator(fault), 30, BatchSize=10)
    with pytest.warns(OtslraWarning, match="getFailedSample"):
        algorithm.run()
    failed = model.points[:, 0] > 0.6
    assert len(failed) == 30 and failed.sum() < 15
    np.testing.assert_array_equal(algorithm.getFailedSample(), model.points[failed])
    np.testing.assert_array_equal(algorithm.getResult().getInputSample(), model.points[~failed])


def test_a_model_that_always_fails_does_not_burn_the_budget():
    algorithm = make(model := Simulator(lambda number, x, y: y.fill(np.inf)), 500)
    with pytest.raises(RuntimeError, match="failed"):
        algorithm.run()
    assert len(model.points) == algorithm.getFailedSample().getSize() == 20


def test_it_stops_at_a_target_that_holds_on_new_points():
    distribution = ot.Normal(2)
    model = ot.SymbolicFunction(["a", "b"], ["log(4 + (a + 0.4 * b)^2) + 0.3 * b"])
    model.setOutputDescription(["height"])
    algorithm = make(model, 300, distribution, TargetError=0.03, FoldsNumber=3, BatchSize=15)
    algorithm.run()
    result, x = algorithm.getResult(), distribution.getSample(5000)
    assert model.getEvaluationCallsNumber() == algorithm.getCallsNumber() < 100
    error = np.sqrt(np.mean(np.square(result.getMetaModel()(x) - model(x))) / np.var(model(x)))
    reported = result.getCrossValidationError()[0]
    assert max(error, reported) <= 0.03
    history = np.array(algorithm.getErrorHistory())
    assert list(history[-1]) == [algorithm.getCallsNumber(), reported] and np.all(history[:-1, 1] > 0.03)
    np.testing.assert_array_equal(algorithm.drawErrorHistory().getDrawable(0).getData(), history)
    assert list(result.getMetaModel().getDescription()) == ["a", "b", "height"]


def test_a_missed_target_is_said():
    algorithm = make(lambda x: np.abs(np.sum(x, axis=1)), 12, TargetError=1e-4)
    with pytest.warns(OtslraWarning, match="target error of 0.0001 is not reached, as the budget"):
        algorithm.run()


def test_threads_leave_the_filters_of_warnings_alone(monkeypatch):
    make(truth, 12).run()  # the imports of a first fit may set filters
    monkeypatch.delattr(warnings, "simplefilter")
    with ThreadPoolExecutor(2) as pool:
        algorithms = [make(ot.SymbolicFunction(["a", "b"], ["a * b"]), 12) for _ in range(2)]
        list(pool.map(SequentialLowRankAlgorithm.run, algorithms))
    assert [each.getCallsNumber() for each in algorithms] == [12, 12]


def test_the_reported_error_is_that_of_the_distribution_and_not_of_the_runs():
    """The runs favour the tails, which doubles their spread: plain cross validation would halve the error."""
    noise = np.random.default_rng(0)

    def model(x):
        return np.array(x).prod(axis=1) + 0.2 * noise.standard_normal(len(x))

    algorithm = make(model, 20, ot.Normal(2), BatchSize=20, FoldsNumber=3)
    algorithm.setInitialSample(wide := ot.Normal(2).getSample(130) * 1.6, model(wide))
    algorithm.run()
    result = algorithm.getResult()
    assert result.getOutputSample().computeStandardDeviation()[0] > 2
    assert result.getCrossValidationError()[0] == pytest.approx(0.2 / np.sqrt(1.04), rel=0.25)


def test_each_output_has_its_error_whatever_its_scale():
    algorithm = make(
        lambda x: truth(x) * [1e-150, 0.0, 1e150] + [0.0, 3.0, 0.0], 24, FoldsNumber=2, BatchSize=14
    )
    algorithm.run()
    errors = np.array(algorithm.getResult().getCrossValidationError())
    assert errors[1] == 0 and errors.max() < 0.1 and algorithm.getErrorHistory()[-1, 1] == errors.max()


def test_a_finite_distribution_is_run_once_at_each_point():
    distribution = ot.JointDistribution([ot.Binomial(3, 0.4), ot.Binomial(2, 0.5)])
    algorithm = make(model := Simulator(), 30, distribution)
    algorithm.run()
    assert len(model.points) == 12 and model.repeats == 0
    assert algorithm.getResult().getMean()[0] == pytest.approx(2.2 * 0.5, rel=1e-3)


def test_progress_is_shown_and_a_stop_leaves_a_result(capsys):
    model, percents = Simulator(), []
    algorithm = make(model, 20, ProgressCallback=percents.append, ShowProgress=True, BatchSize=10)
    algorithm.setStopCallback(lambda: bool(model.batches))
    algorithm.run()
    assert algorithm.getResult().getInputSample().getSize() == 10 and 40 < percents[-1] < 60
    algorithm.setStopCallback(None)
    algorithm.run()
    assert percents[-1] == 100 and "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [
        (lambda model: make([[0.0]], 20), TypeError, "model"),
        (lambda model: make(model, 2).run(), ValueError, "setMaximumCallsNumber"),
        (lambda model: make(None, 20).run(), ValueError, "setInitialSample"),
        (lambda model: make(model, 20, BatchSize=0), ValueError, "batchSize"),
        (lambda model: make(model, 20).getResult(), RuntimeError, "run"),
        (lambda model: make(model, 20).setInitialSample([[0, 0]] * 3, [1, 2]), ValueError, "outputSample"),
        (lambda model: make(model, 20).setInitialSample([[0, 7]], [1]), ValueError, "X1"),
        (lambda model: make(model, 20).computeNextPoints(2, [[0.0]]), ValueError, "pendingSample"),
    ],
)
def test_mistakes_are_named_before_any_call(action, error, words):
    model = Simulator()
    with pytest.raises(error, match=words):
        action(model)
    assert not model.batches


@pytest.mark.parametrize(("names", "words"), [(["x"], "distribution"), (["X1", "X0"], "order")])
def test_a_model_that_does_not_match_the_distribution_is_never_called(names, words):
    model = ot.SymbolicFunction(names, [names[0]])
    with pytest.raises(ValueError, match=words):
        make(model, 20).run()
    assert model.getEvaluationCallsNumber() == 0


def test_an_answer_of_the_wrong_size_ends_the_work_after_one_batch():
    algorithm = make(model := Simulator(function=lambda x: [1.0]), 40)
    with pytest.raises(ValueError, match="one row per point"):
        algorithm.run()
    assert len(model.batches) == 1
    np.testing.assert_array_equal(algorithm.getFailedSample(), model.points)
