"""The last step of a fit: a blend becomes one tensor, on bases that are as fine as its candidates need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._points import Frame, Points
from otslra.fitting.adaptive._blend import Blend, Judge
from otslra.fitting.adaptive._candidate import Candidate, Written
from otslra.fitting.adaptive._scales import Latent
from otslra.fitting.adaptive._tidy import tidied
from otslra.tensor._canonical import CanonicalTensor, Kind, concatenate
from otslra.tensor._rounding import rounded

_SLACK = 2.0  # how far the change at some points may exceed what was allowed on average
_ROUGHLY = 1e-3  # the variance that splines may lose of a model that only shapes the intervals
_SHARES = (1.0, 0.5, 0.25, 0.12)  # of the tolerance, at each try

#: Makes the frame of input k. It gets the covariance to hold, the variance that it may lose, and the jumps.
FrameMaker = Callable[[int, Callable[[Points], FloatArray], float, Sequence[float]], Frame]


class Finished(NamedTuple):
    frames: Sequence[Frame]
    tensor: CanonicalTensor  # on the output's scale
    members: list[tuple[float, Written]]  # of the standardised output
    lost: float  # the variance of the standardised output that compression has lost


def finish(
    blend: Blend, judge: Judge, frames: Sequence[Frame] | FrameMaker, others: Sequence[Candidate] = ()
) -> Finished:
    """Write the blend on the given frames, or on new ones that are made for it, and shorten it.

    New frames also hold the ``others``, roughly.
    """
    data = blend.data
    variance = blend.variance(judge.probes)
    square = _resolvable_error(blend, float(judge.weights @ variance))
    tolerance = _tuning.INVISIBLE * square
    if callable(frames):
        held = [*blend.members, *((tolerance / _ROUGHLY, each) for each in others)]
        inputs = range(data.points.u.shape[1])
        frames = [frames(k, _along(held, k), tolerance / len(inputs), blend.jumps(k)) for k in inputs]
    members = [(weight, each.written(frames, tolerance / weight**2)) for weight, each in blend.members]
    tensor = restored(concatenate([each.mean.scaled(weight) for weight, each in members]), blend.latent)
    if data.stop() or not (tensor.waves or np.any(tensor.kinds == Kind.REMAINDER)):
        return Finished(frames, tensor, members, 0.0)

    runs, unit = data.dense, blend.latent.spread
    x = np.vstack([runs.points.x, judge.probes.x])
    values = [frame.values(x[:, frame.inputs]) for frame in frames]
    exact, allowed = tensor(values), _tuning.ROUNDING**2 * square
    ones = [np.eye(1, len(each))[0] for each in values]
    for share in _SHARES:
        # Rounding bounds the change under the product of the marginals. It may be larger at the runs, under a
        # dependent distribution, or somewhere in the tails.
        if (trial := rounded(tensor, ones, share * unit * np.sqrt(allowed))) is tensor:
            break
        at_runs, at_probes = np.split(((trial(values) - exact) / unit) ** 2, [len(runs.y)])
        lost = max(float(np.average(at_runs, weights=runs.weights)), float(judge.weights @ at_probes))
        if lost <= _SLACK**2 * allowed and np.all(at_probes <= variance + _SLACK**2 * allowed):
            return Finished(frames, trial, members, lost)
    return Finished(frames, tensor, members, 0.0)


def restored(tensor: CanonicalTensor, latent: Latent) -> CanonicalTensor:
    """From the standardised output to the output on its scale."""
    return tidied(tensor.scaled(latent.spread), latent.centre, latent.spread)


def _along(members: Sequence[tuple[float, Candidate]], k: int) -> Callable[[Points], FloatArray]:
    return lambda points: np.sum([weight * each.along(k, points) for weight, each in members], axis=0)


def _resolvable_error(blend: Blend, variance: float) -> float:
    """The metamodel's own mean square error, given the ``variance`` of a new run about it.

    Noise is no error of the metamodel, and runs beyond those that were left out lower the rest.
    """
    share = np.clip(1 - blend.noise / variance, _tuning.UNRESOLVED, 1.0)
    square = min(blend.left_out / blend.latent.gain, variance)
    return float(share * square * (len(blend.data.dense.y) / len(blend.data.y)) ** 2)
