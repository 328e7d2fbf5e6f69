import numpy as np
import openturns as ot
import pytest

from otslra.distributions._cubature import integration_rule
from otslra.distributions._draws import repeatable_sample
from otslra.distributions._inference import infer_distribution
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._scores import sobol_scores
from otslra.distributions._structure import independent_blocks, marginals, support
from otslra.training._codes import find_codes


def test_independent_columns_stay_independent():
    generator, linked = np.random.default_rng(0), 0
    for _ in range(200):
        size = generator.choice([20, 60, 200])
        kinds = [
            generator.random((size, 3)),
            generator.lognormal(size=(size, 3)),
            generator.integers(5, size=(size, 2)),
            generator.random((size, 2)) < 0.15,
        ]
        x = np.hstack(kinds)[:, generator.permutation(10)[: generator.integers(2, 11)]]
        linked += len(independent_blocks(infer_distribution(x))) < x.shape[1]
    assert linked <= 10


def tables(generator, size=200):
    u, noise = generator.uniform(-1, 1, size), generator.standard_normal(size)
    return {
        "correlated": (generator.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], size), [1, -1]),
        "shares": (generator.dirichlet([2, 1, 3, 1], size), [0, 1, 2, 3]),
        "rounded shares": (generator.dirichlet([0.5] * 3, size).round(3), [5, 6, 7]),
        "ordered": (np.sort(generator.random((size, 2))), [1, -1]),
        "budget": (generator.dirichlet([1] * 4, size)[:, :3], [1, 1, 1]),
        "curved": (np.column_stack([u, u * u + 0.1 * noise]), [1, 1]),
    }


@pytest.mark.parametrize("kind", tables(np.random.default_rng(0)))
def test_a_dependence_is_found_and_gives_the_runs_spread(kind):
    generator = np.random.default_rng(1)
    x, slopes = tables(generator)[kind]
    law = infer_distribution(np.insert(x, 1, generator.random(len(x)), axis=1))
    assert independent_blocks(law) == [(0, *range(2, x.shape[1] + 1)), (1,)]
    drawn = np.delete(repeatable_sample(law, 10_000), 1, axis=1)
    assert np.std(drawn @ slopes) == pytest.approx(np.std(x @ slopes), rel=0.12)
    if "shares" in kind:
        assert np.std(drawn.sum(axis=1)) < 0.02 and drawn.min() > -0.01
    if kind == "curved":
        assert np.std(drawn[:, 1] - drawn[:, 0] ** 2) < 0.13


def test_the_rule_of_a_smoothed_copula_agrees_with_its_samples():
    law = infer_distribution(np.random.default_rng(0).dirichlet([2, 1, 3], 100))
    x, w = integration_rule(law)
    drawn = np.array(law.getSample(100_000))
    np.testing.assert_allclose(w @ x, drawn.mean(axis=0), atol=3e-3)
    np.testing.assert_allclose(np.cov(x.T, aweights=w), np.cov(drawn.T), atol=5e-4)
    mapped = NormalSpace(law)(sobol_scores(3)[0])
    np.testing.assert_allclose(np.cov(mapped.T), np.cov(drawn.T), atol=1e-3)


def test_more_columns_than_rows():
    generator = np.random.default_rng(0)
    x = generator.standard_normal((30, 1)) + 0.3 * generator.standard_normal((30, 40))
    drawn = repeatable_sample(infer_distribution(x), 4000)
    assert drawn.sum(axis=1).std() == pytest.approx(x.sum(axis=1).std(), rel=0.15)


def test_a_bounded_column_gets_a_bounded_law():
    x = np.array(ot.JointDistribution([ot.Beta(1.5, 1.5, 0, 1), ot.Beta(1, 2, 0, 1)]).getSample(400))
    for law in marginals(infer_distribution(x)):
        low, high = support(law)
        assert 0 <= low < high < 1.05


@pytest.mark.parametrize("levels", [13, 40, 100])
def test_codes_are_told_from_ordered_integers(levels):
    generator, found = np.random.default_rng(0), 0
    for _ in range(10):
        x = np.column_stack([generator.integers(levels, size=(6 * levels, 2)), generator.random(6 * levels)])
        y = generator.standard_normal(levels)[x[:, 0].astype(int)] + np.sin(5 * x[:, 1] / levels) + x[:, 2]
        found += find_codes(x, y[:, None]) == (0,)
    assert found >= 8
