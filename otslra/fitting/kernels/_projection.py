"""The projection kernel: kriging on a few weighted sums of the inputs, for features that lie across the axes.

It is no product over the inputs, but it is a sum of waves ``exp(i w . z)``, and each wave is one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._points import Points
from otslra.fitting.kernels._kernel import Derivatives, Features, Fixed, Hyperprior, Kernel
from otslra.fitting.kernels._radial import Mixture, decay_prior, spectrum

_MOST_WAVES = 400
_MOST_NODES = 160  # of Gauss' rule along one direction
_NEGLIGIBLE = 1e-9  # a wave's share of the variance


class Summands:
    """What the sums are made of: each input and a bend of it, or the indicators of a category's levels.

    ``sizes`` has each input's prior standard deviation in a sum.
    """

    def __init__(self, levels: Sequence[int], sizes: FloatArray, bent: bool = False) -> None:
        self.levels, self._sizes, self._bent = levels, sizes, bent
        self.owner = np.repeat(np.arange(len(levels)), [count or 1 + bent for count in levels])
        self._last: tuple[Points, FloatArray] | None = None

    def along(self, k: int, u: FloatArray) -> FloatArray:
        if self.levels[k]:
            return self._sizes[k] * (u[:, None] == np.arange(self.levels[k]))
        bend = _tuning.BEND * 4 * (np.sqrt(4 + u * u) - 2.2)  # a square near 0, and a line in the tails
        return self._sizes[k] * np.column_stack([u, bend][: 1 + self._bent])

    def linear(self, slopes: FloatArray) -> FloatArray:
        """The direction that has these slopes in the inputs' coordinates."""
        first = np.diff(self.owner, prepend=-1) > 0
        return first * (slopes / self._sizes)[self.owner]

    def __call__(self, a: Points) -> FloatArray:
        if self._last is None or self._last[0] is not a:  # tuning asks for the same ones again
            self._last = a, np.hstack([self.along(k, column) for k, column in enumerate(a.u.T)])
        return self._last[1]


class Projection(Kernel):
    """The radial kernel of ``summands @ directions``. The parameters are the directions, then the decay."""

    def __init__(self, summands: Summands, directions: FloatArray, decay: float | None = None) -> None:
        size, smoothness = directions.size, decay_prior()
        normal = Hyperprior(np.zeros(size), np.eye(size), np.full(size, -1e3), np.full(size, 1e3))
        self.summands, self.prior = summands, Hyperprior.joined(normal, smoothness)
        self.parameters = np.append(directions, smoothness.mean if decay is None else decay)

    @property
    def directions(self) -> FloatArray:
        return self.parameters[:-1].reshape(len(self.summands.owner), -1)

    def _mixture(self, a: FloatArray, b: FloatArray) -> Mixture:
        return Mixture(a, b, self.parameters[-1], _tuning.PROJECTION_PARTS)

    def between(self, a: Points, b: Points) -> FloatArray:
        return self._mixture(self.summands(a) @ self.directions, self.summands(b) @ self.directions).matrix

    def diagonal(self, a: Points) -> FloatArray:
        return np.ones(len(a))

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        summands, (size, count) = self.summands(a), self.directions.shape
        z = summands @ self.directions
        mixture, axes = self._mixture(z, z), np.tile(np.arange(count), size)
        return mixture.matrix, lambda weights, alpha: mixture.derivatives(
            weights, alpha, z, axes, np.repeat(summands, count, axis=1)
        )

    def widened(self, a: Points, weights: FloatArray) -> Projection:
        """With one more direction: that along which the sum of ``weights * matrix`` falls fastest."""
        summands, weighted = self.summands(a), weights * self.between(a, a)
        curvature = summands.T @ (weighted @ summands - weighted.sum(axis=1)[:, None] * summands)
        known = np.linalg.qr(self.directions)[0]
        across = np.eye(len(known)) - known @ known.T
        new = np.linalg.eigh(across @ curvature @ across)[1][:, 0]
        spread = np.linalg.norm(summands @ new) or 1.0  # 0 along an input that is the same in every run
        length = 0.15 * np.linalg.norm(summands @ self.directions) / spread
        return Projection(
            self.summands, np.column_stack([self.directions, length * new]), self.parameters[-1]
        )

    def bent(self) -> Projection:
        """The same kernel, with parameters that may bend each input within the sums."""
        old = self.summands
        new = Summands(old.levels, old._sizes, True)
        directions = np.zeros((len(new.owner), self.directions.shape[1]))
        bends = (np.diff(new.owner, prepend=-1) == 0) & np.equal(old.levels, 0)[new.owner]
        directions[~bends] = self.directions
        return Projection(new, directions, self.parameters[-1])

    def waves(self, a: Points) -> Waves:
        """Gauss' rule for the spectral measure, fine enough for these points. Opposite waves are merged."""
        z = self.summands(a) @ self.directions
        axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))[1][:, ::-1]
        frequencies, shares = [], []
        for share, sharpness in zip(*spectrum(self.parameters[-1], _tuning.PROJECTION_PARTS), strict=True):
            spans = np.sqrt(sharpness) * np.ptp(z @ axes, axis=0)
            counts = np.minimum(2.5 + spans + (spans / 1.5) ** 2, _MOST_NODES).astype(int)
            nodes, own = np.zeros((1, 0)), np.array([share])
            for count in counts:
                points, weights = hermegauss(count if nodes.size else count + count % 2)
                if not nodes.size:
                    points, weights = points[points > 0], weights[points > 0]
                nodes = np.column_stack([np.repeat(nodes, len(points), axis=0), np.tile(points, len(nodes))])
                nodes, own = _largest(nodes, np.outer(own, weights / weights.sum()).ravel())
            frequencies.append(np.sqrt(sharpness) * nodes @ axes.T)
            shares.append(own)
        nodes, own = _largest(np.vstack(frequencies), np.concatenate(shares))
        return Waves(self.summands, self.directions @ nodes.T, np.sqrt(own))

    def parts(self) -> list[Features]:
        raise NotImplementedError("Only its waves are products.")


def _largest(nodes: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
    kept = np.argsort(-shares, kind="stable")[: min(_MOST_WAVES, np.sum(shares > _NEGLIGIBLE))]
    return nodes[kept], shares[kept]


class Waves(Fixed):
    """``sum_j amplitudes[j]^2 cos((summands - summands') @ frequencies[:, j])``."""

    def __init__(self, summands: Summands, frequencies: FloatArray, amplitudes: FloatArray) -> None:
        self._summands, self._frequencies, self._amplitudes = summands, frequencies, amplitudes

    def _features(self, a: Points) -> FloatArray:
        phases = self._summands(a) @ self._frequencies
        return np.hstack([np.cos(phases) * self._amplitudes, np.sin(phases) * self._amplitudes])

    def between(self, a: Points, b: Points) -> FloatArray:
        left = self._features(a)
        return left @ (left if a is b else self._features(b)).T

    def diagonal(self, a: Points) -> FloatArray:
        return np.full(len(a), self._amplitudes @ self._amplitudes)

    def parts(self) -> list[Features]:
        def factor(k: int, a: FloatArray) -> FloatArray:
            return np.exp(1j * (self._summands.along(k, a) @ self._frequencies[self._summands.owner == k]).T)

        return [Features(self._amplitudes.astype(complex), factor)]
