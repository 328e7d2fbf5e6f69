"""Kriging of a margin that is not smooth, from runs that give its value or only its sign.

The kernel is a sum of Matern's kernels of smoothness 3/2 and 1/2. The first follows a kink, and the second
takes a jump without overshooting. There is no noise, so the mean passes through every run. A run that gives
only a sign is replaced by a Gaussian observation, by expectation propagation (Rasmussen and Williams, 2006,
section 3.6). The variance is scaled by the leave-one-out errors of the runs nearby: it is large along a kink,
and small where the margin is smooth.
"""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.designs.reliability import _tuning

_STEPS = 25  # of the optimiser
_SWEEPS, _DAMPING = 25, 0.5  # of expectation propagation
_NUGGET = 1e-10  # of the prior variance: it lets runs coincide
_BLOCK = 32_768  # values of the kernel handled at once, so that they stay in the cache


def hazard(z: FloatArray) -> FloatArray:
    """The mean of a standard normal variable that is known to exceed ``-z``."""
    return np.sqrt(2 / np.pi) / scipy.special.erfcx(-np.clip(z, -1e4, 30.0) / np.sqrt(2))


def _distances(a: FloatArray, b: FloatArray) -> FloatArray:
    if a is b:  # a matrix that is factorised needs exact small distances
        return scipy.spatial.distance.cdist(a, a)
    squares = -2 * a @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)


def _kernel(distances: FloatArray, roughness: float) -> FloatArray:
    """A constant plus the two kernels. Distances are in length scales."""
    return 1 + (1 + roughness + distances) * np.exp(-distances)


def _whitener(matrix: FloatArray, noises: FloatArray | float) -> FloatArray:
    """The inverse of the Cholesky factor of a covariance matrix with these variances added."""
    root = scipy.linalg.cholesky(matrix + (_NUGGET + noises) * np.eye(len(matrix)), lower=True)
    return scipy.linalg.lapack.dtrtri(root, lower=1)[0]


def _tuned(points: FloatArray, values: FloatArray) -> tuple[FloatArray, float, float]:
    """The most probable length scales and roughness, and the prior variance that goes with them."""
    count, dimension = points.shape
    usual = np.append(np.full(dimension, _tuning.LENGTH), _tuning.ROUGHNESS)
    precision = np.diag(np.append(np.full(dimension, _tuning.LENGTH_SPREAD), _tuning.ROUGHNESS_SPREAD) ** -2)
    precision[:-1, :-1] -= (1 - 1 / dimension) / dimension / _tuning.LENGTH_SPREAD**2

    def loss(logs: FloatArray) -> tuple[float, FloatArray, float]:
        """Minus the log posterior, its gradient, and the most likely variance."""
        scaled, roughness = points / (usual * np.exp(logs))[:-1], _tuning.ROUGHNESS * np.exp(logs[-1])
        whitener = _whitener(_kernel(distances := _distances(scaled, scaled), roughness), 0.0)
        inverse, variance = whitener.T @ whitener, float(np.mean((whitener @ values) ** 2))
        weights = inverse @ values
        slopes = (np.outer(weights, weights) / variance - inverse) * np.exp(-distances)
        by_roughness = -roughness * slopes.sum() / 2
        slopes *= (distances > 0) * (1 + roughness / np.maximum(distances, 1e-12))
        by_length = np.sum(scaled * (slopes @ scaled), axis=0) - slopes.sum(axis=1) @ scaled**2
        value = (count * np.log(variance) + logs @ precision @ logs) / 2 - np.log(whitener.diagonal()).sum()
        return value, np.append(by_length, by_roughness) + precision @ logs, variance

    logs = scipy.optimize.minimize(
        lambda logs: loss(logs)[:2],
        np.zeros(dimension + 1),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-3.0, 5.0)] * dimension + [(-9.0, 9.0)],
        options={"maxfun": _STEPS, "ftol": 1e-4},
    ).x
    return _tuning.LENGTH * np.exp(logs[:-1]), _tuning.ROUGHNESS * float(np.exp(logs[-1])), loss(logs)[2]


def _depths(points: FloatArray, signs: FloatArray) -> FloatArray:
    """About the least distance from each point to the boundary between the two signs."""
    if np.ptp(signs) == 0:
        return np.zeros(len(signs))
    distances = np.where(signs[:, None] != signs, _distances(points, points), np.inf)
    gaps = distances.min(axis=1)
    return gaps - gaps[distances.argmin(axis=1)]


def _propagated(
    matrix: FloatArray, values: FloatArray, rows: BoolArray, depths: FloatArray | float
) -> tuple[FloatArray, FloatArray]:
    """Gaussian observations, as values and noise variances, that stand for the signs of ``values[rows]``.

    At those rows the process is at least ``depths`` away from 0. The other values stay exact.
    """
    signs, values, noises = np.where(values[rows] > 0, 1.0, -1.0), values.copy(), np.zeros(len(values))
    values[rows], noises[rows] = signs, 1.0
    for _ in range(_SWEEPS if rows.any() else 0):
        whitener = _whitener(matrix, noises)
        precisions = np.sum(whitener**2, axis=0)
        means = (values - whitener.T @ (whitener @ values) / precisions)[rows]  # each run left out
        stds = np.sqrt(np.maximum(1 / precisions - noises, _NUGGET))[rows]
        z = np.clip((signs * means - depths) / stds, -30.0, 5.0)
        shift = hazard(z)
        shrinkage = shift * (shift + z)  # the share of the variance that the sign removes
        old, new = _DAMPING / noises[rows], (1 - _DAMPING) * shrinkage / (1 - shrinkage) / stds**2
        values[rows] = (old * values[rows] + new * (means + signs * stds / (shift + z))) / (old + new)
        noises[rows] = 1 / (old + new)
    return values, noises


class Kriging:
    """A Gaussian process through ``values`` at the rows of ``x``. A ``censored`` value gives only its sign.

    ``centre`` and ``spreads`` are the inputs' typical values and standard deviations.
    """

    noise = 0.0

    def __init__(
        self, x: FloatArray, values: FloatArray, censored: BoolArray, centre: FloatArray, spreads: FloatArray
    ) -> None:
        lengths, self._roughness, variance = np.full(x.shape[1], _tuning.LENGTH), 0.0, 1.0
        if not censored.all():
            lengths, self._roughness, variance = _tuned((x[~censored] - centre) / spreads, values[~censored])
        self._centre, self._lengths, self._unit = centre, spreads * lengths, float(np.sqrt(variance))
        self._points = self._scaled(x)
        # With no value to go by, the process is made to grow away from the boundary, as a margin does.
        depths = _tuning.SIGNS_SLOPE * _depths(self._points, np.sign(values)) if censored.all() else 0.0
        matrix = self._between(self._points, self._points)
        values, noises = _propagated(matrix, values / self._unit, censored, depths)
        self._whitener = _whitener(matrix, noises)
        self._weights = self._whitener.T @ (self._whitener @ values)
        # The squared leave-one-out errors, over their variances. A sign says nothing of them.
        self._squares = np.where(censored, 1.0, self._weights**2 / np.sum(self._whitener**2, axis=0))

    def _scaled(self, x: FloatArray) -> FloatArray:
        return (x - self._centre) / self._lengths

    def _between(self, a: FloatArray, b: FloatArray) -> FloatArray:
        return _kernel(_distances(a, b), self._roughness)

    def _blocks(self, x: FloatArray) -> list[FloatArray]:
        return np.array_split(self._scaled(x), len(x) * len(self._points) // _BLOCK + 1)

    def _explained(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A square root of what the runs take off the kernel, and the prior's local standard deviation."""
        explained = self._between(points, self._points) @ self._whitener.T
        shares = (explained @ self._whitener) ** 2 + 1e-300  # the squared weight of each run at each point
        local = shares @ self._squares / shares.sum(axis=1)
        return explained, self._unit * np.sqrt(local + _tuning.GLOBAL_SHARE * (self._squares.mean() - local))

    def mean(self, x: FloatArray) -> FloatArray:
        """The prediction at each row."""
        parts = [self._between(block, self._points) @ self._weights for block in self._blocks(x)]
        return self._unit * np.concatenate(parts)

    def std(self, x: FloatArray) -> FloatArray:
        """The standard deviation of its error."""
        prior, parts = 2 + self._roughness, map(self._explained, self._blocks(x))
        return np.concatenate([s * np.sqrt(np.maximum(prior - np.sum(e**2, 1), _NUGGET)) for e, s in parts])

    def covariance(self, x: FloatArray) -> FloatArray:
        """The covariance of the errors."""
        explained, stds = self._explained(points := self._scaled(x))
        return np.outer(stds, stds) * (self._between(points, points) - explained @ explained.T)

    def function(self, formula: str) -> ot.Function:
        """A native function of OpenTURNS: ``formula``, in which ``{mean}`` stands for the mean."""
        points, names = self._points, [f"x{k}" for k in range(len(self._centre))]
        scaled = list(map("({} - ({:.17g})) / {:.17g}".format, names, self._centre, self._lengths))
        lifted = ot.SymbolicFunction(names, [*scaled, f"sum({', '.join(f'({z})^2' for z in scaled)})"])
        matrix = ot.Matrix(np.column_stack([-2 * points, np.ones(len(points))]).tolist())
        squares = ot.LinearFunction([0.0] * (len(names) + 1), np.sum(points**2, axis=1), matrix)
        terms = [
            f"({weight:.17g}) * (1 + ({1 + self._roughness:.17g} + sqrt(abs(s{i}))) * exp(-sqrt(abs(s{i}))))"
            for i, weight in enumerate(self._unit * self._weights)
        ]
        mean = f"sum({', '.join(terms)})"
        outer = ot.SymbolicFunction([f"s{i}" for i in range(len(points))], [formula.format(mean=mean)])
        function = ot.Function(ot.ComposedFunction(outer, ot.ComposedFunction(squares, lifted)))
        steps = 1e-4 * self._lengths
        function.setGradient(ot.CenteredFiniteDifferenceGradient(steps, function.getEvaluation()))
        function.setHessian(ot.CenteredFiniteDifferenceHessian(steps, function.getEvaluation()))
        return function
