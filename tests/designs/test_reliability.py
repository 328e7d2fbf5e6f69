import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from otslra import LowRankReliabilityAlgorithm, OtslraWarning
from otslra.designs.reliability._surface import exact_degree

tail = stats.norm.sf
PLANE = ot.Normal(2)


def make(function, operator, threshold, distribution=PLANE, **settings):
    """``function`` is a formula of x0, x1 and so on, or a function of an array of points."""
    if isinstance(function, str):
        model = ot.SymbolicFunction([f"x{k}" for k in range(distribution.getDimension())], [function])
    else:
        model = ot.PythonFunction(
            distribution.getDimension(), 1, func_sample=lambda x: function(np.array(x))[:, None]
        )
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(distribution)), operator, threshold
    )
    algorithm = LowRankReliabilityAlgorithm(event)
    for name, value in settings.items():
        getattr(algorithm, "set" + name)(value)
    return algorithm


def ends(algorithm, level=0.95):
    box = algorithm.getResult().getProbabilityInterval(level)
    return box.getLowerBound()[0], box.getUpperBound()[0]


def check(algorithm, probability, calls):
    """It converges, with no warning, to within twice its target. Large batches make that quicker."""
    algorithm.setBatchSize(algorithm.getBatchSize() or max(calls // 15, 6))
    algorithm.run()
    estimate, (low, high) = algorithm.getResult().getProbabilityEstimate(), ends(algorithm)
    target = algorithm.getTargetError()
    assert algorithm.getStopReason() == "the target error is reached" and algorithm.getCallsNumber() <= calls
    assert estimate == pytest.approx(probability, rel=2 * target)
    assert low <= estimate <= high and 0 < high - low <= 2 * target * estimate


@pytest.mark.parametrize(
    ("operator", "sign"),
    [(ot.Less(), -1), (ot.LessOrEqual(), -1), (ot.Greater(), 1), (ot.GreaterOrEqual(), 1)],
)
def test_each_inequality_at_one_in_ten_million(operator, sign):
    check(make("1e9 + 3 * x0 + 4 * x1", operator, 1e9 + sign * 26.0), tail(5.2), 40)


@pytest.mark.parametrize(
    ("operator", "probability"),
    [
        (ot.Greater(), stats.poisson(5).sf(10)),
        (ot.GreaterOrEqual(), stats.poisson(5).sf(9)),
        (ot.Equal(), stats.poisson(5).pmf(10)),
    ],
)
def test_an_output_at_the_threshold_counts_as_its_operator_says(operator, probability):
    check(
        make("x0 + x1", operator, 10.0, ot.JointDistribution([ot.Poisson(2.0), ot.Poisson(3.0)])),
        probability,
        80,
    )


@pytest.mark.filterwarnings("error::otslra.OtslraWarning")
def test_a_finite_distribution_needs_no_warning_and_has_a_design_point_among_its_values():
    inputs = ot.JointDistribution([ot.Binomial(3, 0.4), ot.Binomial(2, 0.5)])
    (algorithm := make("x0 + x1", ot.Greater(), 3.5, inputs)).run()
    result = algorithm.getResult()
    assert result.getProbabilityEstimate() == pytest.approx(0.288 / 4 + 0.064 * 3 / 4, rel=0.03)
    assert list(result.getPhysicalSpaceDesignPoint()) == [2, 2] and result.getRegionShares().getSize() <= 3
    np.testing.assert_allclose(result.getStandardSpaceDesignPoint(), stats.norm.ppf([0.648, 0.75]), atol=0.01)


def test_a_series_system_with_three_regions():
    algorithm = make("min(3 - abs(x0), 2 * (3 - x1))", ot.Less(), 0.0, TargetError=0.1)
    check(algorithm, 1 - (1 - 2 * tail(3)) * (1 - tail(3)), 150)


def test_a_steep_mode_of_one_input_is_not_missed():
    """The other mode is a plane, which a fit takes for the whole model until a run goes far enough."""
    algorithm = make(
        "min(3 - (x0 + x1 + x2) / sqrt(3), 20 * (3 + x3))", ot.Less(), 0.0, ot.Normal(4), TargetError=0.15
    )
    check(algorithm, 1 - (1 - tail(3)) ** 2, 400)


def test_twenty_dependent_inputs():
    matrix = ot.CorrelationMatrix((0.3 + 0.7 * np.eye(20)).tolist())
    distribution = ot.Normal([1.0] * 20, [1.0] * 20, matrix)
    check(
        make(lambda x: x.sum(axis=1), ot.Greater(), 60.0, distribution),
        tail(40 / (20 + 380 * 0.3) ** 0.5),
        80,
    )


def test_a_quadratic_in_thirty_inputs_is_found_once_the_runs_determine_it():
    x = np.random.default_rng(0).normal(0.0, 1.3, (90, 30))
    algorithm = make(lambda x: 1 / 0, ot.Greater(), 55.0, ot.Normal(30), MaximumCallsNumber=0)
    algorithm.setInitialSample(x, np.sum((x + 0.2) ** 2, axis=1))
    algorithm.setTargetError(0.1)
    with pytest.warns(OtslraWarning, match="looked elsewhere"):  # not every tail has had a run
        algorithm.run()
    assert algorithm.getResult().getProbabilityEstimate() == pytest.approx(
        stats.ncx2.sf(55, 30, 1.2), rel=0.05
    )


@pytest.mark.parametrize(
    ("function", "size", "degree"),
    [
        (lambda x: 1e9 * x[:, 0] - x[:, 1], 11, 1),
        (lambda x: x[:, 0] ** 2 + x[:, 3], 15, 2),
        (lambda x: x[:, 0] ** 2 + x[:, 3], 14, None),
        (lambda x: x[:, 1] ** 3, 40, 3),
        (lambda x: x[:, 0] * x[:, 1], 40, None),
        (lambda x: x[:, 0] + 1e-6 * np.abs(x[:, 1] - 5), 40, None),
        (lambda x: 0 * x[:, 0], 40, None),
    ],
)
def test_a_sum_of_polynomials_is_taken_only_if_it_is_exact_with_runs_to_spare(function, size, degree):
    x = np.random.default_rng(0).normal(5.0, 1.0, (size, 4))
    assert exact_degree(x, function(x), 6) == degree


def test_the_first_design_in_many_inputs_has_a_point_near_the_origin():
    x = make(lambda x: 1 / 0, ot.Less(), 0.0, ot.Normal(60)).computeNextPoints(65)
    nearest, second = np.sort(np.linalg.norm(x, axis=1))[:2]
    assert 0 < nearest < 2 and second > 6


@pytest.mark.parametrize(("runs", "reason"), [(24, "target error is reached"), (80, "budget")])
def test_a_long_study_does_not_end_on_one_precise_fit(runs, reason):
    """The fit is exact, but the one before it is made to have been ten times too vague."""
    x = np.random.default_rng(0).uniform(-5, 5, (runs, 2))
    algorithm = make("x0 + x1", ot.Greater(), 3.0, MaximumCallsNumber=0)
    algorithm.setInitialSample(x, x.sum(axis=1))
    algorithm.run()
    algorithm._analysis.errors[min(algorithm._analysis.errors)] = 0.5
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algorithm.run()
    assert reason in algorithm.getStopReason() and bool(caught) == (reason == "budget")


def test_an_event_too_rare_to_measure_gives_a_bound_and_spares_the_budget():
    x = np.random.default_rng(0).uniform(-9, 9, (36, 2))
    algorithm = make("x0 + x1", ot.Greater(), 12.0)
    algorithm.setInitialSample(x, x.sum(axis=1))
    with pytest.warns(OtslraWarning, match="only bounded: it is below 1e-12"):
        algorithm.run()
    assert algorithm.getCallsNumber() == 0 and ends(algorithm)[1] >= tail(12 / 2**0.5)


def test_a_square_root_scale_does_not_keep_the_fit_from_a_threshold_of_zero():
    x = np.random.default_rng(0).normal(size=(16, 2))
    algorithm = make(lambda x: 1 / 0, ot.Less(), 0.0, MaximumCallsNumber=0)
    algorithm.setInitialSample(x, (3 + x[:, 1] + 0.1 * np.sin(x[:, 0] + x[:, 1])) ** 2)
    algorithm.computeNextPoints(1)
    assert "default" in algorithm._analysis.margins[0]._candidates


def test_a_threshold_beyond_the_bound_of_a_positive_scale_is_still_found():
    """The first runs are all positive, and look like an exponential."""
    algorithm = make("exp(x0) - exp(-5)", ot.Less(), 0.0, ot.Normal(1), TargetError=0.2)
    algorithm.setInitialSample(x := np.linspace(-2, 3, 12)[:, None], np.exp(x) - np.exp(-5))
    check(algorithm, tail(5), 120)


@pytest.mark.parametrize(("formula", "bound"), [("1 + x0^2 + x1^2", 1e-6), ("1", 0.2)])
def test_no_failure_gives_a_bound_and_a_warning(formula, bound):
    algorithm = make(formula, ot.Less(), 0.0, MaximumCallsNumber=24, BatchSize=12)
    with pytest.warns(OtslraWarning, match="None of the 24 runs .* only bounded"):
        algorithm.run()
    assert algorithm.getResult().getProbabilityEstimate() == ends(algorithm)[0] == 0
    assert 0 < ends(algorithm)[1] < bound
    assert np.isfinite(algorithm.drawProbabilityConvergence().getDrawable(0).getData()).all()


def test_a_spent_budget_is_said_and_work_resumes_from_a_pickle():
    algorithm = make("x0 + 0.3 * sin(3 * x1)", ot.Greater(), 2.0, MaximumCallsNumber=12)
    with pytest.warns(OtslraWarning, match="not known to within 5%.*setMaximumCallsNumber"):
        algorithm.run()
    resumed = pickle.loads(pickle.dumps(algorithm))
    assert ends(resumed) == ends(algorithm) and ends(algorithm, 0.5)[1] <= ends(algorithm)[1]
    resumed.setMaximumCallsNumber(100)
    check(resumed, stats.norm.expect(lambda u: tail(2 - 0.3 * np.sin(3 * u))), 100)
    result, history = resumed.getResult(), np.array(resumed.getProbabilityHistory())
    assert resumed.getInputSample()[:12] == algorithm.getInputSample()
    assert list(history[-1]) == [resumed.getCallsNumber(), result.getProbabilityEstimate(), *ends(resumed)]
    np.testing.assert_array_equal(
        resumed.drawProbabilityConvergence().getDrawable(0).getData()[-1], history[-1, :2]
    )
    assert result.getMetaModel()([2.0, 0.0])[0] == pytest.approx(2.0, abs=0.05)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.skipif(ot.__version__ < "1.28", reason="OpenTURNS does not read what a later release wrote")
def test_a_pickle_of_format_2_keeps_its_result_and_says_how_to_get_design_points():
    path = Path(__file__).parents[1] / "fixtures" / "version2_objects.pickle.gz"
    objects = pickle.loads(gzip.decompress(path.read_bytes()))
    algorithm, expected = pickle.loads(pickle.dumps(objects["reliability"])), objects["reliability_result"]
    assert repr(algorithm.getResult()) == repr(expected) and expected.getMetaModel().getOutputDimension() == 1
    with pytest.raises(RuntimeError, match="earlier release"):
        expected.getImportanceFactors()
    algorithm.computeNextPoints(1)
    assert sum(algorithm.getResult().getImportanceFactors()) == pytest.approx(1)


def test_failed_runs_and_an_exception_lose_nothing():
    batches = []

    def model(x):
        batches.append(x)
        if len(batches) == 2:
            raise OSError("the licence server is down")
        return np.where(x[:, 1] < -3, np.nan, x[:, 0])

    algorithm = make(model, ot.Greater(), 3.0, BatchSize=8)
    with pytest.raises((OSError, RuntimeError), match="licence"):
        algorithm.run()
    kept = algorithm.getInputSample()
    with pytest.warns(OtslraWarning, match="getFailedSample.*may be far too low.*inside the event"):
        check(algorithm, tail(3), 60)
    points = np.vstack(batches)
    assert len(np.unique(points, axis=0)) == len(points) == algorithm.getCallsNumber()
    assert algorithm.getInputSample()[: len(kept)] == kept and len(kept) == np.sum(batches[0][:, 1] >= -3)


def test_ask_and_tell_never_calls_the_model():
    x = np.empty((0, 2))
    for size in (12, 6, 6, 0):
        algorithm = make(lambda x: 1 / 0, ot.Greater(), 15.0, MaximumCallsNumber=0)
        algorithm.setInitialSample(x, x @ [[3.0], [4.0]])
        if size:
            x = np.vstack([x, algorithm.computeNextPoints(size)])
    assert len(np.unique(x, axis=0)) == 24
    check(algorithm, tail(3), 0)


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [
        (lambda: LowRankReliabilityAlgorithm(ot.SymbolicFunction("x", "x")), TypeError, "ThresholdEvent"),
        (lambda: LowRankReliabilityAlgorithm(ot.RandomVector(PLANE)), TypeError, "ThresholdEvent"),
        (lambda: make("x0", ot.Less(), np.nan), ValueError, "threshold"),
        (lambda: make("x0", ot.Less(), 0.0, TargetError=5), ValueError, "targetError"),
        (lambda: make("x0", ot.Less(), 0.0).getResult(), RuntimeError, "run"),
        (lambda: make("x0", ot.Less(), 0.0).drawProbabilityConvergence(), RuntimeError, "run"),
    ],
)
def test_mistakes_are_named(action, error, words):
    with pytest.raises(error, match=words):
        action()
