"""From the observations of one output to the rows of a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.fitting._data import STEP, Data
from otslra.fitting._observations import Observations
from otslra.fitting.adaptive._gradients import with_gradients
from otslra.fitting.adaptive._noise import relative_variances
from otslra.training._catalogue import Catalogue
from otslra.training._coordinates import Coordinate


def each_row(observations: Observations) -> tuple[IntArray, FloatArray, FloatArray]:
    """The run, the value and the weight of each row.

    Replicates that differ are rows of their own: their scatter tells noise from what the model does.
    """
    if (rows := observations.replicates) is None or observations.noise is not None:
        return np.arange(len(observations)), observations.y, observations.weights
    if not observations.within_variance.any():
        return each_row(replace(observations, replicates=None))
    return rows.run, rows.y, observations.weights[rows.run] * rows.shares


def value_rows(
    observations: Observations, catalogue: Catalogue, stop: Stop, variances: FloatArray | None = None
) -> Data:
    """``variances`` are those of each run's noise, relative to the mean. A known noise gives its own."""
    run, y, weights = each_row(observations)
    weights, together, noise = weights / weights.mean(), observations.groups, None
    if len(run) > len(observations):
        together = run if together is None else together[run]
    if observations.noise is not None and observations.noise.any():
        weights = 1 / relative_variances(observations.noise)
        noise = float(observations.noise.mean())
    elif variances is not None:
        weights = weights / variances[run]
    points = catalogue.points_at(observations.x[run])
    return Data(points, y, weights, stop, together=together, noise=noise)


def gradient_rows(values: Data, observations: Observations, catalogue: Catalogue, inputs: IntArray) -> Data:
    """The rows of the ``values``, with the derivatives along these inputs."""
    assert observations.gradients is not None
    run, gradients = each_row(observations)[0], np.full(values.points.x.shape, np.nan)
    first = np.unique(run, return_index=True)[1]
    gradients[np.ix_(first, inputs)] = observations.gradients[:, inputs]

    def stepped(k: int, x: FloatArray) -> FloatArray:
        own = catalogue.coordinates[k]
        assert isinstance(own, Coordinate)
        return own.inverse(own(x) + STEP)

    return with_gradients(values, gradients, stepped)
