import itertools

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from otslra.distributions._cubature import integration_rule
from otslra.distributions._inference import infer_distribution
from otslra.distributions._rows import chain_correlations, effective_size, find_groups
from otslra.distributions._structure import independent_blocks


def with_steps(x, step, signs=(1,)):
    return np.vstack([x] + [x + sign * step * axis for axis in np.eye(x.shape[1]) for sign in signs])


def walk(generator, size, correlation, dimension=3):
    x = generator.standard_normal((size, dimension))
    for row in range(1, size):
        x[row] = correlation * x[row - 1] + np.sqrt(1 - correlation**2) * x[row]
    return x


@pytest.mark.parametrize(
    ("points", "dimension", "step", "signs"),
    [
        (30, 4, 1e-6, (1,)),
        (30, 4, 5e-3, (1, -1)),
        (4, 25, 0.02, (1,)),
        (20, 2, 1e-5, (1, -1)),
        (300, 5, 1e-4, (1,)),
    ],
)
def test_a_point_and_its_steps_are_one_group(points, dimension, step, signs):
    x = with_steps(np.random.default_rng(0).random((points, dimension)), step, signs)
    units = np.geomspace(1e-30, 1e30, dimension)
    assert_array_equal(find_groups((x + 100) * units), np.arange(len(x)) % points)
    assert effective_size(x) == points


def test_one_twin_is_found_and_random_designs_have_hardly_any():
    generator, grouped = np.random.default_rng(0), 0
    x = generator.random((80, 3))
    assert_array_equal(find_groups(np.vstack([x, x[7].astype("float32")])), [*range(80), 7])
    for size, dimension, _ in itertools.product([15, 200], [2, 6], range(10)):
        x = generator.lognormal(size=(size, dimension))
        grouped += size - 1 - find_groups(x).max()
    assert grouped <= 4


def test_two_narrow_modes_and_a_grid_are_no_groups():
    modes = np.arange(60)[:, None] % 2 + 0.01 * np.random.default_rng(0).random((60, 3))
    for x in modes, np.array(list(itertools.product(np.linspace(0, 1, 20), [0.0, 1.0]))):
        assert find_groups(x).max() == len(x) - 1


def test_a_chain_is_worth_fewer_draws_and_shows_no_false_dependence():
    x = walk(np.random.default_rng(0), 1000, 0.9)
    assert_allclose(chain_correlations(x, np.arange(1000)), 0.9, atol=0.04)
    assert effective_size(x) == pytest.approx(1000 * 0.1 / 1.9, rel=0.35)
    assert len(independent_blocks(infer_distribution(x[:300]))) == 3


def test_ordered_tables_are_no_chains():
    x = np.random.default_rng(0).standard_normal((200, 3)) @ [[1, 1, 1], [0, 0.1, 0], [0, 0, 1]]
    tables = [x, x[np.argsort(x[:, 0])], x[np.argsort(x.sum(axis=1))], np.repeat(x, 4, axis=0)]
    tables.append(list(itertools.product(np.linspace(0, 1, 30), repeat=2)))
    tables += [
        kind(30).generate(200) for kind in (ot.SobolSequence, ot.HaltonSequence, ot.HaselgroveSequence)
    ]
    assert not any(chain_correlations(table, find_groups(table)).any() for table in map(np.array, tables))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("kind", ["switch", "one-hot", "shapes"])
def test_discrete_columns_keep_to_their_combinations(kind, tied):
    generator = np.random.default_rng(0)
    cells = {
        "switch": np.array([(0, 0), *itertools.product([0.1, 0.4], [1, 2, 3, 4])]),
        "one-hot": np.eye(3),
        "shapes": generator.random((16, 2)),
    }[kind]
    rows = cells[generator.integers(len(cells), size=160)]
    x = np.insert(rows, 1, generator.random(160) + 3 * tied * rows[:, 0], axis=1)
    distribution = infer_distribution(x)
    assert len(independent_blocks(distribution)) == 2 - tied
    points, weights = integration_rule(distribution, limit=2**12)
    for drawn in points, np.array(distribution.getSample(500)):
        assert set(map(tuple, np.delete(drawn, 1, axis=1))) == set(map(tuple, rows))
    means = np.insert(rows.mean(axis=0), 1, distribution.getMarginal(1).getMean()[0])
    assert_allclose(weights @ points, means, atol=2e-3)
    assert_allclose(np.cov(points.T, aweights=weights)[0, 1], np.cov(x.T)[0, 1], rtol=0.1, atol=0.03)
