import numpy as np
import pytest
from scipy import stats

from otslra.fitting._calibration import Misses, calibrate, extrapolation_factor


@pytest.mark.parametrize("law", [stats.norm(scale=3), stats.t(4, scale=0.2)])
def test_calibrated_intervals_are_those_of_the_errors_law(law):
    variances = np.random.default_rng(0).uniform(0.1, 10, 20_000)
    misses = Misses(law.rvs(len(variances), random_state=0) * np.sqrt(variances), variances)
    calibration = calibrate(misses, misses)
    assert calibration.inflation == pytest.approx(law.var(), rel=0.1)
    for level in (0.5, 0.95):
        half = calibration.quantile(level) * np.sqrt(calibration.inflation)
        assert half == pytest.approx(law.ppf((1 + level) / 2), rel=0.06)


def test_exact_folds_do_not_vouch_for_an_inexact_fit():
    own = Misses(np.random.default_rng(0).normal(size=100), np.ones(100))
    assert calibrate(own, Misses(np.zeros(100), np.ones(100))).inflation > 0.5


def test_only_an_exact_fit_is_trusted_beyond_its_runs():
    assert extrapolation_factor(1e-14) < 1e-9
    assert extrapolation_factor(1e-4) == extrapolation_factor(0.1) > 0.5


def test_a_fold_that_extrapolates_into_a_tail_does_not_inflate_every_variance():
    own = Misses(np.random.default_rng(0).normal(size=100), np.ones(100))
    folds = own._replace(errors=np.append(own.errors[1:], 1e4))
    assert calibrate(own, folds, tails=True).inflation < 10 < 1e5 < calibrate(own, folds).inflation
