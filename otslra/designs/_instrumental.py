"""The two distributions through which OpenTURNS' C++ code draws a ``LowRankExperiment``.

C++ code ignores the methods that Python overrides in a weighted experiment, so the design has to be expressed
as an ``ImportanceSamplingExperiment``. That asks its instrumental distribution for one point at a time, and
weights the point by the ratio of two densities.

- Integration wants those ratios over the size of the design, which ``Nominal`` sees to.
- A reliability algorithm wants the plain ratios, and gets them: it puts the event's distribution in
  ``Nominal``'s place.
- A Karhunen-Loeve quadrature then asks for the density itself, so only the first answer is divided.

This depends on the order of OpenTURNS' calls, which it does not document. On a version where that order has
not been checked, ``as_native`` gives a Monte Carlo experiment, which is less accurate but never wrong.
"""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._sampling import Sampler

_CHECKED_VERSIONS = ("1.25", "1.26", "1.27", "1.28")
# Floats end near exp(700). The rest is a margin for points rarer than the few that are tried.
_LARGEST_LOG_DENSITY, _TRIED = 500.0, 16
# The point that was drawn and awaits its weight. OpenTURNS copies the two apart, so neither can hold it.
_drawn = threading.local()


def as_native(sampler: Sampler, size: int) -> ot.WeightedExperimentImplementation:
    """An experiment of OpenTURNS that draws the sampler's designs, or else Monte Carlo ones."""
    distribution = sampler.distribution
    if not (ot.__version__.startswith(_CHECKED_VERSIONS) and _has_usable_density(distribution)):
        return ot.MonteCarloExperiment(distribution, size)
    pair = ot.Distribution(Nominal(distribution, size)), ot.Distribution(Instrumental(sampler, size))
    for each in pair:
        each.setDescription(distribution.getDescription())
    return ot.ImportanceSamplingExperiment(*pair, size)


def _has_usable_density(distribution: ot.Distribution) -> bool:
    """Whether floats can hold the density, of which OpenTURNS takes ratios without logarithms."""
    state = ot.RandomGenerator.GetState()
    try:
        logarithms = np.array(distribution.computeLogPDF(distribution.getSample(_TRIED)))
    except (RuntimeError, TypeError):  # it has none
        return False
    finally:
        ot.RandomGenerator.SetState(state)
    return bool((np.abs(logarithms) < _LARGEST_LOG_DENSITY).all())


class _Proxy(ot.PythonDistribution):
    def __init__(self, distribution: ot.Distribution, size: int) -> None:
        super().__init__(distribution.getDimension())
        self._distribution, self._size = distribution, size

    def _density(self, point: Any) -> float:
        """At a rare point it may leave the range of floats. Only ratios matter, so it is held within."""
        return float(np.clip(self._distribution.computePDF(point), 1e-280, 1e280))

    def getRange(self) -> ot.Interval:
        return self._distribution.getRange()


class Nominal(_Proxy):
    """The inputs' distribution, with its density divided by the design's size where it makes a weight."""

    def computePDF(self, point: Any) -> float:
        weighing, _drawn.point = getattr(_drawn, "point", None) == list(point), None
        return self._density(point) / (self._size if weighing else 1)

    def computeCDF(self, point: Any) -> float:
        return float(self._distribution.computeCDF(point))

    def getRealization(self) -> ot.Point:
        return self._distribution.getRealization()

    def getMarginal(self, indices: Any) -> ot.Distribution:
        return self._distribution.getMarginal(indices)

    def hasIndependentCopula(self) -> bool:
        return bool(self._distribution.hasIndependentCopula())


class Instrumental(_Proxy):
    """Hands out the points of one design after another. They are shuffled, so any number of them is fair."""

    def __init__(self, sampler: Sampler, size: int) -> None:
        super().__init__(sampler.distribution, size)
        self._sampler, self._state = sampler, _generator_state()
        self._left: list[tuple[FloatArray, float]] = []
        self._last: tuple[FloatArray, float] | None = None

    def getRealization(self) -> list[float]:
        if not self._left or self._state != _generator_state():  # a new seed must give a new design
            self._left = list(zip(*self._sampler.draw(self._size), strict=True))[::-1]
            self._state = _generator_state()
        self._last = self._left.pop()
        _drawn.point = list(map(float, self._last[0]))
        return list(_drawn.point)

    def computePDF(self, point: Any) -> float:
        if self._last is None or not np.array_equal(point, self._last[0]):
            return self.computeCDF(point)
        return float(self._density(point) / self._last[1])

    def computeCDF(self, point: Any) -> float:
        raise NotImplementedError(
            "The importance distribution of a LowRankExperiment only serves to draw it. "
            "Call generateWithWeights() for the ratios of densities."
        )


def _generator_state() -> tuple[int, ...]:
    state = ot.RandomGenerator.GetState()
    words = state.getBuffer()
    return state.getIndex(), words[0], words[1]
