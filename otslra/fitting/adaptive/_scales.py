"""The scales on which an output may be fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.tensor._scale import IDENTITY, Scale

#: Where the bound of a shifted logarithm may lie: this many ranges of the outputs beyond the last one.
_GAPS = (0.02, 0.1, 0.5)
_FARTHEST = 10.0  # ranges: a scale whose bound lies further is all but the identity


@dataclass(frozen=True, eq=False)
class Latent:
    """The outputs on one scale: ``scale.to_output(centre + spread * y)``, with y standardised."""

    position: int  # of the scale among ``scales_for(outputs)``
    scale: Scale
    centre: float
    spread: float
    y: FloatArray
    gain: float  # the mean square slope of the output in y: it turns a variance of y into one of the output
    jacobian: float  # the geometric mean of that square, which does the same for a likelihood

    @classmethod
    def of(cls, scale: Scale, outputs: FloatArray, weights: FloatArray, position: int = 0) -> Latent:
        z = scale.to_latent(outputs)
        centre = float(np.average(z, weights=weights))
        spread = float(np.sqrt(np.average((z - centre) ** 2, weights=weights)))
        squares = (spread * scale.slope(z)) ** 2
        gain = float(np.average(squares, weights=weights))
        # With no floor, a likelihood would grow without limit as a scale's bound nears a run.
        floored = (squares + _tuning.SLOPE_FLOOR * gain) / (1 + _tuning.SLOPE_FLOOR)
        jacobian = float(np.exp(np.average(np.log(floored), weights=weights)))
        return cls(position, scale, centre, spread, (z - centre) / spread, gain, jacobian)

    def on(self, data: Data) -> Data:
        noise = None if data.noise is None else data.noise / self.gain
        return replace(data, y=self.y, mean=self.centre / self.spread, noise=noise)

    def standardised(self, outputs: FloatArray) -> FloatArray:
        """An output beyond a bound of the scale has no value on it, and gets that of the nearest run."""
        y, own = (self.scale.to_latent(outputs) - self.centre) / self.spread, self.outputs(self.y)
        return np.where(np.isfinite(y), y, self.y[np.where(outputs < own.mean(), own.argmin(), own.argmax())])

    def outputs(self, y: FloatArray) -> FloatArray:
        return self.scale.to_output(self.centre + self.spread * y)


def scales_for(outputs: FloatArray) -> list[Scale | None]:
    """Each position holds the same kind of scale for any outputs, or None if they have no value on it."""
    low, high = float(outputs.min()), float(outputs.max())
    gaps = [gap * (high - low) for gap in _GAPS]
    scales: list[Scale | None] = [IDENTITY, Scale("logit", low - gaps[1], high - low + 2 * gaps[1])]
    scales += [Scale("log", low - gap) for gap in gaps] + [Scale("log", high + gap, -1.0) for gap in gaps]
    for sign, margin in ((1.0, low), (-1.0, -high)):
        scales += [Scale("sqrt", 0.0, sign) if margin >= 0 else None]
        scales += [Scale("log", 0.0, sign) if margin > 0 else None]
    return scales


def other_latents(outputs: FloatArray, weights: FloatArray, level: float | None) -> list[Latent]:
    """The outputs on each scale that differs from the identity, and can reach ``level`` if there is one."""
    return [
        Latent.of(scale, outputs, weights, position)
        for position, scale in enumerate(scales_for(outputs))
        if position and scale and np.abs(outputs - scale.origin).min() < _FARTHEST * np.ptp(outputs)
        if level is None or np.isfinite(scale.to_latent(np.array(level)))
    ]
