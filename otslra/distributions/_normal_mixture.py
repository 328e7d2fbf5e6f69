"""Mixtures of normal distributions, such as kernel smoothing gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._structure import class_name, concrete

_CHUNK = 2**16  # points times parts, handled at once
_TOLERANCE = 1e-5  # in normal scores. Newton's step from there squares it.
_ITERATIONS = 60  # enough for bisection alone


class NormalMixture(NamedTuple):
    """One entry for each part of the mixture."""

    weights: FloatArray
    means: FloatArray  # (parts, inputs)
    roots: FloatArray  # (parts, inputs, inputs): the lower Cholesky factors of the covariances

    def completed(self, first: FloatArray, z: FloatArray) -> FloatArray:
        """Rosenblatt's inverse map, given the ``first`` input and the others' normal scores in ``z[:, 1:]``.

        OpenTURNS solves for one conditional quantile at a time, which takes several times as long.
        """
        x, step = np.column_stack([first, z[:, 1:]]), max(_CHUNK // len(self.weights), 1)
        for start in range(0, len(x), step):
            self._complete(x[start : start + step].T)
        return x

    def _complete(self, x: FloatArray) -> None:
        """Replace the scores in ``x``, which has one row per input. Other arrays are (parts, points)."""
        logarithms = np.log(self.weights)[:, None]
        residuals = np.empty((len(x), len(self.weights), x.shape[1]))  # of each input, standardised
        for k in range(len(x)):
            means = self.means[:, k, None] + np.einsum("jpn,pj->pn", residuals[:k], self.roots[:, k, :k])
            stds, sides = self.roots[:, k, k, None], np.where(x[k] > 0, -1.0, 1.0)
            if k:  # in the nearer tail, which has all its digits
                shares = scipy.special.softmax(logarithms, axis=0)
                x[k] = sides * _quantiles(shares, sides * means, stds, sides * x[k])
            residuals[k] = (x[k] - means) / stds
            logarithms = logarithms - residuals[k] ** 2 / 2 - np.log(stds)


def normal_mixture(distribution: ot.Distribution) -> NormalMixture | None:
    """The distribution in that form, if it has it."""
    name = class_name(distribution)
    if name == "Normal":
        own = concrete(distribution)
        root = np.array(own.getStandardDeviation())[:, None] * np.linalg.cholesky(
            np.array(own.getCorrelation())
        )
        return NormalMixture(np.ones(1), np.array(own.getMean(), ndmin=2), root[None])
    if name == "KernelMixture" and class_name((own := concrete(distribution)).getKernel()) == "Normal":
        (mean, std), widths = own.getKernel().getParameter(), np.array(own.getBandwidth())
        means = np.array(own.getInternalSample()) + mean * widths
        roots = np.broadcast_to(np.diag(std * widths), (*means.shape, len(widths)))
        return NormalMixture(np.full(len(means), 1 / len(means)), means, roots)
    if name != "Mixture":
        return None
    own, parts = concrete(distribution), []
    for share, part in zip(own.getWeights(), own.getDistributionCollection(), strict=True):
        if (mixture := normal_mixture(part)) is None:
            return None
        parts.append(mixture._replace(weights=share * mixture.weights))
    return NormalMixture(*map(np.concatenate, zip(*parts, strict=True)))


def _quantiles(shares: FloatArray, means: FloatArray, stds: FloatArray, z: FloatArray) -> FloatArray:
    """For each column's mixture of one variable. Newton's method on the normal score, or else bisection."""
    own, mean = means + stds * z, np.sum(shares * means, axis=0)
    low, high, left = own.min(axis=0), own.max(axis=0), np.arange(len(z))  # the parts' quantiles bracket it
    x = np.clip(mean + z * np.sqrt(np.sum(shares * (stds**2 + (means - mean) ** 2), axis=0)), low, high)
    for _ in range(_ITERATIONS):
        t, weights = (x[left] - means.take(left, axis=1)) / stds, shares.take(left, axis=1)
        with np.errstate(all="ignore"):
            score = scipy.special.ndtri(np.minimum(np.sum(weights * scipy.special.ndtr(t), axis=0), 1.0))
            slope = (1 / stds[:, 0]) @ (weights * np.exp(-t * t / 2)) * np.exp(score**2 / 2)
            newton = x[left] - (gap := score - z[left]) / slope
        low[left], high[left] = np.where(gap < 0, (x[left], high[left]), (low[left], x[left]))
        inside, close = (low[left] <= newton) & (newton <= high[left]), np.abs(gap) < _TOLERANCE
        x[left] = np.where(inside, newton, np.where(close, x[left], (low[left] + high[left]) / 2))
        if not len(left := left[~close]):
            break
    return x
