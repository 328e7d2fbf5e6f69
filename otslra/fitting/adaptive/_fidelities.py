"""The relation between a costly model and cheaper ones, learned from the costly runs.

It is a Gaussian process of the inputs and of the cheap models' outputs, which the cheap runs give anywhere.
Its linear part in those outputs is co-kriging's factor, its dependence on the inputs is co-kriging's
difference, and the rest is a nonlinear relation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting._data import Data
from otslra.fitting._points import Points
from otslra.fitting.adaptive._blend import Judge, weights_of
from otslra.fitting.adaptive._kernel_candidate import KernelCandidate
from otslra.fitting.adaptive._scales import Latent, other_latents
from otslra.fitting.kernels._anova import Anova
from otslra.fitting.kernels._kernel import Hyperprior, Kernel, Sum, Trend
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._radial import Radial
from otslra.fitting.kernels._warps import Warps
from otslra.tensor._scale import IDENTITY

#: The log variances, over the radial kernel's, of the trends in the inputs and in the cheap outputs.
_IN_INPUTS, _IN_OUTPUTS = Hyperprior.scalar(-2.0, 9.0, -20.0, 10.0), Hyperprior.scalar(2.0, 25.0, -20.0, 25.0)
_FLAT = -7.0  # the logarithm of a slope that leaves a coordinate out
_FIRST_NUGGET = 1e-5
_NUGGET = 0.02  # of the process that stands for the relation's error


class Relation:
    """A weighted mean of Gaussian processes, each on one scale of the costly output and of the cheap ones.

    ``data.y`` is raw. ``cheap`` has the cheap outputs at the runs and ``at_probes`` at the judge's probes,
    each of shape (2 scales, points, models).
    """

    def __init__(
        self, data: Data, levels: Sequence[int], cheap: FloatArray, at_probes: FloatArray, judge: Judge
    ) -> None:
        self.data, found = data, []
        others = other_latents(data.y, data.weights, None)
        latents = [
            Latent.of(IDENTITY, data.y, data.weights),
            *(each for each in others if not each.scale.origin),
        ]
        for scale in range(1 if np.allclose(*cheap) else 2):
            rows = replace(data, points=_joined(data.points, cheap[scale]))
            own = Judge(_joined(judge.probes, at_probes[scale]), judge.weights)
            for latent, kernel in product(latents, _kernels(levels, cheap.shape[2])):
                process = Process(kernel, latent.on(rows).dense, _FIRST_NUGGET).tuned()
                candidate = KernelCandidate("relation", process, latent, latent.on(rows))
                found.append((own.risk(candidate), scale, candidate))
        self.risk = min(risk for risk, _, _ in found)
        weights = weights_of([risk for risk, _, _ in found], len(data.y))
        self._members = [(weight, *each[1:]) for weight, each in zip(weights, found, strict=True) if weight]

    def __call__(self, points: Points, cheap: FloatArray) -> FloatArray:
        """The costly output that these cheap ones imply."""
        terms = [
            w * each.latent.outputs(each.mean(_joined(points, cheap[s]))) for w, s, each in self._members
        ]
        return np.sum(terms, axis=0)

    @property
    def predictions(self) -> FloatArray:
        """Each run's output, as predicted from the others."""
        terms = [
            w * each.latent.outputs(each.data.dense.y - each.misses.errors) for w, _, each in self._members
        ]
        return np.sum(terms, axis=0)

    @property
    def noise(self) -> float:
        """The variance of the costly output that it takes for noise."""
        return float(sum(w * each.noise * each.latent.gain for w, _, each in self._members))


def error_process(errors: Data, levels: Sequence[int], latent: Latent, noise: float) -> KernelCandidate:
    """A process of the inputs alone that expects leave-one-out errors as large as these.

    It is not tuned: such errors look like noise, even where the model has none.
    """
    square = float(np.mean(errors.y**2)) + 1e-24
    nugget = _NUGGET * max(min(noise / square, 0.9) / 0.1, 1.0)
    process = Process(Radial(Warps.linear(levels)), replace(errors, noise=None), nugget)
    process.variance *= square / np.mean(process.misses.variances)
    del process.misses
    return KernelCandidate("error", process, latent, process.data)


def _joined(points: Points, cheap: FloatArray) -> Points:
    return Points(np.hstack([points.x, cheap]), np.hstack([points.u, cheap]))


def _kernels(levels: Sequence[int], models: int) -> list[Kernel]:
    """A trend, plus co-kriging's difference, or plus a kernel of the cheap outputs too."""
    warps, trends = (
        Warps.linear([*levels, *[0] * models]),
        [[*levels, *[1] * models], [*[1] * len(levels), *[0] * models]],
    )
    difference = Radial(warps)
    mean = difference.prior.mean.copy()
    mean[len(levels) : -1] = _FLAT
    difference.prior, difference.parameters = (
        difference.prior._replace(mean=mean, low=np.minimum(difference.prior.low, mean)),
        mean,
    )
    return [
        Sum([each, *map(Trend, trends)], [None, _IN_INPUTS, _IN_OUTPUTS])
        for each in (difference, Anova(warps))
    ]
