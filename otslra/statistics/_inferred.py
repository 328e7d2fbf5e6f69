"""The error that an inferred law adds to a statistic. It is known about as well as the runs' own moments."""

import numpy as np

from otslra._utils._types import BoolArray, FloatArray
from otslra.model._record import Record
from otslra.training._outputs import measure

_NORMAL_KURTOSIS = 3.0  # a flat output may still be made of parts that are not


def moment_errors(record: Record, output: int) -> FloatArray:
    """The standard errors of the mean and of the deviation, over that deviation; 0 if the law was given."""
    if not record.inferred:
        return np.zeros(2)
    rows = np.isfinite(record.y[:, output])
    runs, kurtosis = measure(record.y[rows, output, None], record.weights[rows]), _NORMAL_KURTOSIS
    if runs.varying[0]:
        standard = (runs.y[:, 0] - runs.means[0]) / runs.deviations[0]
        kurtosis = max(np.average(standard**4, weights=record.weights[rows]), kurtosis)
    return np.sqrt(np.array([1.0, (kurtosis - 1) / 4]) / len(record.x))


def index_turns(record: Record, output: int, indices: FloatArray, dependent: BoolArray) -> FloatArray:
    """The deviations of the angles whose squared sines are these indices.

    An angle's tangent is a ratio of two deviations, each with its error. For a ``dependent`` input, its sine
    is a correlation too, whose error does not vanish with it (Fisher, 1915).
    """
    error = np.sqrt(2) * moment_errors(record, output)[1]
    return error * np.sqrt((indices + dependent) * (1 - indices))
