"""A noise whose variance changes over the inputs, as that of most stochastic simulators does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting._points import Frame, Points
from otslra.fitting.adaptive import _processes
from otslra.fitting.adaptive._blend import Blend
from otslra.fitting.adaptive._fit import Outcome
from otslra.fitting.adaptive._kernel_candidate import KernelCandidate
from otslra.fitting.adaptive._scales import Latent
from otslra.fitting.adaptive._tidy import tidied
from otslra.fitting.kernels._process import Process
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import IDENTITY

_FEWEST_RUNS = 30
_ROUNDS = 3
_INVISIBLE = 1e-4  # a variance of the standardised shape
#: The cube root of a squared standard normal variable is nearly normal [Wilson1931]. This is its mean.
_MEAN_ROOT = 0.8024
_QUIETEST = np.log(1e-3)  # a variance, relative to the mean
_LEAST_SHARE = 0.3  # of an error that is taken for noise


class NoiseShape:
    """The log variance of the noise, up to a constant: a Gaussian process fitted to ``logarithms.y``."""

    def __init__(self, logarithms: Data, levels: Sequence[int]) -> None:
        latent = Latent.of(IDENTITY, logarithms.y, logarithms.weights)
        data = latent.on(replace(logarithms, noise=None))
        self.model = KernelCandidate("noise", _processes.anova(data.dense, levels), latent, data)
        self._level = _log_mean(latent.outputs(self.model.mean(data.dense.points)))

    def __call__(self, points: Points, unseen: bool = False) -> FloatArray:
        """Variances over their mean. With ``unseen``, that of a run is predicted from the other points."""
        z = Blend([(1.0, self.model)]).unseen(points) if unseen else self.model.mean(points)
        return np.exp(np.maximum(self.model.latent.outputs(z) - self._level, _QUIETEST))

    def written(self, frames: Sequence[Frame]) -> CanonicalTensor:
        latent, terms = self.model.latent, self.model.written(frames, _INVISIBLE).mean
        return tidied(terms.scaled(latent.spread), latent.centre - self._level, latent.spread)


class Varying(NamedTuple):
    shape: NoiseShape
    latent: Latent
    merit: float  # the log evidence of the outputs, with each run's variance predicted from the others


def varying_noise(data: Data, outcome: Outcome, first: Latent, levels: Sequence[int]) -> Varying | None:
    """The shape of the noise, or None unless the runs are noisy and their noise clearly varies.

    ``data.y`` is raw. A scale may only have been chosen to even out the noise, and it biases the mean. So the
    ``first`` scale is tried too, and has the benefit of the doubt.
    """
    blend, share = outcome.blend, outcome.noise_share
    size, rescaled = len(data.dense.y), blend.latent.position != first.position
    if size < _FEWEST_RUNS or not (share > _tuning.NOISY or (data.clusters and blend.noise > 1e-6)):
        return None
    handicap = _tuning.SCALE_OF_NOISE * size * min(share, 1.0) if rescaled else 0.0
    best, bar = None, size * (blend.lead.evidence - np.log(blend.latent.jacobian) / 2) + _tuning.MARGIN
    for latent, lead in [(first, handicap), (blend.latent, 0.0)][: 1 + rescaled]:
        if (found := _learned(latent.on(data).dense, latent, levels)) and found.merit + lead > bar:
            best, bar = found, found.merit + lead
    return best


def _learned(data: Data, latent: Latent, levels: Sequence[int]) -> Varying | None:
    """Each round fits the shape to leave-one-out errors, by Fisher's scoring, and weighs the runs by it."""
    rows, logarithms, best = replace(data, together=None), np.zeros(len(data.y)), None
    process = _processes.smooth(rows, levels)
    for _ in range(_ROUNDS):
        (errors, variances), noise = process.misses, process.noise / process.data.weights
        shares = np.clip(noise / variances, _LEAST_SHARE, 1.0)  # the rest of an error is the metamodel's
        steps = 3 * (np.cbrt(errors**2 / variances) / _MEAN_ROOT - 1) / shares
        shape = NoiseShape(
            replace(data, y=logarithms + steps, weights=shares**2 / np.mean(shares**2)), levels
        )
        # With no shape, standardised values would have an evidence of -1/2 per run.
        if data.stop() or not shape.model.evidence > -0.5:
            break
        logarithms = np.log(shape(data.points))
        process = Process(
            process.kernel, replace(rows, weights=data.weights / np.exp(logarithms)), process.nuggets
        ).tuned()
        fair = replace(rows, weights=data.weights / shape(data.points, unseen=True))
        merit = (
            Process(process.kernel, fair, process.nuggets).tuned(2).merit
            - len(data.y) * np.log(latent.jacobian) / 2
        )
        if best and not merit > best.merit:
            break
        best = Varying(shape, latent, merit)
    return best


def relative_variances(variances: FloatArray) -> FloatArray:
    """Variances over their mean, none of which makes a run all but exact."""
    return np.maximum(variances / variances.mean(), np.exp(_QUIETEST))


def _log_mean(logarithms: FloatArray) -> float:
    return float(logarithms.max() + np.log(np.mean(np.exp(logarithms - logarithms.max()))))
