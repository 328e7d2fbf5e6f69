import itertools

import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.arguments._tables import Columns
from otslra.diagnostics._blind_spots import Design
from otslra.distributions._structure import finite_distribution


def warnings_of(x, levels):
    x = np.array(x, dtype=float)
    marginal = finite_distribution(np.array(levels, dtype=float), np.ones(len(levels)))
    distribution = ot.Distribution(ot.JointDistribution([marginal] * x.shape[1]))
    design = Design(x, np.ones(len(x)), distribution, Columns(tuple("abcdefgh"[: x.shape[1]])), False)
    return " ".join(map(str, design.blind_spots()))


def factorial(levels, inputs):
    return np.array(list(itertools.product(levels, repeat=inputs)))


def test_aliases_are_named():
    x, three = factorial([-1, 1], 3), factorial([0, 1, 2], 2)
    assert "d with a x b" in warnings_of(np.c_[x, -x[:, 0] * x[:, 1]], [-1, 1])
    assert "a x b with c x d" in warnings_of(np.c_[x, x.prod(axis=1)], [-1, 1])
    assert "c with a x b" in warnings_of(np.c_[three, (2 * three[:, 0] + three[:, 1] + 1) % 3], [0, 1, 2])


def test_full_factorials_and_resolution_five_alias_nothing():
    x = factorial([-1, 1], 4)
    assert not warnings_of(x, [-1, 1]) + warnings_of(np.c_[x, x.prod(axis=1)], [-1, 1])
    assert not warnings_of(factorial([0, 1, 2], 3), [0, 1, 2])


def test_a_combination_that_was_never_run_is_named():
    assert "no run with a = 2 and b = 2 " in warnings_of(
        np.tile(factorial([0, 1, 2], 2)[:-1], (2, 1)), [0, 1, 2]
    )
    x = factorial([0, 1], 3)[np.random.default_rng(0).integers(7, size=70)]
    assert "no run with a = 1 and b = 1 and c = 1 " in warnings_of(x, [0, 1])


def fitted(x, y, given=True):
    distribution = ot.JointDistribution([ot.Uniform(0, 1)] * x.shape[1]) if given else None
    algorithm = otslra.GreedyRankOneAlgorithm(x, y, distribution, 2)
    algorithm.setMaximumRank(2)
    return " ".join(algorithm._run()), algorithm.getResult()


def test_runs_that_lie_together_are_a_regime_and_a_lone_one_is_suspect():
    x = np.random.default_rng(0).random((150, 5))
    regime, y = (x[:, 1] > 0.75) & (x[:, 3] < 0.2), x[:, 0] + x[:, 2]
    lone = int(np.argmin(np.abs(x - 0.45).max(axis=1)))
    message, result = fitted(x, y + 5 * regime + 5 * (np.arange(150) == lone))
    assert "second regime" in message and "Keep these runs" in message
    assert f"where X1 >= {x[regime, 1].min():.4g} and X3 <= {x[regime, 3].max():.4g}" in message
    assert list(result.getSuspectRuns()) == [lone]


def test_fill_values_are_suspect_even_where_they_gather():
    x = np.random.default_rng(0).random((100, 2))
    failed = x.sum(axis=1) > 1.7
    message, result = fitted(x, np.where(failed, -999.0, x[:, 0]))
    assert list(result.getSuspectRuns()) == np.flatnonzero(failed).tolist() and "regime" not in message


def test_the_runs_beside_a_plateau_are_no_suspects():
    x = np.random.default_rng(1).random((120, 3))
    assert not fitted(x, np.minimum(1, np.exp(3 * x[:, 0] + 2 * x[:, 1] * x[:, 2] - 1)))[1].getSuspectRuns()


def test_a_chain_is_named_only_if_the_distribution_is_inferred_from_it():
    x = np.abs(np.cumsum(np.random.default_rng(0).normal(0, 0.1, (150, 2)), axis=0) % 2 - 1)
    assert "Markov chain" in fitted(x, x.sum(axis=1), given=False)[0]
    assert "Markov chain" not in fitted(x, x.sum(axis=1))[0]


def test_finite_difference_steps_are_held_out_with_their_point():
    x = np.random.default_rng(0).random((25, 3))
    noise = np.tile(np.random.default_rng(1).standard_normal(25), 4)  # nothing predicts it but the same point
    message, result = fitted(np.vstack([x, *(x + 1e-5 * axis for axis in np.eye(3))]), noise)
    assert result.getCrossValidationError()[0] > 0.9 and "look drawn" not in message


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
def test_a_result_with_combinations_is_saved_and_proposes_only_those(order, tmp_path):
    generator = np.random.default_rng(0)
    cells = np.array([(0, 0), (1, 1), (1, 2), (2, 1), (2, 2)])
    x = np.c_[cells[generator.integers(5, size=60)], generator.random(60)]
    fitted(x[:, order], x.sum(axis=1), given=False)[1].save(tmp_path / "result")
    result = otslra.LowRankResult.Load(tmp_path / "result")
    assert result.getStandardDeviation()[0] == pytest.approx(x.sum(axis=1).std(), rel=0.05)
    assert set(map(tuple, np.array(result.computeNextPoints(8))[:, order][:, :2])) <= set(map(tuple, cells))
