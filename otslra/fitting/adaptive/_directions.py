"""The search for the projection kernel's directions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.adaptive._processes import TREND, TREND_SPREAD, main_kernel, radial_kernel, with_trend
from otslra.fitting.kernels._kernel import Hyperprior, Kernel, Sum, Trend
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._projection import Projection, Summands
from otslra.fitting.kernels._radial import Radial
from otslra.fitting.kernels._warps import Warps

_MOST_DIRECTIONS = 4
_FIRST_SLOPES = (0.5, 1.2)  # inverse length scales along a first direction: for a trend, and for oscillations
_TRIAL_STEPS = 8
_LEAST_RELEVANCE = 0.2  # shared among the inputs, so that none is ruled out of a direction


def directions(known: Process, rival: float) -> Process | None:
    """A projection kernel with as many directions as help. None if it is far behind a ``rival`` merit.

    The directions start from the slopes of a ``known`` kriging. They are added one at a time, or else taken
    all at once if those slopes lie in a small subspace.
    """
    data, levels = known.data, radial_kernel(known).warps.levels
    most = min(_MOST_DIRECTIONS, len(levels), int(len(data.y) / (_tuning.RUNS_PER_WEIGHT * len(levels))))
    if len(levels) < 2 or not most or not (slopes := _slopes(known)).any():
        return None
    most = min(most, 2) if data.has_many_gradients else most
    relevance = np.mean(slopes**2, axis=0)
    shares = relevance / relevance.sum() + _LEAST_RELEVANCE / len(levels)
    summands, bar = (
        Summands(levels, np.sqrt(_tuning.DIRECTION_SPREAD * shares)),
        rival - _tuning.WORTH_KEEPING * len(data.y),
    )

    def start(lines: FloatArray) -> Process:
        kernel = Projection(
            summands, np.column_stack([summands.linear(each) for each in np.atleast_2d(lines)])
        )
        return Process(with_trend(kernel, levels), data, 0.05)

    best = _one_at_a_time([start(each) for each in _first_lines(data, slopes, rival)], rival, most)
    if best and best.merit > bar:
        return best if data.shifted is not None else _better(best, _projection(best).bent())
    # The more runs, the more it shows that a subspace leaves something out. Its candidate has a kernel for
    # that.
    lines = _subspace(slopes, known.left_out, most)
    return None if lines is None else start(lines).tuned()


def _first_lines(data: Data, slopes: FloatArray, rival: float) -> list[FloatArray]:
    """The mean slope, and the direction along which the slope varies most; none if both are hopeless."""
    u, size = data.points.u, len(data.y)
    lines = slopes.mean(axis=0), np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][0]
    guesses = [each / spread for each in lines if (spread := np.std(u @ each))]
    misfit = min((_misfit(u[data.runs], data.y[data.runs], each) for each in guesses), default=np.inf)
    hopeless = -0.5 * size * (1 + np.log(misfit + 1e-30)) < rival - _tuning.WORTH_FITTING * size
    return (
        []
        if hopeless and data.shifted is None
        else [first * each for each in guesses for first in _FIRST_SLOPES]
    )


def _one_at_a_time(starts: list[Process], rival: float, most: int) -> Process | None:
    if not starts:
        return None
    best = max((each.tuned(_TRIAL_STEPS) for each in starts), key=lambda each: each.merit).tuned()
    data = best.data
    for count in range(1, most):
        if best.merit < rival - _tuning.WORTH_EXTENDING * len(data.y) / count or data.stop():
            break
        if (wider := _better(best, _projection(best).widened(data.points, best.slopes))) is best:
            break
        best = wider
    return best


def _better(best: Process, kernel: Projection) -> Process:
    """``best``, or the same with this kernel if that has more merit once tuned."""
    parameters = np.append(kernel.parameters, best.kernel.parameters[-1])
    levels = kernel.summands.levels
    trial = Process(with_trend(kernel, levels).with_parameters(parameters), best.data, best.nuggets).tuned()
    return max(best, trial, key=lambda each: each.merit)


def _subspace(slopes: FloatArray, square: float, most: int) -> FloatArray | None:
    """A few directions that hold the slopes to within their error, if they are no mere choice of inputs.

    ``square`` is the squared error of the values.
    """
    sizes, lines = np.linalg.svd(slopes, full_matrices=False)[1:]
    noise = _tuning.SLOPE_ERROR**2 * square * np.sum(sizes**2)
    count, inputs = (
        np.sum(np.cumsum(np.sort(each)) > noise) for each in (sizes**2, np.sum(slopes**2, axis=0))
    )
    if not 1 < count <= min(most, inputs // 2):
        return None
    return _FIRST_SLOPES[0] * np.sqrt(sizes[:count, None] / sizes[0]) * lines[:count]


def _projection(process: Process) -> Projection:
    kernel = main_kernel(process)
    assert isinstance(kernel, Projection)
    return kernel


def with_waves(
    found: Process, levels: Sequence[int], like: Kernel | None = None, nuggets: float | FloatArray = 0.0
) -> Process:
    """The waves of a tuned projection kernel, plus a kernel for what lies along no direction."""
    data = found.data
    rest = Hyperprior.scalar(np.log(found.nugget + 1e-9), TREND_SPREAD, -30.0, 10.0)
    kernels = _projection(found).waves(data.points), Radial(Warps.linear(levels)), Trend(levels)
    whole = Sum(kernels, [None, rest, TREND._replace(mean=found.kernel.parameters[-1:])])
    if like is not None:
        return Process(whole.with_parameters(like.parameters), data, nuggets).tuned(_TRIAL_STEPS)
    return Process(whole, data, 0.1 * found.nuggets).tuned(_TRIAL_STEPS)


def _slopes(process: Process) -> FloatArray:
    """The gradient of a kriging's mean at each run, in the coordinates; 0 along a category."""
    kernel, points = radial_kernel(process), process.data.points
    trend = np.exp(process.kernel.parameters[-1]) / points.u.shape[1] * (process.alpha @ points.u)
    return (kernel.slopes(points, process.alpha) + trend) * np.equal(kernel.warps.levels, 0)


def _misfit(u: FloatArray, y: FloatArray, direction: FloatArray) -> float:
    """The mean square that is left by a quartic along one direction, and a linear trend if runs allow."""
    design = np.vander(u @ direction, 5)
    design = np.hstack([design, u]) if 3 * u.shape[1] < len(y) else design
    return float(np.mean((y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) ** 2))
