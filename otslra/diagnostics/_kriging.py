"""A plain kriging on arrays: the second opinion by which the diagnostics judge runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting._data import Data, Frame, Space
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._radial import Radial


class Kriging:
    """A Gaussian process with a tuned length for each column of ``u``, and a tuned noise.

    ``u`` is (runs, coordinates), each with a spread near 1. ``y`` is in any units, and is not constant.
    A run's noise variance is inversely proportional to its weight.
    """

    def __init__(self, u: FloatArray, y: FloatArray, weights: FloatArray) -> None:
        self._mean = float(np.average(y, weights=weights))
        self._std = float(np.sqrt(np.average((y - self._mean) ** 2, weights=weights)))
        self._u, self._y = u, (y - self._mean) / self._std
        data = _data(u, self._y, weights)
        self._process = Process(Radial(data), data).tune()

    def leave_one_out(self) -> tuple[FloatArray, FloatArray]:
        """Each run less its prediction from the others, and the standard deviation of that difference."""
        gaussian = self._process.law
        return self._std * gaussian.left_out(self._y), self._std / np.sqrt(gaussian.inverse.diagonal())

    def predict(self, u: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the standard deviation, noise included, of other runs that have these weights."""
        size, gaussian = len(self._u), self._process.law
        both = _data(np.vstack([self._u, u]), np.zeros(size + len(u)), np.ones(size + len(u)))
        joint = Process(Radial(both), both, 1.0)
        joint.adopt(self._process.parameters)
        cross = joint.matrix[:size, size:] + 1.0
        variances = joint.matrix.diagonal()[size:] + 1.0 - np.sum(gaussian.whiten(cross) ** 2, axis=0)
        variances = np.maximum(variances, 0.0) + self._process.noise / weights + gaussian.jitter
        return self._mean + self._std * (gaussian.solve(self._y) @ cross), self._std * np.sqrt(variances)


def _data(u: FloatArray, y: FloatArray, weights: FloatArray) -> Data:
    unused: Any = None
    space = Space(Frame(unused, unused, u.T, unused), np.zeros(1, np.int64))
    return Data([space], np.arange(len(u)), y, weights)
