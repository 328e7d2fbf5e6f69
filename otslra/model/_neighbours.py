"""Prediction intervals that are wider where the nearby runs were predicted worse than the posterior expected.

A kernel takes a simulator to be equally rough everywhere, and few are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _calibration
from otslra.fitting._calibration import Misses

Function = Callable[[FloatArray], FloatArray]


def surprises_of(misses: Misses) -> FloatArray:
    """Each run's error over its expected standard deviation, scaled to a mean of 1."""
    ratios = np.minimum(misses.ratios / misses.ratios.mean(), _calibration.WILDEST)
    return ratios / ratios.mean()


def effects(function: Function, x: FloatArray) -> FloatArray:
    """For each input, the root mean square change of the function when the runs ``x`` swap its values."""
    masks = np.eye(x.shape[1] + 1, x.shape[1], -1, dtype=bool)[:, None]
    values = function(np.where(masks, np.roll(x, 1, axis=0), x))
    return np.hypot.reduce(values[1:] - values[0], axis=1) / np.sqrt(len(x))


class Neighbours:
    """A kernel smoother of the runs' ``surprises``. An input counts in a distance as it does in the function.

    The ``nominal`` inputs have no order, and do not count.
    """

    def __init__(
        self, function: Function, x: FloatArray, surprises: FloatArray, nominal: Sequence[int]
    ) -> None:
        sizes, std = effects(function, x), x.std(axis=0)
        sizes[list(nominal)] = 0.0
        sizes /= _calibration.BANDWIDTH * np.hypot.reduce(sizes) or 1.0
        self._centre, self._slopes = x.mean(axis=0), sizes / np.where(std > 0, std, np.inf)
        self._runs, self._surprises = (x - self._centre) * self._slopes, surprises

    def __call__(self, x: FloatArray) -> FloatArray:
        """The factor on the width at each row. Far from every run, it is that of an average one."""
        points, runs = (x - self._centre) * self._slopes, self._runs
        squares = np.sum(points**2, axis=1)[:, None] - 2 * points @ runs.T + np.sum(runs**2, axis=1)
        weights, prior = np.exp(-squares / 2), _calibration.AVERAGE_RUNS
        return _calibration.LOCAL_MARGIN * (weights @ self._surprises + prior) / (weights.sum(axis=1) + prior)
