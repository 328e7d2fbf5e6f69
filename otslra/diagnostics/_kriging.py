"""A plain kriging on arrays: the second opinion by which the diagnostics judge runs."""

from __future__ import annotations

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting._data import Data
from otslra.fitting._points import Points
from otslra.fitting.adaptive._processes import bent, kriging


class Kriging:
    """A Gaussian process with a tuned length for each column of ``u``, and a tuned noise.

    ``u`` is (runs, coordinates), each with a spread near 1. ``y`` is in any units, and is not constant.
    A run's noise variance is inversely proportional to its weight.
    """

    def __init__(self, u: FloatArray, y: FloatArray, weights: FloatArray) -> None:
        self._mean = float(np.average(y, weights=weights))
        self._std = float(np.sqrt(np.average((y - self._mean) ** 2, weights=weights)))
        data = Data(Points(u, u), (y - self._mean) / self._std, weights)
        self._process = bent(kriging(data, [0] * u.shape[1]))

    def leave_one_out(self) -> tuple[FloatArray, FloatArray]:
        """Each run less its prediction from the others, and the standard deviation of that difference."""
        errors, variances = self._process.misses
        return self._std * errors, self._std * np.sqrt(variances)

    def predict(self, u: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the standard deviation, noise included, of other runs that have these weights."""
        process = self._process
        means, variances = process.predict(Points(u, u))
        variances += process.variance * process.nugget * (1 / weights - 1)
        return self._mean + self._std * means, self._std * np.sqrt(variances)
