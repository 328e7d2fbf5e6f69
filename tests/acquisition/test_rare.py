import numpy as np
import pytest
from scipy import stats

from otslra.acquisition import _band
from otslra.acquisition._rare import Mixture, descend, measure

tail = stats.norm.sf
SETS = {
    "plane in 50": (50, lambda u: 5.2 - u.sum(axis=1) / 50**0.5, tail(5.2)),
    "ball in 100": (100, lambda u: np.sum(u**2, axis=1) - 60, stats.chi2.cdf(60, 100)),
    "six pieces": (3, lambda u: 4.5 - np.abs(u).max(axis=1), 1 - (1 - 2 * tail(4.5)) ** 3),
    "small disc": (2, lambda u: np.hypot(u[:, 0] - 3, u[:, 1]) - 0.05, stats.ncx2.cdf(0.05**2, 2, 9)),
    "steps": (2, lambda u: np.ceil(4 - u[:, 0]), tail(4)),
    "most of the space": (4, lambda u: u[:, 0] - 1, tail(-1)),
}


@pytest.mark.parametrize("name", SETS)
def test_a_set_is_measured_within_its_stated_error(name):
    (dimension, score, probability), generator = SETS[name], np.random.default_rng(0)
    mixture = Mixture.over(descend(score, dimension, generator), generator).sharpened(score, 8000, generator)
    estimate, deviation = measure(score, mixture, 0.01, 8000, 50, generator)
    assert abs(estimate - probability) < 4 * deviation < 0.05 * probability


@pytest.mark.parametrize("score", [lambda u: 1 + u[:, 0] ** 2, lambda u: 1 + 0 * u[:, 0]])
def test_the_search_for_an_empty_set_ends_at_the_lowest_score(score):
    assert score(descend(score, 2, np.random.default_rng(0))) == pytest.approx(1.0)


def test_an_unknown_threshold_spreads_the_probability_as_it_should():
    """The margin is 1 - u, give or take one error of standard deviation 0.1 that all the points share."""
    generator = np.random.default_rng(0)
    margins = 1 - stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    chances = _band.chance_of_failure(margins, np.full(20_000, 0.1))
    rows, masses = _band.representatives(np.full(20_000, 1 / 20_000), chances, 300, generator)
    band = _band.Band(margins[rows], np.full((len(rows), len(rows)), 0.01), 0.0)
    shifts = (band.draws(2000, generator) <= 0) @ masses - masses[margins[rows] <= 0].sum()
    errors = stats.laplace(scale=0.1 / 2**0.5).ppf(levels := [0.1, 0.5, 0.9])  # normal, of a random size
    np.testing.assert_allclose(tail(1) + np.quantile(shifts, levels), tail(1 - errors), rtol=0.04)
