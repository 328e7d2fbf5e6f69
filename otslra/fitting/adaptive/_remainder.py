"""The remainder: ridge regression on the whole tensor space, under a product prior.

The coefficient of ``prod_k phi_{k, j_k}`` has prior variance ``scale * prod_k spectrum[k, j_k]``, where
``spectrum[k, 0] = 1`` and ``spectrum[k, j] = t_k rho_k ** (l - 1) / l! ** bend`` at level l. The solution is
a canonical tensor with one term per run, so moments and indices stay exact.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import gammaln

from otslra._types import FloatArray, IntArray
from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._gaussian import REFUSED, Gaussian, minimise
from otslra.fitting.adaptive._gram import gram, slopes
from otslra.tensor._canonical import CanonicalTensor, Kind

O = dict(pt=18.0, pr=3.0, cut=1e-4, tol=1.0)
_BLOCK = 2000
COUNT = [0]


class Remainder:
    """The prior, and its evidence for ``y`` beside a linear model ``design^T z`` with z standard normal.

    ``parameters`` are each log t, each log rho, the bend, the log scale and the log noise variance.
    ``level`` is the order of the variance that is left to explain.
    """

    def __init__(self, data: Data, y: FloatArray, design: FloatArray, level: float) -> None:
        self.data, self.y, self.design, self.level = data, y, design, level
        self.known = blas.dsyrk(1.0, design.T).T
        self.varying = data.levels > 0
        self.depth = np.maximum(data.levels - 1.0, 0.0)
        self.curve = gammaln(self.depth + 2)
        self.size = np.mean(data.phi**2, axis=1) * self.varying
        count, level = len(data.spaces), np.log(level)
        shape = [np.full(count, np.log(0.3 / count)), np.full(count, -2.5)]
        self.parameters = np.concatenate([*shape, [0.3, level, level - 4.6]])
        self._last: FloatArray | None = None

    def tune(self, iterations: int) -> Remainder:
        """Raise the evidence, from the present parameters."""
        count, level = len(self.data.spaces), np.log(self.level)
        bounds = [(-20.0, 3.0)] * count + [(-9.0, 1.0)] * count
        bounds += [(-0.5, 2.0), (level - 9, level + 12), (level - 20, level + 1)]
        tuned = minimise(self._cost, self.parameters, bounds, iterations, O["tol"], self.data.stop)
        self.adopt(tuned)
        return self

    def adopt(self, parameters: FloatArray) -> float:
        """Take these parameters, and give their evidence."""
        if self._last is None or not np.array_equal(parameters, self._last):
            self.parameters = self._last = parameters.copy()
            data, count = self.data, len(self.data.spaces)
            log_t, log_rho, bend = parameters[:count], parameters[count:-3], parameters[-3]
            self.scale, self.noise = np.exp(parameters[-2:])
            spectrum = np.exp(log_t[data.groups] + log_rho[data.groups] * self.depth - bend * self.curve)
            variance = np.log(self.scale) + np.log1p(np.exp(log_t)).sum()
            visible = spectrum * self.size > O["cut"] * self.noise * np.exp(-min(variance, 500.0))
            self.spectrum = np.where(visible | (data.levels == 1), spectrum, 0.0)
            self.matrix = gram(data.phi, data.offsets, self.spectrum, self.scale)
            self.law = Gaussian(self.matrix + self.known, self.noise / data.weights, self.y)
        return -self.law.cost

    def _cost(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        COUNT[0] += 1
        data, count = self.data, len(self.data.spaces)
        cost = -self.adopt(parameters)
        if cost == REFUSED:
            return cost, np.zeros_like(parameters)
        inverse, alpha = self.law.inverse(), self.law.alpha
        both = slopes(data.phi, data.offsets, self.spectrum, self.matrix, inverse, alpha)
        each, gradient = both[:-1], np.empty_like(parameters)
        gradient[:count] = np.bincount(data.groups, each)
        gradient[count:-3] = np.bincount(data.groups, each * self.depth)
        on_noise = 0.5 * self.noise * np.sum((inverse.diagonal() - alpha**2) / data.weights)
        gradient[-3:] = -each @ self.curve, both[-1], on_noise
        for part, width in ((slice(count), O["pt"]), (slice(count, -3), O["pr"])):  # inputs are weakly alike
            spread = parameters[part] - parameters[part].sum() / count
            cost += spread @ spread / width
            gradient[part] += 2 * spread / width
        return cost, gradient

    def root(self) -> FloatArray:
        """A lower triangular root of the covariance of the remainder and the noise, over the noise."""
        law = Gaussian(self.matrix / self.noise, 1 / self.data.weights, self.y)
        return np.asfortranarray(law.root)

    def solve(self, data: Data, y: FloatArray, design: FloatArray) -> tuple[CanonicalTensor, FloatArray]:
        """The posterior means of the remainder and of z, given ``y`` at all the runs of ``data``.

        If those are more than the runs that tuned the prior, the terms stay at the latter (Nystrom's method).
        """
        rows = self.data.rows
        if len(y) == len(rows):
            law = Gaussian(self.matrix + blas.dsyrk(1.0, design.T).T, self.noise / data.weights, y)
            alpha, z = law.alpha, design @ law.alpha
        else:
            upper, order, rank, _ = lapack.dpstrf(self.matrix.T, tol=1e-12 * self.matrix.diagonal().max())
            upper, rows = np.asfortranarray(upper[:rank, :rank]), rows[order[:rank] - 1]
            normal, moments = self.noise * np.eye(rank + len(design)), np.zeros(rank + len(design))
            for start in range(0, len(y), _BLOCK):
                block = slice(start, start + _BLOCK)
                features = blas.dtrsm(1.0, upper, self.cross(rows, data.phi[:, block]).T, side=1).T
                features = np.vstack([features, design[:, block]]) * np.sqrt(data.weights[block])
                normal += features @ features.T
                moments += features @ (y[block] * np.sqrt(data.weights[block]))
            mean = Gaussian(normal, np.zeros(len(normal)), moments).alpha
            alpha, z = blas.dtrsv(upper, mean[:rank]), mean[rank:]
        factors = data.split(data.at(rows).T * self.spectrum + ~self.varying)
        return CanonicalTensor(self.scale * alpha, factors, np.full(len(rows), Kind.REMAINDER)), z

    def cross(self, rows: IntArray, phi: FloatArray) -> FloatArray:
        """The kernel between some runs and the points where the bases have the values ``phi``."""
        centres, result = self.data.at(rows), np.full((len(rows), phi.shape[1]), self.scale)
        for group in range(len(self.data.spaces)):
            used = (self.data.groups == group) & (self.spectrum > 0)
            result *= 1 + (centres[used].T * self.spectrum[used]) @ phi[used]
        return result

    def spread(self, design: FloatArray) -> float:
        """The mean posterior variance at the probes, where the linear model has this ``design``."""
        data = self.data
        own = np.add.reduceat(self.spectrum[:, None] * data.probes**2, data.offsets[:-1])
        prior = self.scale * np.prod(1 + own, axis=0) + np.sum(design**2, axis=0)
        cross = self.cross(data.rows, data.probes) + self.design.T @ design
        through = blas.dtrsm(1.0, self.law.root.T, cross.T, side=1)
        return float(np.mean(np.maximum(prior - np.sum(through**2, axis=1), 0.0))) + self.noise
