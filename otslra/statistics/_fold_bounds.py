"""Bounds on the indices of a result of file format 1, which has folds but no posterior to draw from."""

from statistics import NormalDist

import numpy as np
import scipy

from otslra._utils._types import FloatArray
from otslra.model._record import Record


def fold_bounds(record: Record, output: int, indices: FloatArray, level: float) -> FloatArray:
    """The lower bounds, then the upper.

    An index is the squared sine of an angle. The misfit turns that angle as a mean over the runs would, at
    the 90% upper bound of its size, and its variance may also belong to any input.
    """
    assert record.held_out is not None and record.errors is not None
    error, weights, turn = float(record.errors[output]), record.runs.weights, 0.0
    if not np.isfinite(error):
        return np.array([np.zeros_like(indices), np.ones_like(indices)])
    if (residuals := record.runs.y[:, output] - record.held_out[:, output]).any():
        squares = weights * (residuals / np.abs(residuals).max()) ** 2
        freedom, runs = (each.sum() ** 2 / (each**2).sum() for each in (squares, weights))
        turn = error * np.sqrt(freedom / scipy.special.chdtri(freedom, 0.9) / runs)
    turns, missed = NormalDist().inv_cdf((1 + level) / 2) * np.array([[-turn], [turn]]), min(error, 1.0) ** 2
    angles = np.clip(np.arcsin(np.sqrt(indices)) + turns, 0, np.pi / 2)
    return np.sin(angles) ** 2 * (1 - missed) + [[0.0], [missed]]
