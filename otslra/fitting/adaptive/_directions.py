"""A few directions along which the output varies most, for models that depend on sums of their inputs.

The output is a Gaussian process of ``z = directions^T u``, where u holds the functions of level 1, plus a
linear trend in u. Its covariance is ``scale * exp(-|z - z'|^2 / 2)``. The directions maximise the evidence.
"""

from __future__ import annotations

import numpy as np

from otslra._types import FloatArray
from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._gaussian import REFUSED, Gaussian, minimise
from otslra.fitting.adaptive._remainder import Remainder

O = dict(pre=1.5, go=1.0, keep=0.3)
_MOST_DIRECTIONS = 4

_BOUNDS = [(-3.0, 6.0), (-12.0, 2.0), (-16.0, 1.0)]  # of the log variances: process, trend, noise


class Directions:
    """``deviations`` is the prior deviation of each entry of a direction, and ``start`` is in those units."""

    def __init__(self, data: Data, deviations: FloatArray, start: FloatArray, variances: FloatArray) -> None:
        self.data, self.deviations = data, deviations
        linear = data.phi[data.levels == 1]
        self._u, self._trend = linear.T * deviations, linear.T @ linear / len(linear)
        bounds = [(-1e3, 1e3)] * start.size + _BOUNDS
        self._parameters = minimise(self._cost, np.append(start, variances), bounds, 40, 0.5, data.stop)
        self.evidence = -np.inf
        if self._cost(self._parameters)[0] < REFUSED:
            self._linearise()

    @property
    def matrix(self) -> FloatArray:
        """One direction per column."""
        return self.deviations[:, None] * self._standard

    def _cost(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        standard = self._standard = parameters[:-3].reshape(len(self.deviations), -1)
        self.scale, self.trend, self.noise = np.exp(parameters[-3:])
        z = self._u @ standard
        halves = 0.5 * np.sum(z**2, axis=1) - 0.5 * parameters[-3]
        self._kernel = np.exp(np.maximum(z @ z.T - halves - halves[:, None], -100.0))
        self._law = law = self._gaussian(0.0, self.data.y)
        if law.cost == REFUSED:
            return REFUSED, np.zeros_like(parameters)
        lower = law.inverse()
        slope = lower + lower.T - np.outer(law.alpha, law.alpha)
        slope.reshape(-1)[:: len(z) + 1] -= lower.diagonal()
        self._slope = slope * self._kernel
        totals = self._slope.sum(axis=1)
        gradient = self._u.T @ (self._slope @ z - totals[:, None] * z) + standard
        on_noise = self.noise * np.sum(slope.diagonal() / self.data.weights)
        on_variances = 0.5 * np.array([totals.sum(), self.trend * np.vdot(slope, self._trend), on_noise])
        return law.cost + 0.5 * float(np.vdot(standard, standard)), np.append(gradient, on_variances)

    def _gaussian(self, extra: FloatArray | float, y: FloatArray) -> Gaussian:
        return Gaussian(self._kernel + self.trend * self._trend + extra, self.noise / self.data.weights, y)

    def _linearise(self) -> None:
        """Count the directions as parameters, so that evidence and leave-one-out are not fooled by them."""
        z, alpha = self._u @ self._standard, self._law.alpha
        gradient = self._kernel @ (alpha[:, None] * z) - (self._kernel @ alpha)[:, None] * z
        self.jacobian = (self._u[:, :, None] * gradient[:, None, :]).reshape(len(z), -1).T
        self.shift = self._standard.reshape(-1) @ self.jacobian
        self.evidence = -self._gaussian(self.jacobian.T @ self.jacobian, self.data.y + self.shift).cost

    def extended(self) -> Directions:
        """With one more direction, started where the evidence rises fastest."""
        curvature = self._u.T @ (self._slope @ self._u - self._slope.sum(axis=1)[:, None] * self._u)
        frame = np.linalg.qr(self._standard)[0]
        across = np.eye(len(frame)) - frame @ frame.T
        new = np.linalg.eigh(across @ curvature @ across)[1][:, 0]
        length = 0.1 * np.linalg.norm(self.matrix) / np.linalg.norm(self.deviations * new)
        start = np.column_stack([self._standard, length * new])
        return Directions(self.data, self.deviations, start, self._parameters[-3:])


def find_directions(dense: Remainder, rival: float) -> Directions | None:
    """Add directions while the evidence rises. None if it stays far behind that of a ``rival``."""
    data, size = dense.data, len(dense.y)
    linear = data.levels == 1
    weight = dense.spectrum[linear]
    slope = weight * (data.phi[linear] @ dense.law.alpha)
    if len(weight) < 2 or not slope.any():
        return None
    slope /= np.linalg.norm(slope)
    powers = np.vander(slope @ data.phi[linear], 5)
    misfit = np.mean((data.y - powers @ np.linalg.lstsq(powers, data.y, rcond=None)[0]) ** 2)
    if -0.5 * size * (1 + np.log(misfit + 1e-30)) < rival - O["pre"] * size:
        return None
    deviations = np.sqrt(0.3 * (weight / weight.sum() + 0.2 / len(weight)))
    best = Directions(data, deviations, 0.5 * (slope / deviations)[:, None], np.array([1.0, -4.0, -2.0]))
    for count in range(1, min(_MOST_DIRECTIONS, len(weight))):
        if best.evidence < rival - O["go"] * size / count or data.stop():
            break
        if (trial := best.extended()).evidence < best.evidence + 3:
            break
        best = trial
    return best if best.evidence > rival - O["keep"] * size else None
