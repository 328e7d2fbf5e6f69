"""The margin of one mode of failure: its candidate models, and the choice among them.

A margin is negative where the mode fails. Each candidate is a Gaussian process for an increasing function of
the margin that keeps its sign, so candidates are compared on signs alone: how well they predicted those of
the latest runs, and how much probability they expect to have on the wrong side.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.acquisition._band import WIDTH, chance_of_failure
from otslra.designs.reliability import _tuning
from otslra.designs.reliability._event import Mode
from otslra.designs.reliability._kriging import Kriging, hazard
from otslra.model._margin import GaussianMargin
from otslra.results._result import LowRankResult
from otslra.training._checks import MINIMUM_RUNS

_FIRST = 12  # runs that give the typical margin: later ones gather where it is 0
_HUGE = 1e100

#: Fits the default algorithm to some of the runs, on a scale that reaches this level of the output.
Fitter = Callable[[BoolArray, float], LowRankResult]


class Runs(NamedTuple):
    """The runs of one mode."""

    x: FloatArray
    margins: FloatArray
    censored: BoolArray  # those that say only on which side of the limit state they are
    level: float  # the output whose margin is 0

    @classmethod
    def of(cls, mode: Mode, x: FloatArray, y: FloatArray) -> Runs:
        """A repeated lowest margin in the event, or highest one outside it, is a clipped output.

        A metamodel is never exactly at the threshold. So if a run is, the level moves to put it on the side
        that the operator says: half way to the next output if outputs are discrete, and otherwise barely.
        """
        margins, shift = mode.sign * (y - mode.threshold), 0.0
        values, counts = np.unique(margins, return_counts=True)
        if 0 in values:
            gap = np.abs(values[values != 0]).min() if len(values) > 1 else max(abs(mode.threshold), 1.0)
            discrete = (counts[1:-1] > 1).any() or (values[0] == 0 and "=" not in mode.operator)
            shift = gap * (0.5 if discrete else 1e-6) * (1 if "=" in mode.operator else -1)
        low, high = values[0], values[-1]
        censored = (margins == low) & (low < shift) & (counts[0] > 1 or low == 0)
        censored |= (margins == high) & (high > shift) & (counts[-1] > 1 or high == 0)
        return cls(x, margins - shift, censored, mode.threshold + mode.sign * shift)


class Candidate(Protocol):
    noise: float  # the part of the variance that no two points share

    def mean(self, x: FloatArray) -> FloatArray: ...

    def std(self, x: FloatArray) -> FloatArray: ...

    def covariance(self, x: FloatArray) -> FloatArray:
        """Without the noise."""

    def transformed(self, margins: FloatArray) -> FloatArray | None:
        """The process's values for these margins, or None if it models their signs alone."""


class _KrigedMargin(Kriging):
    """Kriging of ``asinh(margin / typical margin)``, in which a few huge margins do not drown the others."""

    def __init__(self, runs: Runs, sign: float, typical: FloatArray, signs_only: bool) -> None:
        self._level, self._sign, self._signs_only = runs.level, sign, signs_only
        self._size = float(np.quantile(np.abs(runs.margins[:_FIRST]), 0.75))
        values, spreads = np.arcsinh(runs.margins / self._size), typical.std(axis=0)
        spreads[spreads == 0] = 1.0
        super().__init__(runs.x, values, runs.censored | signs_only, typical.mean(axis=0), spreads)

    def transformed(self, margins: FloatArray) -> FloatArray | None:
        return None if self._signs_only else np.arcsinh(margins / self._size)

    def metamodel(self) -> ot.Function:
        return self.function(f"{self._level:.17g} + ({self._sign * self._size:.17g}) * sinh({{mean}})")


class Margin:
    """The best candidate for a mode, with standard deviations corrected by the runs that it has predicted.

    ``typical`` is a sample of the inputs' distribution. ``previous`` had only the first of the runs. The
    candidates are compared on the weighted sample ``near``, where this mode decides the event.
    """

    def __init__(
        self,
        mode: Mode,
        runs: Runs,
        fitter: Fitter,
        typical: FloatArray,
        previous: Margin | None,
        near: tuple[FloatArray, FloatArray] | None,
    ) -> None:
        self.runs, valued = runs, ~runs.censored
        informative = valued.sum() >= MINIMUM_RUNS and np.ptp(runs.margins[valued]) > 0
        self.fit = fitter(valued if informative else np.ones_like(valued), runs.level)
        self._candidates: dict[str, Candidate] = {}
        if informative:
            if (default := GaussianMargin(self.fit._record.posterior, runs.level, mode.sign)).crosses:
                self._candidates["default"] = default
            self._candidates["kriging"] = _KrigedMargin(runs, mode.sign, typical, False)
        self._candidates["signs"] = _KrigedMargin(runs, mode.sign, typical, True)
        self._records = previous._checked(runs) if previous else {}
        #: How many runs were predicted before they were fitted.
        self.checks: int = previous.checks + len(runs.x) - len(previous.runs.x) if previous else 0
        self._factors = {name: self._factor(name) for name in self._candidates}
        rivals, failures = list(self._candidates), np.count_nonzero(runs.margins <= 0)
        if informative and min(failures, len(runs.x) - failures) < _tuning.FEWEST_SIGNS:
            rivals.remove("signs")
        self.kind = min(rivals, key=lambda name: self._loss(name, near))
        self.chosen = self._candidates[self.kind]
        # The modes of a system are compared in units of their own spreads.
        self._unit = float(np.subtract(*np.quantile(self.chosen.mean(typical), [0.84, 0.16]))) / 2 or 1.0
        self._widening = self._factors[self.kind] / self._unit

    def _checked(self, runs: Runs) -> dict[str, FloatArray]:
        """Each candidate's record on the latest runs, once it has predicted the new ones among ``runs``.

        A record has two rows: the squared errors over their variances, and the log of twice the probability
        that was given to the right side.
        """
        new, records = slice(len(self.runs.x), None), dict(self._records)
        for name, candidate in self._candidates.items() if len(x := runs.x[new]) else ():
            means, stds = candidate.mean(x), np.maximum(candidate.std(x), 1 / _HUGE)
            z = np.sign(runs.margins[new]) * means / stds
            odds = np.log(2 * scipy.special.ndtr(np.maximum(z / self._factors[name], 1 - _tuning.WILDEST)))
            z = np.clip(z, -_tuning.WILDEST, _HUGE)
            squares = 1 - z * hazard(z)  # on average, given the sign
            if (values := candidate.transformed(runs.margins[new])) is not None:
                exact = np.minimum(np.abs(values - means) / stds, _tuning.WILDEST) ** 2
                squares = np.where(runs.censored[new], squares, exact)
            records[name] = np.hstack([self._record(name), [squares, odds]])[
                :, -max(_tuning.CHECKS, len(x)) :
            ]
        return records

    def _record(self, name: str) -> FloatArray:
        return self._records.get(name, np.empty((2, 0)))

    def _factor(self, name: str) -> float:
        """The widening that matches a candidate's checks, and leaves no run surely on the wrong side."""
        candidate, (x, margins, *_) = self._candidates[name], self.runs
        factor = np.sqrt(np.append(self._record(name)[0], np.ones(_tuning.OWN_CHECKS)).mean())
        if name != "default":  # errors at a kink are rare and large, so a few small ones prove nothing
            factor = max(factor, 1.0)
        if (wrong := ((means := candidate.mean(x)) > 0) != (margins > 0)).any():
            misses = np.abs(means[wrong]) / np.maximum(candidate.std(x[wrong]), 1 / _HUGE)
            factor = max(factor, misses.max() / (WIDTH - 1))
        return float(factor)

    def _loss(self, name: str, near: tuple[FloatArray, FloatArray] | None) -> float:
        """The probability that a candidate expects on the wrong side, over the likelihood of the new runs.

        With no sample to measure that on, it is whether the candidate has a run on the wrong side.
        """
        candidate = self._candidates[name]
        if near is None:
            return float(np.any((candidate.mean(self.runs.x) > 0) != (self.runs.margins > 0)))
        chances = chance_of_failure(candidate.mean(near[0]), self._factors[name] * candidate.std(near[0]))
        misplaced = near[1] @ np.minimum(chances, 1 - chances)
        handicap = {"kriging": _tuning.KRIGING_HANDICAP, "signs": _tuning.SIGNS_HANDICAP}.get(name, 1.0)
        return float(handicap * misplaced * np.exp(-self._record(name)[1, -_tuning.CHECKS :].sum()))

    def metamodel(self) -> ot.Function | None:
        """The chosen metamodel of the output, or None if it is that of ``fit``."""
        if not isinstance(self.chosen, _KrigedMargin):
            return None
        function = self.chosen.metamodel()
        function.setDescription(self.fit.getMetaModel().getDescription())
        return function

    def mean(self, x: FloatArray) -> FloatArray:
        """The predicted margin."""
        return self.chosen.mean(x) / self._unit

    def std(self, x: FloatArray) -> FloatArray:
        """The standard deviation of its error."""
        return self._widening * self.chosen.std(x)

    def covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """The covariance of the errors, and the variance of a further error that no two points share."""
        return self._widening**2 * self.chosen.covariance(x), self._widening**2 * self.chosen.noise
