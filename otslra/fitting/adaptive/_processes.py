"""The Gaussian processes among the default's candidates: where the tuning of each one starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.kernels._anova import Anova
from otslra.fitting.kernels._kernel import Hyperprior, Kernel, Sum, Trend
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._radial import Radial
from otslra.fitting.kernels._warps import Warps

_MOST_TRIED = 10  # inputs
_STEEP = (0.5, 1.5, 2.5)  # logarithms of slopes
TREND_SPREAD = 25.0
#: The prior of the log variance of the trend, over the kernel's.
TREND = Hyperprior.scalar(-2.0, TREND_SPREAD, -20.0, 10.0)


def with_trend(kernel: Kernel, levels: Sequence[int]) -> Sum:
    return Sum([kernel, Trend(levels)], [None, TREND])


def main_kernel(process: Process) -> Kernel:
    assert isinstance(process.kernel, Sum)
    return process.kernel.terms[0][1]


def radial_kernel(process: Process) -> Radial:
    kernel = main_kernel(process)
    assert isinstance(kernel, Radial)
    return kernel


def _from_best_start(kernel: Radial | Anova, data: Data) -> Process:
    """Shorten all the length scales for as long as that helps, or a narrow peak would pass for noise.

    If the result is poor, each input's is also tried alone.
    """
    whole = with_trend(kernel, kernel.warps.levels)
    best, shift = Process(whole, data), np.arange(len(whole.parameters)) < len(kernel.warps.owner)
    while not data.stop():
        trial = Process(whole.with_parameters(best.kernel.parameters + shift), data)
        if not trial.evidence > best.evidence + _tuning.MARGIN:
            break
        best = trial
    tuned, inputs = best.tuned(), len(kernel.warps.levels)
    if tuned.left_out < _tuning.POOR or inputs > _MOST_TRIED or data.stop():
        return tuned
    owners = np.append(kernel.warps.owner, np.full(len(shift) - shift.sum(), -1))
    starts = (np.where(owners == k, slope, whole.parameters) for k in range(inputs) for slope in _STEEP)
    trial = max(
        (Process(whole.with_parameters(each), data) for each in starts), key=lambda each: each.evidence
    )
    if trial.evidence < best.evidence + _tuning.MARGIN:
        return tuned
    return max(tuned, trial.tuned(), key=lambda each: each.merit)


def kriging(data: Data, levels: Sequence[int]) -> Process:
    return _from_best_start(Radial(Warps.linear(levels)), data)


def anova(data: Data, levels: Sequence[int]) -> Process:
    return _from_best_start(Anova(Warps.gentle(levels)), data)


def smooth(data: Data, levels: Sequence[int]) -> Process:
    """The ANOVA kernel, tuned from a start at which much is noise."""
    return Process(with_trend(Anova(Warps.linear(levels)), levels), data, 0.1).tuned()


def bent(plain: Process) -> Process:
    kernel = radial_kernel(plain)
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
