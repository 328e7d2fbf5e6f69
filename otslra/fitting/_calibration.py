"""How a posterior's variances compare with the errors that were really made."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from otslra._utils._types import FloatArray

_FREEDOMS = np.array([2.0, 3.0, 4.0, 6.0, 10.0, 30.0])
_STEPS = 20  # of the fixed point that gives a Student distribution's scale
_SMALLEST, _LARGEST = 1e-12, 1e12  # standardised errors that still mean something

# Tuned constants. ``examples/benchmarks/calibration.py --set NAME=VALUE`` reports what a change does.

#: The size of a fit's error is itself uncertain. Each draw has its own, whose logarithm has this spread.
SIZE_SPREAD = 0.4
#: The folds may lower the variances that leave-one-out gives by this factor at most.
OWN_SHARE = 0.25
#: With no folds, those variances are multiplied by this.
NO_FOLDS = 2.0
#: In the variances' inflation, no error counts for more than this many widths.
WILDEST = 8.0
#: A larger inflation must be needed for the variances to add up to the held-out errors. Where an input has a
#: tail, that need comes from the runs that a fold must extrapolate to, whose error is counted apart.
MODEST = 8.0
#: The factor on the error of extrapolation. It is the same however well a model fits, unless it is exact.
EXTRAPOLATION = 1.2
#: Below this error a fit may be exact, and that factor falls as the error's square.
EXACT = 1.5e-5
#: The nodes of the cubic that continues a model lie this share of the runs' range apart. The distance to that
#: cubic counts for less once the next degree would change it by more than 1 / ``WARINESS`` of itself.
SPACING, WARINESS = 0.1, 1.5
#: A model that goes on as a line is its own cubic. So this share of its move beyond the runs counts too. That
#: move counts in full from about ``REACH`` of their range beyond them.
SLOPE, REACH = 0.1, 0.1
#: A prediction interval follows the errors of the runs within about this many standard deviations, and of
#: ``AVERAGE_RUNS`` average ones. It is ``LOCAL_MARGIN`` times as wide, since so few runs measure it roughly.
BANDWIDTH, AVERAGE_RUNS, LOCAL_MARGIN = 0.4, 3.0, 1.07
#: So many repeated runs measure the noise. It is then left out of the inflation.
REPEATS = 10
#: With the first of these numbers of runs for each input that matters, the error is at least that of a linear
#: regression, and has Student's ``FEW_FREEDOM``. That floor is gone by the second.
FEW_RUNS, FEW_FREEDOM = (2.5, 6.0), 4.0
#: On the output's own scale, the leave-one-out error is taken as at least this share of the folds', which
#: have fewer runs. That raises a standard deviation by a factor of ``MOST_RAISED`` at most.
HELD_OUT_SHARE, MOST_RAISED = 0.9, 3.0
#: The cross-validation error raises the estimated error up to this quantile of the draws.
LIKELY = 0.9
#: In a relative error, the tails beyond the runs multiply the output's standard deviation by this at most,
#: unless the factor on the error of extrapolation is below ``NEGLIGIBLE``.
MOST_GROWTH, NEGLIGIBLE = 2.0, 1e-3

# The thresholds of warnings. The same script counts the false alarms, and the wrong fits with no warning.

#: An error beyond the runs is worth a warning if it is this share of the output's standard deviation, and
#: ``MOSTLY`` of the whole error, which is half of its square.
NOTABLE_TAIL, MOSTLY = 0.2, 0.7
#: A residual stands out at this many times the median one: about four standard deviations of normal ones.
ODD = 6.0
#: A suspect run is missed by this many of a kriging's standard deviations, and by this share of the output's.
CONTRADICTION, VISIBLE = 12.0, 0.3
#: Where that standard deviation is this many times the usual one, the other runs only extrapolate.
REMOTE = 3.0
#: No extrapolation is wrong by this many ranges of the other outputs.
ABSURD = 20.0


class Misses(NamedTuple):
    """Errors at runs that a model did not see, and the variances that it expected of them."""

    errors: FloatArray
    variances: FloatArray

    @classmethod
    def joined(cls, parts: list[Misses]) -> Misses:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def ratios(self) -> FloatArray:
        ratios = np.abs(self.errors) / np.sqrt(self.variances)
        return np.clip(np.nan_to_num(ratios, nan=_LARGEST), _SMALLEST, _LARGEST)


class Calibration(NamedTuple):
    """Student's distribution of an error over its posterior standard deviation: ``width`` and ``freedom``.

    Heavy tails make its own variance unsure, so ``inflation`` of variances is measured apart.
    """

    inflation: float
    width: float
    freedom: float

    def quantile(self, level: float) -> float:
        """The half-width, in standard deviations, of the interval that holds this share of errors."""
        return self.width * float(scipy.special.stdtrit(self.freedom, (1 + level) / 2)) / self.inflation**0.5


def calibrate(
    own: Misses, held_out: Misses | None, optimism: float = 1.0, tails: bool = False
) -> Calibration:
    """From the folds' misses, but never narrower than a fit's ``own``, which are those of leave-one-out.

    The folds can all be exact where the full fit is not. With no folds, the fit's own errors are raised by
    ``optimism``, a ratio of variances, since its parameters were tuned on them.
    ``tails`` says whether an input has one: see ``MODEST``.
    """
    floor = _fitted(own if held_out else Misses(own.errors, own.variances / optimism))
    if held_out is None:
        return floor
    found = _fitted(held_out)
    found = found if found.inflation >= OWN_SHARE * floor.inflation else floor
    needed = np.mean(np.square(np.fmin(np.abs(held_out.errors), 1e100))) / (np.mean(own.variances) + 1e-100)
    most = float(max(MODEST, 0.0 if tails else needed, 2 * found.width**2))
    return found._replace(inflation=min(found.inflation, most))


def _fitted(misses: Misses) -> Calibration:
    """By maximum likelihood."""
    squares, freedoms, gammaln = misses.ratios**2, _FREEDOMS[:, None], scipy.special.gammaln
    scales = np.full_like(freedoms, np.median(squares))
    for _ in range(_STEPS):
        scales = np.mean(squares * (freedoms + 1) / (freedoms + squares / scales), axis=1, keepdims=True)
    densities = gammaln((freedoms + 1) / 2) - gammaln(freedoms / 2) - np.log(freedoms * scales) / 2
    densities = densities - (freedoms + 1) / 2 * np.log1p(squares / (freedoms * scales))
    best = int(np.argmax(densities.sum(axis=1)))
    width, freedom = float(np.sqrt(scales[best, 0])), float(_FREEDOMS[best])
    # The variances must add up to the squared errors, and hold for each run. But one wild ratio, from a fold
    # that was sure of a small error and wrong, must not set them all.
    capped = np.minimum(squares, (WILDEST * width) ** 2)
    summed = np.average(squares, weights=np.clip(misses.variances, 1e-300, 1e100))
    return Calibration(float(max(capped.mean(), summed)), width, freedom)


def extrapolation_factor(error: float) -> float:
    """The factor on the error of extrapolation, given the fit's relative error.

    A fit can be good to four digits and still have the wrong tail, so it falls only near an exact fit.
    """
    return min(EXTRAPOLATION, (min(float(error), 1.0) / EXACT) ** 2)
