"""Gradients as more rows of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import STEP, Data, thinned
from otslra.fitting._points import Points

#: The most rows, values and derivatives together. Their covariance takes 8 bytes times the square of this.
MOST_ROWS = 5200
_LEAST_SHARE = 0.1  # of the mean squared derivative: the scale of an input's noise, however small its own are

#: From values of input k, those whose coordinate is one ``STEP`` higher.
Stepper = Callable[[int, FloatArray], FloatArray]


def with_gradients(data: Data, gradients: FloatArray, stepped: Stepper) -> Data:
    """The runs, each followed by a shifted copy for each derivative that is known. ``data.y`` is raw."""
    known = np.isfinite(gradients)
    spare = (MOST_ROWS - len(known)) * len(known) // max(int(known.sum()), 1)
    known[~np.isin(np.arange(len(known)), thinned(len(known), max(spare, 0)))] = False
    run, column = np.nonzero(np.column_stack([np.ones(len(known), bool), known]))
    x, u, y, weights = data.points.x[run], data.points.u[run], data.y[run], data.weights[run]
    sizes = np.zeros(gradients.shape[1])
    for k in np.flatnonzero(known.any(axis=0)).tolist():
        rows = column == k + 1
        moved = stepped(k, x[rows, k])
        rises = gradients[run[rows], k] * (moved - x[rows, k])
        x[rows, k], u[rows, k], y[rows], sizes[k] = (
            moved,
            u[rows, k] + STEP,
            y[rows] + rises,
            np.mean(rises**2),
        )
    mean = sizes.sum() / max(known.any(axis=0).sum(), 1) or 1.0
    weights *= np.append(1.0, _tuning.DERIVATIVE_WEIGHT / (sizes / mean + _LEAST_SHARE))[column]
    together = run if data.together is None else data.together[run]
    return replace(data, points=Points(x, u), y=y, weights=weights, together=together, shifted=column > 0)
