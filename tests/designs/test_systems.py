"""Events with several modes, margins that are not smooth, and what a result says of the regions."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from otslra import LowRankReliabilityAlgorithm, OtslraWarning, SparseLowRankAlgorithm
from otslra.designs.reliability._event import Mode, read_event, system_margin
from otslra.designs.reliability._kriging import Kriging
from otslra.designs.reliability._margin import Runs
from otslra.model._margin import GaussianMargin

tail = stats.norm.sf
INPUTS = ot.RandomVector(ot.Normal(2))
BATCHES = []  # outside any model, since OpenTURNS copies a model with all that it holds


def vector(*formulas):
    return ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], list(formulas)), INPUTS)


def below(output, threshold=0.0, name="Unnamed"):
    event = ot.ThresholdEvent(vector(output) if isinstance(output, str) else output, ot.Less(), threshold)
    event.setName(name)
    return event


def two_outputs(x):
    BATCHES.append(np.array(x))
    return [2.5, 2.0] - np.array(x)


def python_vector(function, outputs=2):
    return ot.CompositeRandomVector(ot.PythonFunction(2, outputs, func_sample=function), INPUTS)


def solved(event, **settings):
    algorithm = LowRankReliabilityAlgorithm(event)
    for name, value in settings.items():
        getattr(algorithm, "set" + name)(value)
    ot.RandomGenerator.SetSeed(0)
    algorithm.run()
    return algorithm


BOX = ot.Interval([-1.0, 0.0], [0.5, 0.0], [True, True], [True, False])
DISC = ot.LevelSet(ot.SymbolicFunction(["u", "v"], ["u^2 + v^2"]), ot.Less(), 1.0)
PAIR, SHARED = vector("a + b", "a * b"), below("a - b", 0.3)
EVENTS = {
    "nested": ot.UnionEvent([ot.IntersectionEvent([SHARED, below(each)]) for each in ("a", "1 - b")]),
    "box": ot.DomainEvent(PAIR, BOX),
    "box of inputs": ot.UnionEvent([ot.DomainEvent(INPUTS, BOX), SHARED]),
    "level set": ot.DomainEvent(PAIR, DISC),
    "union of boxes": ot.DomainEvent(PAIR, ot.DomainUnion([ot.Interval(2), ot.Interval([-2, -1], [0, 0])])),
    "complement": ot.DomainEvent(PAIR, ot.DomainComplement(DISC)),
    "marginals": ot.UnionEvent([below(python_vector(two_outputs).getMarginal(k), 2.0) for k in (1, 0)]),
    "marginals of twins": ot.IntersectionEvent(
        [below(python_vector(lambda x, c=c: c * np.array(x)).getMarginal(k)) for k, c in enumerate([1, -1])]
    ),
}


@pytest.mark.parametrize("name", EVENTS)
def test_the_modes_of_an_event_combine_as_openturns_has_it(name):
    system, x = read_event(EVENTS[name]), INPUTS.getSample(300)
    outputs = [np.array(model(x)) for model in system.models]
    margins = [1.0 - mode.fails(outputs[mode.model][:, mode.output]) for mode in system.modes]
    expected = np.ravel(EVENTS[name].getFrozenSample(x)) == 1
    assert 10 < expected.sum() < 290 and list(system_margin(system.tree, margins) <= 0) == list(expected)
    assert len({mode.name for mode in system.modes}) == len(system.modes)


def test_a_model_with_two_outputs_is_called_once_per_point_and_the_corner_is_found():
    both = python_vector(two_outputs)
    event = ot.IntersectionEvent([below(both.getMarginal(k)) for k in range(2)])
    BATCHES.clear()
    result = (algorithm := solved(event)).getResult()
    assert len(np.unique(points := np.vstack(BATCHES), axis=0)) == len(points) == algorithm.getCallsNumber()
    assert result.getProbabilityEstimate() == pytest.approx(tail(2.5) * tail(2), rel=0.05)
    assert_allclose(result.getStandardSpaceDesignPoint(), [2.5, 2.0], atol=0.01)
    assert_allclose([*result.getModeShares(), *result.getRegionShares()], 1.0)


@pytest.fixture(scope="module")
def series():
    modes = [below("2 - a", name="yield"), below("1e6 * (1.5 + b)", name="buckling")]
    return solved(ot.UnionEvent(modes), BatchSize=6)


def test_a_series_system_in_different_units_has_a_region_for_each_mode(series):
    result, probability = series.getResult(), 1 - tail(-2) * tail(-1.5)
    assert result.getProbabilityEstimate() == pytest.approx(probability, rel=0.05)
    assert list(result.getModeShares().getDescription()) == ["yield", "buckling"]
    assert_allclose(result.getModeShares(), tail([2, 1.5]) / probability, atol=0.02)
    assert_allclose(result.getRegionShares(), [0.75, 0.25], atol=0.02)
    assert_allclose([result.getPhysicalSpaceDesignPoint(k) for k in (0, 1)], [[0, -1.5], [2, 0]], atol=0.01)
    assert result.getHasoferReliabilityIndex(1) == pytest.approx(2, abs=0.01)
    assert_allclose(result.getImportanceFactors(), [0.25, 0.75], atol=0.02)
    assert_allclose(result.getImportanceFactors(1), [1, 0], atol=1e-3)
    assert result.getMetaModel(1)([0.0, 0.0])[0] == pytest.approx(1.5e6)
    with pytest.raises(ValueError, match="regionIndex"):
        result.getStandardSpaceDesignPoint(2)


def test_the_graphs_show_the_runs_on_their_side(series):
    result, x = series.getResult(), np.array(series.getInputSample())
    drawn = {
        each.getLegend(): np.array(each.getData()) for each in result.drawLimitState(1, 0).getDrawables()
    }
    assert_allclose(drawn["runs in the event"], x[(x[:, 0] > 2) | (x[:, 1] < -1.5), ::-1])
    assert "limit state" in drawn and result.drawImportanceFactors().getDrawables()
    with pytest.raises(ValueError, match="two different inputs"):
        result.drawLimitState(1, 1)


def test_a_pickle_names_no_private_class_and_keeps_the_result(series):
    data = pickle.dumps(series)
    result, expected = pickle.loads(data).getResult(), series.getResult()
    assert b"otslra." not in data and repr(result) == repr(expected)
    assert result.getModeShares() == expected.getModeShares()


def test_a_model_is_called_only_where_it_matters_and_its_runs_can_be_given_back():
    event = ot.UnionEvent([below("2 - a + 0.3 * abs(b)"), below("9 - b")])
    algorithm = solved(event, TargetError=0.0, MaximumCallsNumber=52, BatchSize=6)
    x, y = np.array(algorithm.getInputSample()), np.array(algorithm.getOutputSample())
    near, far = np.isfinite(y).sum(axis=0)
    assert near + far == algorithm.getCallsNumber() == 52 and near >= far + 6
    assert_allclose(y[np.isfinite(y[:, 1]), 1], 9 - x[np.isfinite(y[:, 1]), 1])
    again = LowRankReliabilityAlgorithm(event)
    again.setInitialSample(np.vstack([x, [0.0, 0.0]]), np.vstack([y, [np.nan] * 2]))
    given = np.hstack([again.getInputSample(), again.getOutputSample()])
    assert_allclose(given[given[:, 0].argsort()], np.hstack([x, y])[x[:, 0].argsort()])
    assert again.getFailedSample() == ot.Sample([[0.0, 0.0]])


def test_a_margin_clipped_at_the_threshold_costs_no_more_than_a_plane():
    event = ot.ThresholdEvent(vector("max(0, 3 - 0.6 * a - 0.8 * b)"), ot.LessOrEqual(), 0.0)
    algorithm = solved(event, BatchSize=6)
    assert algorithm.getResult().getProbabilityEstimate() == pytest.approx(tail(3), rel=0.05)
    assert algorithm.getCallsNumber() <= 36


def test_a_jump_keeps_the_runs_on_their_side_and_the_interval_covers_when_the_budget_ends():
    with pytest.warns(OtslraWarning, match="Use the interval"):
        algorithm = solved(below("sign(2 - 0.6 * a - 0.8 * b)"), MaximumCallsNumber=36, BatchSize=6)
    result = algorithm.getResult()
    interval = result.getProbabilityInterval()
    assert interval.contains([tail(2)]) and interval.contains([result.getProbabilityEstimate()])
    assert interval.getUpperBound()[0] < 10 * tail(2)
    assert_allclose(np.sign(result.getMetaModel()(algorithm.getInputSample())), algorithm.getOutputSample())


@pytest.mark.parametrize(
    ("operator", "y", "fails", "censored"),
    [
        ("<=", [0, 0, 1, 2.5], [1, 1, 0, 0], [1, 1, 0, 0]),
        ("<", [0, 0, 1, 2.5], [0, 0, 0, 0], [0, 0, 0, 0]),
        (">", [-1, 2, 7, 7], [0, 1, 1, 1], [0, 0, 1, 1]),
        ("<", [-999, -999, 3, 3], [1, 1, 0, 0], [1, 1, 1, 1]),
        (">=", [-2, 0, 0, 1], [0, 1, 1, 1], [0, 0, 0, 0]),
    ],
)
def test_only_a_plateau_beyond_the_threshold_is_censored(operator, y, fails, censored):
    runs = Runs.of(Mode(0, 0, operator, 0.0), np.zeros((4, 1)), np.array(y, dtype=float))
    assert (list(runs.margins < 0), list(runs.censored)) == (fails, censored)


def test_kriging_passes_through_its_runs_and_doubts_most_along_a_kink():
    x = np.random.default_rng(0).uniform(-3, 3, (80, 2))
    y = np.abs(x.sum(axis=1)) - 2
    kriging = Kriging(x, y, y > 2, np.zeros(2), np.ones(2))
    assert_allclose(kriging.mean(x[y <= 2]), y[y <= 2], atol=1e-4)
    assert (kriging.mean(x[y > 2]) > 0).all()
    line = np.linspace([-1.5, 1.5], [1.5, -1.5], 30)
    assert kriging.std(line).mean() > 1.5 * kriging.std(line + 0.9).mean()
    assert_allclose(kriging.covariance(line).diagonal(), kriging.std(line) ** 2, rtol=1e-4)
    assert_allclose(np.ravel(kriging.function("2 * {mean}")(line)), 2 * kriging.mean(line), atol=1e-6)


def test_a_margin_keeps_its_side_where_the_metamodel_overflows():
    x = np.random.default_rng(0).normal(size=(30, 2))
    algorithm = SparseLowRankAlgorithm(x, np.exp(x[:, 0] + 0.5 * x[:, 1]), ot.Normal(2), 1)
    algorithm.setOutputScale("log")
    algorithm.setUseRemainder(False)
    algorithm.run()
    margin = GaussianMargin(algorithm.getResult()._record.posterior, 2.0, -1.0)
    assert np.sign(margin.mean(np.array([[1e4, 0.0], [0.0, 0.0]]))).tolist() == [-1, 1]
