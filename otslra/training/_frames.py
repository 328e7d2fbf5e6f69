"""A basis as the arrays that kernels and the default's search work on."""

from __future__ import annotations

from functools import cache

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._tame import even_variable, fitting_rule
from otslra.distributions._structure import marginals, quantiles, support
from otslra.distributions._transform import Transform, choose_transform
from otslra.fitting import _tuning
from otslra.fitting._data import Frame, Grid

#: A basis, and the rotation of its functions that a frame holds.
Label = tuple[Basis, FloatArray | None]
_LEVELS = (np.arange(32) + 0.5) / 32
_FARTHEST = 20.0  # a coordinate that hardly any input reaches: there it levels off, as a tame basis does


class Coordinates:
    """One group's inputs as kernels see them: centred and scaled variables, or the indicators of levels."""

    def __init__(self, law: ot.Distribution, nominal: bool) -> None:
        self.nominal = nominal
        if nominal:
            self._levels = np.sort(np.ravel(law.getSupport()))
            return
        self.variables = [_variable(each) for each in marginals(law)]
        spans = [
            v.extended(quantiles(m, _LEVELS)) for v, m in zip(self.variables, marginals(law), strict=True)
        ]
        self._centres, spreads = np.mean(spans, axis=1)[:, None], np.std(spans, axis=1)[:, None]
        self._spreads = np.where(spreads > 1e-9, spreads, 1.0)

    def __call__(self, x: FloatArray) -> FloatArray:
        """Of shape (coordinates, points)."""
        if self.nominal:
            return np.eye(len(self._levels))[:, np.abs(x - self._levels).argmin(axis=1)]
        t = np.array(
            [variable.extended(column) for variable, column in zip(self.variables, x.T, strict=True)]
        )
        u = np.clip((t - self._centres) / self._spreads, -1e3, 1e3)
        return u / (1 + (u / _FARTHEST) ** 8) ** (1 / 8)

    def inverse(self, u: FloatArray) -> FloatArray:
        """The values of a single input at these coordinates."""
        u = u / (1 - (u / _FARTHEST) ** 8) ** (1 / 8)
        return self.variables[0].inverse(self._centres[0] + self._spreads[0] * u)


def _variable(law: ot.Distribution) -> Transform:
    """Power laws are common in a positive input, and a kernel of log x holds them with longer lengths."""
    low, high = support(law)
    in_logarithm = law.isContinuous() and 0 < _tuning.NARROW * low < high < _tuning.WIDE * low
    return choose_transform(law, "log") if in_logarithm else even_variable(law)


def label_values(label: Label, x: FloatArray) -> FloatArray:
    basis, rotation = label
    return basis._values(x) if rotation is None else rotation @ basis._values(x)


def make_frame(label: Label, coordinates: Coordinates, x: FloatArray, probes: FloatArray) -> Frame:
    @cache
    def grid() -> Grid:
        points, weights = fitting_rule(label[0])
        design = label_values(label, points) * np.sqrt(weights)
        return Grid(coordinates(points), _projector(design, weights), design)

    values = label_values(label, x), label_values(label, probes)
    return Frame(*values, coordinates(x), grid, coordinates.nominal, label)


def _projector(design: FloatArray, weights: FloatArray) -> FloatArray:
    """Weighted least squares, as a matrix of shape (points, functions)."""
    norms = np.maximum(np.linalg.norm(design, axis=1), 1.0)
    return np.sqrt(weights)[:, None] * np.linalg.pinv(design / norms[:, None], rcond=1e-14) / norms
