import itertools

import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.arguments._tables import Columns
from otslra.diagnostics._blind_spots import Design


def cube(dimension):
    return ot.JointDistribution([ot.Uniform()] * dimension)


def spots(x, law, weights=None):
    x = np.array(x, dtype=float)
    columns = Columns(tuple(f"X{k}" for k in range(x.shape[1])))
    weights = np.ones(len(x)) if weights is None else weights
    return list(map(str, Design(x, weights, ot.Distribution(law), columns, False).blind_spots()))


def share(message):
    return float(message.split("about ")[1].split("%")[0]) / 100


@pytest.mark.parametrize(("dimension", "steps"), [(4, 11), (30, 2), (2, 30)])
def test_one_at_a_time(dimension, steps):
    x = np.vstack([np.outer(np.linspace(-1, 1, steps), axis) for axis in np.eye(dimension)])
    (message,) = spots(x, cube(dimension))
    assert "one at a time" in message and "interactions cannot be seen" in message


def test_one_at_a_time_with_no_distribution(algorithm):
    x = np.vstack([np.outer(np.linspace(-1, 1, 11), axis) for axis in np.eye(3)])
    with pytest.warns(otslra.OtslraWarning) as caught:
        algorithm(x, x.sum(axis=1), None, 1).run()
    assert "one at a time" in str(caught[0].message)


def test_a_grid_counts_only_if_it_is_coarse_for_its_law():
    def grid(levels):
        return list(itertools.product(levels, repeat=3))

    assert "X0 (5 levels)" in spots(grid(np.linspace(-1, 1, 5)), cube(3))[0]
    assert not spots(grid(np.linspace(-0.9, 0.9, 10)), cube(3))
    assert not spots(grid(range(4)), ot.JointDistribution([ot.Binomial(3, 0.5)] * 3))


@pytest.mark.parametrize(
    ("dimension", "hole", "probability", "where"),
    [
        (2, lambda x: x.sum(axis=1) > 0.5, 9 / 32, "X0, X1 are high together"),
        (50, lambda x: x[:, 3] - x[:, 9] > 0.5, 9 / 32, "X3 is high while X9 is low"),
        (5, lambda x: x.sum(axis=1) < -0.7, 0.3, "X0, X1, X2, X3, X4 are low together"),
        (3, lambda x: np.hypot(x[:, 0], x[:, 2]) < 0.6, 0.09 * np.pi, "and X2 is near"),
        (3, lambda x: np.abs(x[:, 1]) < 0.3, 0.3, "X1 is between -0.3"),
        (4, lambda x: x[:, 3] > 0.4, 0.3, "X3 > 0.3"),
    ],
)
def test_a_hole_is_located_and_measured(dimension, hole, probability, where):
    x = np.random.default_rng(0).uniform(-1, 1, (300, dimension))
    (message,) = spots(x[~hole(x)], cube(dimension))
    assert where in message and "has no run" in message
    assert share(message) == pytest.approx(probability, abs=0.04)


def test_a_level_that_was_never_run():
    law = ot.JointDistribution([ot.Binomial(4, 0.5), ot.Uniform()])
    x = np.array(law.getSample(80))
    assert "no run with X0 = 2 " in spots(x[x[:, 0] != 2], law)[0]


def test_runs_of_another_law():
    tied = ot.Normal([0.0] * 2, ot.CovarianceMatrix([[1, 0.85], [0.85, 1]]))
    z = np.array(ot.Normal(2).getSample(200))
    for x in (z * [0.4, 1], z + np.array([1.5, 0]), tied.getSample(200)):
        assert "do not look drawn" in spots(x, ot.Normal(2))[0]
    assert not spots(tied.getSample(200), tied)


def test_runs_in_excess_are_no_blind_spot():
    z = np.array(ot.Normal(3).getSample(100))
    assert not spots(1.8 * z, ot.Normal(3))
    assert not spots(np.vstack([z, [3, 0, 0] + z[:60] * [0.1, 1.1, 1.1]]), ot.Normal(3))
    assert not spots(np.tile(z, (10, 1)), ot.Normal(3))
    assert not spots(ot.SobolIndicesExperiment(cube(8), 25).generate(), cube(8))


def test_plain_studies_stay_quiet():
    laws = [
        ot.Uniform(),
        ot.Normal(3, 1),
        ot.LogNormal(0, 0.5),
        ot.Exponential(),
        ot.Poisson(3),
        ot.Bernoulli(0.2),
    ]
    designs = [
        ot.MonteCarloExperiment,
        ot.LHSExperiment,
        lambda law, size: ot.LowDiscrepancyExperiment(ot.SobolSequence(), law, size),
        otslra.LowRankExperiment,
    ]
    generator, alarms = np.random.default_rng(0), 0
    for design in designs * 25:
        chosen = generator.integers(len(laws), size=generator.choice([1, 2, 3, 6, 12]))
        law = ot.JointDistribution([laws[k] for k in chosen])
        alarms += bool(spots(design(law, int(generator.choice([20, 60, 200]))).generate(), law))
    assert alarms <= 1


def test_the_check_leaves_the_random_stream_alone():
    x = cube(2).getSample(30)
    state = ot.RandomGenerator.GetState()
    expected = ot.RandomGenerator.Generate(5)
    ot.RandomGenerator.SetState(state)
    spots(x, cube(2))
    assert ot.RandomGenerator.Generate(5) == expected


@pytest.mark.filterwarnings("error::otslra.OtslraWarning")
def test_a_run_warns_unless_it_is_told_not_to(algorithm, resource_map):
    x = np.linspace(0, 0.3, 50)
    algo = algorithm(x, 2 * x, ot.Uniform(0, 1), 1)
    with pytest.warns(otslra.OtslraWarning, match=r"X0 > 0\.3\. .* Add runs there"):
        algo.run()
    algo._warns_of_blind_spots = False
    algo.run()
    resource_map.SetAsBool("LowRankAlgorithm-CheckDistribution", False)
    algorithm(x, 2 * x, ot.Uniform(0, 1), 1).run()


def test_a_switch_that_no_run_has_turned_however_rare():
    law = ot.JointDistribution([ot.Bernoulli(0.005), ot.Uniform()])
    x = np.column_stack([np.zeros(60), np.random.default_rng(0).uniform(-1, 1, 60)])
    assert "no run with X0 = 1 " in spots(x, law)[0]
