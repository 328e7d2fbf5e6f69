"""The Gaussian processes among the default's candidates: where the tuning of each one starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.kernels._anova import Anova
from otslra.fitting.kernels._kernel import Hyperprior, Kernel, Sum, Trend
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._projection import Projection, Summands
from otslra.fitting.kernels._radial import Radial
from otslra.fitting.kernels._warps import Warps

_TREND_SPREAD = 25.0
_TREND = Hyperprior.scalar(
    -2.0, _TREND_SPREAD, -20.0, 10.0
)  # the log variance of the trend over the kernel's
_MOST_DIRECTIONS = 4
_FIRST_SLOPES = (0.5, 1.2)  # inverse length scales along a first direction: for a trend, and for oscillations
_TRIAL_STEPS = 8
_LEAST_RELEVANCE = 0.2  # shared among the inputs, so that none is ruled out of a direction


def with_trend(kernel: Kernel, levels: Sequence[int]) -> Sum:
    return Sum([kernel, Trend(levels)], [None, _TREND])


def main_kernel(process: Process) -> Kernel:
    assert isinstance(process.kernel, Sum)
    return process.kernel.terms[0][1]


def _from_best_start(kernel: Radial | Anova, data: Data) -> Process:
    """Shorten all the length scales for as long as that helps, or a narrow peak would pass for noise."""
    whole = with_trend(kernel, kernel.warps.levels)
    best, shift = Process(whole, data), np.arange(len(whole.parameters)) < len(kernel.warps.owner)
    while not data.stop():
        trial = Process(whole.with_parameters(best.kernel.parameters + shift), data)
        if not trial.evidence > best.evidence + _tuning.MARGIN:
            break
        best = trial
    return best.tuned()


def kriging(data: Data, levels: Sequence[int]) -> Process:
    return _from_best_start(Radial(Warps.linear(levels)), data)


def anova(data: Data, levels: Sequence[int]) -> Process:
    return _from_best_start(Anova(Warps.gentle(levels)), data)


def smooth(data: Data, levels: Sequence[int]) -> Process:
    """The ANOVA kernel, tuned from a start at which much is noise."""
    return Process(with_trend(Anova(Warps.linear(levels)), levels), data, 0.1).tuned()


def bent(plain: Process) -> Process:
    kernel = main_kernel(plain)
    assert isinstance(kernel, Radial)
    warps, size = Warps.gentle(kernel.warps.levels), len(kernel.warps.owner)
    parameters = np.append(kernel.parameters[warps.owner], plain.kernel.parameters[size:])
    return Process(
        with_trend(Radial(warps), warps.levels).with_parameters(parameters), plain.data, plain.nuggets
    ).tuned()


def warped(process: Process) -> Process | None:
    """The same kernel with flexible warps of its leading inputs. None if no input has runs enough."""
    kernel, data = main_kernel(process), process.data
    assert isinstance(kernel, Radial | Anova)
    size = len(kernel.warps.owner)
    count = int(np.clip(np.sqrt(len(data.y)) * _tuning.BUMPS, 4, 14))
    warps, start = kernel.warps.refined(kernel.parameters[:size], data.points.u, count)
    if all(new is old for new, old in zip(warps.steps, kernel.warps.steps, strict=True)):
        return None
    parameters = np.append(start, process.kernel.parameters[size:])
    whole = with_trend(type(kernel)(warps), warps.levels).with_parameters(parameters)
    return Process(whole, data, process.nuggets).tuned()


def directions(known: Process, rival: float) -> Process | None:
    """A projection kernel with as many directions as help. None if it is far behind a ``rival`` merit.

    The first direction starts from the mean slope of a ``known`` kriging, or from the direction along which
    that slope varies most.
    """
    data, radial, size = known.data, main_kernel(known), len(known.data.y)
    assert isinstance(radial, Radial)
    levels, u = radial.warps.levels, data.points.u
    most = min(_MOST_DIRECTIONS, len(levels), int(size / (_tuning.RUNS_PER_WEIGHT * len(levels))))
    if len(levels) < 2 or not most or not (slopes := _slopes(known)).any():
        return None
    lines = slopes.mean(axis=0), np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][0]
    guesses = [each / spread for each in lines if (spread := np.std(u @ each))]
    misfit = min((_misfit(u[data.runs], data.y[data.runs], each) for each in guesses), default=np.inf)
    hopeless = -0.5 * size * (1 + np.log(misfit + 1e-30)) < rival - _tuning.WORTH_FITTING * size
    if not guesses or (hopeless and data.shifted is None):
        return None
    relevance = np.mean(slopes**2, axis=0)
    shares = relevance / relevance.sum() + _LEAST_RELEVANCE / len(levels)
    summands = Summands(levels, np.sqrt(_tuning.DIRECTION_SPREAD * shares))
    starts = [
        Process(with_trend(Projection(summands, summands.linear(first * each)[:, None]), levels), data, 0.05)
        for each in guesses
        for first in _FIRST_SLOPES
    ]
    best = max((each.tuned(_TRIAL_STEPS) for each in starts), key=lambda each: each.merit).tuned()

    def improves(kernel: Projection) -> bool:
        nonlocal best
        whole = with_trend(kernel, levels).with_parameters(
            np.append(kernel.parameters, best.kernel.parameters[-1])
        )
        trial = Process(whole, data, best.nuggets).tuned()
        best = max(best, trial, key=lambda each: each.merit)
        return best is trial

    for count in range(1, min(most, 2) if data.is_costly and data.shifted is not None else most):
        if best.merit < rival - _tuning.WORTH_EXTENDING * size / count or data.stop():
            break
        if not improves(_projection(best).widened(data.points, best.slopes)):
            break
    if best.merit > rival - _tuning.WORTH_KEEPING * size and data.shifted is None:
        improves(_projection(best).bent())
    return best if best.merit > rival - _tuning.WORTH_KEEPING * size else None


def _projection(process: Process) -> Projection:
    kernel = main_kernel(process)
    assert isinstance(kernel, Projection)
    return kernel


def with_waves(
    found: Process, levels: Sequence[int], like: Kernel | None = None, nuggets: float | FloatArray = 0.0
) -> Process:
    """The waves of a tuned projection kernel, plus a kernel for what lies along no direction."""
    data = found.data
    rest = Hyperprior.scalar(np.log(found.nugget + 1e-9), _TREND_SPREAD, -30.0, 10.0)
    kernels = _projection(found).waves(data.points), Radial(Warps.linear(levels)), Trend(levels)
    whole = Sum(kernels, [None, rest, _TREND._replace(mean=found.kernel.parameters[-1:])])
    if like is not None:
        return Process(whole.with_parameters(like.parameters), data, nuggets).tuned(_TRIAL_STEPS)
    return Process(whole, data, 0.1 * found.nuggets).tuned(_TRIAL_STEPS)


def _slopes(process: Process) -> FloatArray:
    """The gradient of a kriging's mean at each run, in the coordinates; 0 along a category."""
    kernel, points = main_kernel(process), process.data.points
    assert isinstance(kernel, Radial)
    trend = np.exp(process.kernel.parameters[-1]) / points.u.shape[1] * (process.alpha @ points.u)
    return (kernel.slopes(points, process.alpha) + trend) * np.equal(kernel.warps.levels, 0)


def _misfit(u: FloatArray, y: FloatArray, direction: FloatArray) -> float:
    """The mean square that is left by a quartic along one direction, and a linear trend if runs allow."""
    design = np.vander(u @ direction, 5)
    design = np.hstack([design, u]) if 3 * u.shape[1] < len(y) else design
    return float(np.mean((y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) ** 2))
