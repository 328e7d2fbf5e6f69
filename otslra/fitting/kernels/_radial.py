"""Kriging's kernel: a function of the distance between warped inputs, with the spectrum of a Matern kernel.

    sum_p share_p exp(-8^p |z - z'|^2 / 2),     share_p proportional to exp(-decay * p)

A Matern kernel is a mixture of squared exponentials whose shares fall as a power of their length scale. This
is such a mixture, and each of its parts is a product over the inputs. ``decay`` is tuned: it is
``nu * log 8`` for the smoothness nu, and a large one gives the squared exponential.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.fitting import _tuning
from otslra.fitting._points import Points
from otslra.fitting.kernels._kernel import Derivatives, Hyperprior, Kernel, Product
from otslra.fitting.kernels._warps import Warps

_FAINTEST = -300.0  # an exponent: lower ones would only cost time, as subnormal numbers


class Radial(Kernel):
    """The parameters are those of the warps, then the decay."""

    def __init__(self, warps: Warps, start: FloatArray | None = None) -> None:
        self.warps, self._categories = warps, np.flatnonzero(warps.levels).tolist()
        slopes = warps.prior(np.log(_tuning.RADIAL_SLOPE / np.sqrt(len(warps.steps))))
        self.prior = Hyperprior.joined(slopes, decay_prior())
        self.parameters = self.prior.mean if start is None else start

    def _embedded(self, a: Points) -> FloatArray:
        """The warped inputs, then a column for each level of a category: those are equally far apart."""
        z = self.warps(self.parameters[:-1], a.u)
        if not self._categories:
            return z
        levels, slopes = self.warps.levels, np.exp(self.parameters[self.warps.starts])
        z[:, self._categories] = 0.0
        return np.hstack(
            [z, *(slopes[k] * (a.u[:, k, None] == np.arange(levels[k])) for k in self._categories)]
        )

    def between(self, a: Points, b: Points) -> FloatArray:
        return Mixture(self._embedded(a), self._embedded(b), self.parameters[-1], _tuning.RADIAL_PARTS).matrix

    def diagonal(self, a: Points) -> FloatArray:
        return np.ones(len(a))

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        z, warps = self._embedded(a), self.warps
        mixture, inputs = Mixture(z, z, self.parameters[-1], _tuning.RADIAL_PARTS), len(warps.steps)

        def derivatives(weights: FloatArray, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
            tangents = warps.columns(a.u) * np.exp(self.parameters[:-1])
            if not self._categories:
                return mixture.derivatives(weights, alpha, z, warps.owner, tangents)
            tangents[:, warps.starts[self._categories]] = 0.0
            tangents = np.hstack([tangents, z[:, inputs:]])
            axes = np.append(warps.owner, np.arange(inputs, z.shape[1]))
            sums, rows = mixture.derivatives(weights, alpha, z, axes, tangents)
            own = np.r_[: len(warps.owner), -1]
            total, moved, corners = sums[own], rows[own], np.repeat(warps.starts, warps.levels)
            np.add.at(total, corners, sums[len(warps.owner) : -1])
            np.add.at(moved, corners, rows[len(warps.owner) : -1])
            return total, moved

        return mixture.matrix, derivatives

    def slopes(self, a: Points, alpha: FloatArray) -> FloatArray:
        """The gradient of ``between(., a) @ alpha`` at the points a, along ordered inputs."""
        z, count = self._embedded(a), a.u.shape[1]
        blur = Mixture(z, z, self.parameters[-1], _tuning.RADIAL_PARTS).slopes()
        on_z = blur @ (alpha[:, None] * z[:, :count]) - (blur @ alpha)[:, None] * z[:, :count]
        above, below = (self.warps(self.parameters[:-1], a.u + step) for step in (1e-3, -1e-3))
        return on_z * (above - below) / 2e-3

    def parts(self) -> list[Product]:
        def factor(sharpness: float, k: int, a: FloatArray, b: FloatArray) -> FloatArray:
            if self.warps.levels[k]:
                squares = 2 * np.exp(2 * self.parameters[self.warps.starts[k]]) * (a[:, None] != b)
            else:
                squares = self.warps.gaps(self.parameters, k, a, b) ** 2
            return np.exp(np.maximum(-0.5 * sharpness * squares, _FAINTEST))

        return [
            Product(share, partial(factor, s))
            for share, s in zip(*spectrum(self.parameters[-1], _tuning.RADIAL_PARTS), strict=True)
        ]


def decay_prior() -> Hyperprior:
    return Hyperprior.scalar(_tuning.DECAY, _tuning.DECAY_SPREAD, 0.0, 30.0)


def spectrum(decay: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Each part's share of the variance, and the factor on its squared distances."""
    shares = [math.exp(-decay * p) for p in range(count)]
    return np.array(shares) / sum(shares), np.array([2.0 ** (_tuning.OCTAVES * p) for p in range(count)])


class Mixture:
    """The kernel between the rows of two arrays of warped inputs."""

    def __init__(self, a: FloatArray, b: FloatArray, decay: float, count: int) -> None:
        self._shares, self._sharpness = spectrum(decay, count)
        left = _extended(a)
        right = (left if a is b else _extended(b)).T.copy()
        right[-2], right[-1] = right[-1], 1.0
        parts = np.empty((count, len(a), len(b)))
        first = left.dot(right, parts[0])
        np.exp(first.clip(_FAINTEST, 0.0, first), first)
        floor = math.exp(_FAINTEST / 2**_tuning.OCTAVES)
        for before, part in pairwise(parts):
            np.square(
                before if before.min(initial=1.0) > floor else np.maximum(before, floor, out=part), part
            )
            for _ in range(1, _tuning.OCTAVES):
                np.square(part, part)
        self._parts = parts.reshape(count, -1)
        self.matrix = self._shares.dot(self._parts).reshape(first.shape)

    def slopes(self) -> FloatArray:
        """Minus twice the derivative of the matrix in the squared distance."""
        return (self._shares * self._sharpness).dot(self._parts).reshape(self.matrix.shape)

    def derivatives(
        self, weights: FloatArray, alpha: FloatArray, z: FloatArray, axes: IntArray, tangents: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """As ``Derivatives``, for moves of ``z[:, axes]`` along ``tangents``, and then for the decay."""
        order, count, slopes = np.arange(len(self._shares)), len(axes), self.slopes()
        on_decay = self._shares * (self._shares.dot(order) - order)
        z, tangents = np.concatenate([z.T, np.ones((1, len(z)))]), tangents.T
        own, sums, rows = z[axes], np.empty(count + 1), np.empty((count + 1, len(alpha)))
        blurred = (np.concatenate([tangents, tangents * own, z]) * alpha).dot(slopes)
        pulled = own * blurred[-1] - blurred[2 * count :][axes]
        rows[:-1] = own * blurred[:count] - blurred[count : 2 * count] - tangents * pulled
        rows[-1] = on_decay.dot(self._parts.reshape(-1, len(alpha)).dot(alpha).reshape(len(order), -1))
        slopes *= weights
        blurred = z.dot(slopes)
        sums[:-1] = 2 * np.einsum("ij,ij->i", blurred[axes] - blurred[-1] * own, tangents)
        sums[-1] = on_decay.dot(self._parts.dot(weights.ravel()))
        return sums, rows


def _extended(z: FloatArray) -> FloatArray:
    """With two more columns: 1, and minus half of each row's squared norm."""
    result = np.ones((len(z), z.shape[1] + 2))
    result[:, :-2], result[:, -1] = z, -0.5 * np.einsum("ij,ij->i", z, z)
    return result
