"""How far statistics can be trusted.

The metamodel's error has a part that moves a statistic either way, which is its projection on one function,
and a part that the metamodel merely lacks, whose variance may belong to any input.
"""

from statistics import NormalDist

import numpy as np

from otslra._utils._types import FloatArray
from otslra.model._record import Record
from otslra.statistics._inferred import moment_errors
from otslra.statistics._projections import Projections
from otslra.statistics._statistics import Statistics

_ROUNDING = 1e-10  # in the statistics themselves, which is all that is left when a fit is exact


def moment_margins(
    record: Record, statistics: Statistics, projections: Projections, level: float
) -> FloatArray:
    """How far each output's mean, then its standard deviation, may be moved: (2, outputs)."""
    outputs = range(len(statistics.deviation))
    slack = (
        np.array([statistics.approximation_error(i) for i in outputs]) + _ROUNDING
    ) * statistics.deviation
    of_fit = np.transpose([projections.moments(i) for i in outputs])
    of_law = np.transpose([moment_errors(record, i) for i in outputs]) * statistics.deviation
    return np.hypot(_quantile(level) * np.hypot(of_fit, of_law), slack)


def index_bounds(
    indices: FloatArray, error: float, turns: FloatArray | float, level: float, slack: float = 0.0
) -> tuple[FloatArray, FloatArray]:
    """Bounds on the true model's indices, given those of a metamodel with this relative error.

    An index is the squared sine of the angle between the centred function and a subspace, and ``turns`` are
    the deviations of those angles. ``slack`` is the error of the function whose indices were computed.
    """
    if not np.isfinite(error + turns).all():
        return np.zeros_like(indices), np.ones_like(indices)
    angle, missed, turn = (
        np.arcsin(np.sqrt(indices)),
        min(error, 1.0) ** 2,
        np.hypot(_quantile(level) * turns, slack),
    )
    low, high = (np.sin(np.clip(angle + side * turn, 0, np.pi / 2)) ** 2 * (1 - missed) for side in (-1, 1))
    return np.maximum(low - _ROUNDING, 0), np.minimum(high + missed + _ROUNDING, 1)


def from_folds(record: Record, output: int) -> tuple[float, float]:
    """The error and the turn for a result of the first release, which has no posterior.

    The misfit is taken to average out over the runs, and is raised to its 90% upper bound.
    """
    from scipy.special import chdtri

    assert record.held_out is not None and record.errors is not None
    error, weights = float(record.errors[output]), record.weights
    residuals = record.y[:, output] - record.held_out[:, output]
    if not (np.isfinite(error) and residuals.any()):
        return error, 0.0
    squares = weights * (residuals / np.abs(residuals).max()) ** 2
    freedom, runs = (each.sum() ** 2 / (each**2).sum() for each in (squares, weights))
    return error, float(error * np.sqrt(freedom / chdtri(freedom, 0.9) / runs))


def _quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)
