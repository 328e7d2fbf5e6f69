"""Increasing maps of the inputs, whose slopes are the inverse length scales of a kernel.

    z_k(u) = sum_j exp(t_kj) I_kj(u)

The slopes of the I_kj are smooth bumps side by side, which add up to 1. So ``exp(t_kj)`` is the inverse
length scale of input k around bump j. With one bump the map is linear, as in plain kriging. With two, the
response may be faster at one end. With a dozen, it may be fast in one place only.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting.kernels._kernel import Hyperprior

_GENTLE_BEND = 0.25  # the variance of one slope of a gentle warp on its own, over that of its tilt
_LOWEST, _HIGHEST = -10.0, 6.0  # logarithms of inverse length scales


class Warps:
    """``steps[k]`` holds the coordinates at which one bump of input k gives way to the next.

    ``levels[k]`` is the number of levels of a category, and 0 for an input that has an order.
    """

    def __init__(self, steps: Sequence[FloatArray], levels: Sequence[int]) -> None:
        self.steps, self.levels = steps, levels
        counts = np.array([len(each) + 1 for each in steps])
        #: The input of each parameter, and the first parameter of each input.
        self.owner, self.starts = np.repeat(np.arange(len(steps)), counts), np.cumsum(counts) - counts
        self._later = np.flatnonzero(np.diff(self.owner, prepend=-1) == 0)
        self._places = np.concatenate(steps)
        self._widths = np.concatenate([_widths(each) for each in steps])
        self._own_widths = np.split(self._widths, np.cumsum(counts - 1)[:-1])
        #: The parameters of each input.
        self.spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(counts).tolist()])]
        self._sums = np.equal.outer(self.owner, np.arange(len(steps))) * 1.0
        self._known: list[tuple[FloatArray, FloatArray]] = []

    @classmethod
    def gentle(cls, levels: Sequence[int]) -> Warps:
        """Three bumps for each input that has an order: one for the middle, and one for each end."""
        steps = _tuning.GENTLE_STEP * np.array([-1.0, 1.0])
        return cls([steps[: 0 if count else 2] for count in levels], levels)

    @classmethod
    def linear(cls, levels: Sequence[int]) -> Warps:
        return cls([np.empty(0) for _ in levels], levels)

    def columns(self, u: FloatArray) -> FloatArray:
        """The I_kj at the rows of ``u``: one column per parameter. A fit asks for the same few again."""
        if not len(self._later):
            return u
        for known, columns in self._known:
            if known is u:
                return columns
        columns = u[:, self.owner]
        columns[:, self._later] = _ramps(columns[:, self._later], self._places, self._widths)
        columns[:, self._later - 1] -= columns[:, self._later]
        self._known = [*self._known[-3:], (u, columns)]
        return columns

    def __call__(self, parameters: FloatArray, u: FloatArray) -> FloatArray:
        if not len(self._later):
            return u * np.exp(parameters)
        return self.columns(u).dot(np.exp(parameters)[:, None] * self._sums)

    def along(self, parameters: FloatArray, k: int, u: FloatArray) -> FloatArray:
        """The map of one input."""
        slopes, steps = np.exp(parameters[self.spans[k]]), self.steps[k]
        if not len(steps):
            return slopes[0] * u
        return slopes[0] * u + _ramps(u[:, None], steps, self._own_widths[k]).dot(slopes[1:] - slopes[:-1])

    def gaps(self, parameters: FloatArray, k: int, a: FloatArray, b: FloatArray) -> FloatArray:
        """The differences of the map of one input between two sets of coordinates."""
        z = self.along(parameters, k, a if a is b else np.concatenate([a, b]))
        return z[: len(a), None] - z[len(z) - len(b) :]

    def prior(self, centre: float) -> Hyperprior:
        """Each input's log slopes vary about their mean, and those means about one near ``centre``."""
        covariance = np.full((len(self.owner),) * 2, _tuning.COMMON_SPREAD)
        for k, steps in enumerate(self.steps):
            gaps = np.abs(np.subtract.outer(*[np.arange(len(steps) + 1)] * 2))
            own = _tuning.FLEXIBLE_SPREAD * _tuning.FLEXIBLE_MEMORY**gaps
            if len(steps) <= 2:
                tilt = np.arange(len(steps) + 1) - len(steps) / 2
                own = (
                    _tuning.GENTLE_SPREAD
                    * (np.outer(tilt, tilt) + _GENTLE_BEND * (gaps == 0))
                    * bool(len(steps))
                )
            covariance[self.spans[k], self.spans[k]] += _tuning.INPUT_SPREAD + own
        return Hyperprior.of(np.full(len(self.owner), centre), covariance, _LOWEST, _HIGHEST)

    def refined(self, parameters: FloatArray, u: FloatArray, count: int) -> tuple[Warps, FloatArray]:
        """Nearly the same maps, with ``count`` bumps for the inputs along which the kernel varies most.

        The steps are evenly spaced in the mean of the map and of the runs' rank, so bumps are narrow where
        the response is fast and where runs are many.
        """
        z = self(parameters, u)
        spans = np.ptp(z, axis=0) * np.equal(self.levels, 0)
        steps, starts = list(self.steps), np.split(parameters, self.starts[1:])
        for k in np.argsort(-spans)[: _tuning.FLEXIBLE_INPUTS]:
            values, first = np.unique(u[:, k], return_index=True)
            if spans[k] < _tuning.FLEXIBLE_SPAN * spans.max() or len(values) < 2 * count or not spans[k]:
                continue
            progress = (z[first, k] - z[first[0], k]) / spans[k] + np.linspace(0, 1, len(values))
            ends = np.interp(np.linspace(0, 2, count + 1), progress, values)
            slopes = np.diff(self.along(parameters, int(k), ends)) / np.diff(ends)
            steps[k], starts[k] = ends[1:-1], np.log(np.maximum(slopes, np.exp(_LOWEST)))
        return Warps(steps, self.levels), np.concatenate(starts)


def _widths(steps: FloatArray) -> FloatArray:
    """The standard deviation of each step's blur."""
    if len(steps) <= 2:
        return np.full(len(steps), _tuning.GENTLE_WIDTH)
    return _tuning.FLEXIBLE_WIDTH * np.gradient(steps)


def _ramps(u: FloatArray, places: FloatArray, widths: FloatArray) -> FloatArray:
    """``max(u - places, 0)``, blurred by normal densities."""
    t = (u - places) / widths
    return widths * (t * ndtr(t) + np.exp(-0.5 * t * t) / np.sqrt(2 * np.pi))
