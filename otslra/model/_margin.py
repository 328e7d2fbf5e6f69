"""The margin between an output and a level, on the scale on which the posterior is Gaussian."""

from __future__ import annotations

import numpy as np

from otslra._utils._types import FloatArray
from otslra.model._posterior import Posterior

_HUGE = 1e100  # stands for a value beyond the bounds of the scale


class GaussianMargin:
    """A Gaussian process for an increasing function of ``sign * (output - level)`` that is 0 at the level.

    The posterior must have a single output, which varies. The process's unit is arbitrary.
    """

    def __init__(self, posterior: Posterior, level: float, sign: float) -> None:
        self._model, self._level, self._sign = posterior.model, level, sign
        _, self._process, self._terms = next(posterior.each_process())
        step = 1e-6 * posterior.run_std[0] + 4 * np.spacing(abs(level))
        above, self._zero, below = self._model.map.to_latent(0, level + sign * step * np.array([1, 0, -1]))
        #: False if the fit's scale bounds the output short of the level: the margin then never changes sign.
        self.crosses = bool(np.isfinite([above, below]).all())
        self._unit = np.sign(above - below) * self._process.unit
        # If errors have heavy tails, the factor with which a normal distribution holds 95% of them.
        self._factor = max(posterior.quantile(0, 0.95) / 1.96, 1.0)
        #: The variance of the part of the error that no two points share.
        self.noise = self._factor**2 * self._process.noise

    def _of_outputs(self, y: FloatArray) -> FloatArray:
        values = (self._model.map.to_latent(0, y) - self._zero) / self._unit
        beyond = np.copysign(_HUGE, self._sign * (y - self._level))
        return np.where(np.abs(values) < _HUGE, values, beyond)

    def transformed(self, margins: FloatArray) -> FloatArray:
        """The process's values for these margins."""
        return self._of_outputs(self._level + self._sign * margins)

    def mean(self, x: FloatArray) -> FloatArray:
        """The prediction at each row. Far in a tail the output may overflow, and still has a side."""
        with np.errstate(over="ignore"):
            return self._of_outputs(self._model.map.to_output(0, self._model.latent(0, x)))

    def std(self, x: FloatArray) -> FloatArray:
        """The standard deviation of its error, noise included."""
        return self._factor / self._process.unit * self._process.std(x, self._terms)

    def covariance(self, x: FloatArray) -> FloatArray:
        """The covariance of the errors, without the noise."""
        site = self._process.site(x, self._terms)
        return self._factor**2 * self._process.covariance(site, site)
