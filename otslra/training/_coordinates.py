"""The coordinate that kernels and splines give each input. It stops changing some way beyond the runs."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.distributions._structure import class_name, quantiles, support
from otslra.distributions._transform import Transform, choose_transform
from otslra.fitting import _tuning

_LEVELS = (np.arange(32) + 0.5) / 32
_RAREST = 1e-10  # the probability of a tail that no study reaches
_CROWDED = 8.0  # the ratio of the widths of a histogram's two halves


class Coordinate:
    """A centred and scaled ``variable`` of an input that is held within ``limits``.

    The limits lie a margin beyond the runs and the distribution's own range, but never far beyond the runs:
    nothing is known there, and a constant is the safest guess.
    """

    levels = 0

    def __init__(self, marginal: ot.Distribution, runs: FloatArray) -> None:
        self.variable = variable = _variable(marginal)
        spread = variable.extended(quantiles(marginal, _LEVELS))
        self._centre, self._scale = spread.mean(), spread.std() if spread.std() > 1e-9 else 1.0
        seen, ends = variable.extended(runs), np.array(support(marginal))
        if not np.isfinite(variable.extended(ends)).all():
            ends = quantiles(marginal, [_RAREST, 1 - _RAREST])
        (first, last), low, high = variable.extended(ends), seen.min(), seen.max()
        width = max(high - low, self._scale)
        margin, farthest = _tuning.MARGIN_BEYOND * width, _tuning.FARTHEST * width
        low, high = (
            max(min(first, low) - margin, low - farthest),
            min(max(last, high) + margin, high + farthest),
        )
        with np.errstate(over="ignore"):
            self.limits = np.clip(variable.inverse(np.array([low, high])), -1e300, 1e300)
        #: The same, but a positive input stays so: there, it has a logarithm.
        self.reach = self.limits.copy()
        if (lowest := support(marginal)[0]) > 0:
            self.reach[0] = max(self.limits[0], lowest / 2)

    def __call__(self, x: FloatArray) -> FloatArray:
        return (self.variable(np.clip(x, *self.limits)) - self._centre) / self._scale

    def inverse(self, u: FloatArray) -> FloatArray:
        return self.variable.inverse(self._centre + self._scale * u)


class Level:
    """The coordinate of a category: the number of its level."""

    def __init__(self, marginal: ot.Distribution) -> None:
        values = np.sort(np.ravel(marginal.getSupport()))
        self.levels, self._between = len(values), (values[1:] + values[:-1]) / 2

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.searchsorted(self._between, x).astype(float)


def _variable(marginal: ot.Distribution) -> Transform:
    """The distribution's usual variable, or one like a logarithm where that spreads the runs better.

    Power laws are common in a positive input, and a kernel of log x holds them with longer length scales.
    """
    low, high = support(marginal)
    if marginal.isContinuous() and 0 < _tuning.NARROW * low < high < _tuning.WIDE * low:
        return choose_transform(marginal, "log")
    if class_name(marginal) == "Histogram":
        first, lower, median, upper, last = quantiles(marginal, [0.01, 0.25, 0.5, 0.75, 0.99]).tolist()
        if last - median > _CROWDED * (median - first):
            return Transform("asinh", first, lower - first)
        if median - first > _CROWDED * (last - median):
            return Transform("asinh", last, last - upper)
    return choose_transform(marginal)
