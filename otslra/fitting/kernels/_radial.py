"""Kriging's kernel: a function of the distance between warped inputs, with the spectrum of a Matern kernel.

    sum_p share_p exp(-8^p |z - z'|^2 / 2),     share_p proportional to exp(-decay * p)

A Matern kernel is a mixture of squared exponentials whose shares fall as a power of their length scale. This
is such a mixture, and each of its parts is a product over the inputs. ``decay`` is tuned: it is
``nu * log 8`` for the smoothness nu, and a large one gives the squared exponential.
"""

from __future__ import annotations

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
        self.warps = warps
        slopes = warps.prior(np.log(_tuning.RADIAL_SLOPE / np.sqrt(len(warps.steps))))
        self.prior = Hyperprior.joined(slopes, decay_prior())
        self.parameters = self.prior.mean if start is None else start

    def _embedded(self, a: Points) -> tuple[FloatArray, FloatArray]:
        """The warped inputs, and each parameter's tangent. A category's levels are equally far apart."""
        warps, slopes = self.warps, np.exp(self.parameters[:-1])
        z, tangents = warps(self.parameters[:-1], a.u), warps.columns(a.u) * slopes
        categories = np.flatnonzero(warps.levels).tolist()
        z[:, categories] = tangents[:, warps.starts[categories]] = 0.0
        corners = [
            slopes[warps.starts[k]] * (a.u[:, k, None] == np.arange(warps.levels[k])) for k in categories
        ]
        return np.hstack([z, *corners]), np.hstack([tangents, *corners])

    def between(self, a: Points, b: Points) -> FloatArray:
        return Mixture(
            self._embedded(a)[0], self._embedded(b)[0], self.parameters[-1], _tuning.RADIAL_PARTS
        ).matrix

    def diagonal(self, a: Points) -> FloatArray:
        return np.ones(len(a))

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        (z, tangents), warps = self._embedded(a), self.warps
        mixture, inputs = Mixture(z, z, self.parameters[-1], _tuning.RADIAL_PARTS), len(warps.steps)

        def derivatives(weights: FloatArray, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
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
        z, count = self._embedded(a)[0], a.u.shape[1]
        blur = Mixture(z, z, self.parameters[-1], _tuning.RADIAL_PARTS).slopes()
        on_z = blur @ (alpha[:, None] * z[:, :count]) - (blur @ alpha)[:, None] * z[:, :count]
        above, below = (self.warps(self.parameters[:-1], a.u + step) for step in (1e-3, -1e-3))
        return on_z * (above - below) / 2e-3

    def parts(self) -> list[Product]:
        def factor(sharpness: float, k: int, a: FloatArray, b: FloatArray) -> FloatArray:
            if self.warps.levels[k]:
                squares = 2 * np.exp(2 * self.parameters[self.warps.starts[k]]) * (a[:, None] != b)
            else:
                z = self.warps.along(self.parameters, k, np.append(a, b))
                squares = (z[: len(a), None] - z[len(a) :]) ** 2
            return np.exp(np.maximum(-0.5 * sharpness * squares, _FAINTEST))

        return [
            Product(share, partial(factor, s))
            for share, s in zip(*spectrum(self.parameters[-1], _tuning.RADIAL_PARTS), strict=True)
        ]


def decay_prior() -> Hyperprior:
    return Hyperprior.scalar(_tuning.DECAY, _tuning.DECAY_SPREAD, 0.0, 30.0)


def spectrum(decay: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Each part's share of the variance, and the factor on its squared distances."""
    order = np.arange(count)
    shares = np.exp(-decay * order)
    return shares / shares.sum(), np.exp2(_tuning.OCTAVES * order)


class Mixture:
    """The kernel between the rows of two arrays of warped inputs."""

    def __init__(self, a: FloatArray, b: FloatArray, decay: float, count: int) -> None:
        self._shares, self._sharpness = spectrum(decay, count)
        left, right = -0.5 * np.einsum("ij,ij->i", a, a), -0.5 * np.einsum("ij,ij->i", b, b)
        exponent = (
            np.column_stack([a, left, np.ones(len(a))]) @ np.column_stack([b, np.ones(len(b)), right]).T
        )
        parts = np.empty((len(self._shares), len(a), len(b)))
        np.exp(np.clip(exponent, _FAINTEST, 0.0, out=exponent), out=parts[0])
        floor = np.exp(_FAINTEST / 2**_tuning.OCTAVES)
        for before, part in pairwise(parts):
            np.maximum(before, floor, out=part)
            for _ in range(_tuning.OCTAVES):
                np.square(part, out=part)
        self._parts = parts.reshape(len(parts), -1)
        self.matrix = (self._shares @ self._parts).reshape(exponent.shape)

    def slopes(self) -> FloatArray:
        """Minus twice the derivative of the matrix in the squared distance."""
        return ((self._shares * self._sharpness) @ self._parts).reshape(self.matrix.shape)

    def derivatives(
        self, weights: FloatArray, alpha: FloatArray, z: FloatArray, axes: IntArray, tangents: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """As ``Derivatives``, for moves of ``z[:, axes]`` along ``tangents``, and then for the decay."""
        order = np.arange(len(self._shares))
        mixes = np.array([self._shares * self._sharpness, self._shares * (self._shares @ order - order)])
        slopes, on_decay = (mixes @ self._parts).reshape(2, len(z), len(z))
        own, count = z[:, axes], len(axes)
        blurred = slopes @ (alpha[:, None] * np.column_stack([tangents, tangents * own, z, np.ones(len(z))]))
        pulled = z * blurred[:, -1:] - blurred[:, 2 * count : -1]
        rows = own * blurred[:, :count] - blurred[:, count : 2 * count] - tangents * pulled[:, axes]
        slopes *= weights
        on_z = 2 * (slopes @ z - slopes.sum(axis=1)[:, None] * z)
        sums = np.append(np.einsum("ij,ij->j", on_z[:, axes], tangents), np.vdot(weights, on_decay))
        return sums, np.vstack([rows.T, on_decay @ alpha])
