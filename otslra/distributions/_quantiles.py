"""A marginal's quantiles at many normal scores, from a table: OpenTURNS may solve an equation for each."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._structure import class_name, quantiles, support
from otslra.distributions._transform import choose_transform

REACH = 8.0  # of a standard normal variable, beyond which its CDF rounds to 1
_CELLS = 2048  # cubics on so many match a smooth quantile function to about 1e-10 of its spread
_JUMP = 2.0  # a cell that rises this many times more than a neighbour may span a gap in the support
#: From a function's values at -1, 0, 1 and 2 to the coefficients of its cubic, the highest first.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0)))


def quantile_function(
    marginal: ot.Distribution, exact: bool = False, cells: int = _CELLS
) -> Callable[[FloatArray], FloatArray]:
    """The map from a standard normal variable to the marginal: ``exact``, or from a table of ``cells``."""
    if (name := class_name(marginal)) in ("Normal", "LogNormal"):
        return choose_transform(marginal).inverse
    if name == "Uniform":
        return partial(_between, *support(marginal))
    return partial(_solved, marginal) if exact else _Table(marginal, cells)


def _between(low: float, high: float, z: FloatArray) -> FloatArray:
    return np.minimum(low + (high - low) * scipy.special.ndtr(z), high)


def _solved(marginal: ot.Distribution, z: FloatArray) -> FloatArray:
    scores, inverse = np.unique(np.clip(z, -REACH, REACH), return_inverse=True)
    return quantiles(marginal, scipy.special.ndtr(scores))[inverse]


class _Table:
    """A cubic on each of many equal cells. Where the quantiles jump, OpenTURNS still computes each one."""

    def __init__(self, marginal: ot.Distribution, cells: int) -> None:
        self._marginal = marginal
        self._ends = x = _solved(marginal, np.linspace(-REACH, REACH, cells + 1))
        with np.errstate(invalid="ignore", over="ignore"):
            padded = np.pad(x, 1, mode="reflect", reflect_type="odd")
            self._cubics = _CUBIC @ (np.lib.stride_tricks.sliding_window_view(padded, 4).T - x[:-1])
            before, rise, after = np.lib.stride_tricks.sliding_window_view(np.diff(padded), 3).T
            noise = 1e-9 * (x[5 * cells // 8] - x[3 * cells // 8])
            smooth = rise <= _JUMP * np.minimum(before, after) + noise
            # A neighbour's jump would bend the cubic: such a cell gets a line.
            straight = np.maximum(before, after) > _JUMP * rise
        self._cubics[:, straight] = np.outer([0, 0, 1, 0], rise[straight])
        self._jumps = (
            rise != 0 if marginal.isDiscrete() else ~(smooth & np.isfinite(self._cubics.sum(axis=0)))
        )

    def __call__(self, z: FloatArray) -> FloatArray:
        cells = len(self._jumps)
        place = (np.clip(z, -REACH, REACH) + REACH) * (cells / (2 * REACH))
        cell = np.minimum(place.astype(np.intp), cells - 1)
        place -= cell
        rise = self._cubics[0].take(cell) * place
        for coefficients in self._cubics[1:3]:
            rise += coefficients.take(cell)
            rise *= place
        x = np.minimum(self._ends.take(cell) + np.maximum(rise, 0.0), self._ends[1:].take(cell))
        if len(rows := np.flatnonzero(self._jumps.take(cell))):
            x[rows] = _solved(self._marginal, z[rows])
        return x
