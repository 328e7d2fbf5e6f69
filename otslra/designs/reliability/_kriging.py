"""Kriging of a margin that is not smooth, from runs that give its value or only its sign.

The kernel is Matern's of smoothness 3/2, with no noise, so the mean passes through every run. A run that
gives only a sign is replaced by a Gaussian observation, by expectation propagation (Rasmussen and Williams,
2006, section 3.6). The variance is scaled by the leave-one-out errors of the runs nearby: it is large along a
kink, and small where the margin is smooth.
"""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import BoolArray, FloatArray

_LENGTH = 8.0  # the usual length scale, in standard deviations of an input: longer than the runs are apart
_SPREADS = 1.5, 1.0  # prior standard deviations of the mean log length scale, and of each one about that mean
_STEPS = 25  # of the optimiser
_SWEEPS, _DAMPING = 25, 0.5  # of expectation propagation
_NUGGET = 1e-10  # of the prior variance: it lets runs coincide
_GLOBAL_SHARE = 0.1  # of a local variance, that is the one of all the runs
_BLOCK = 2048  # points handled at once


def hazard(z: FloatArray) -> FloatArray:
    """The mean of a standard normal variable that is known to exceed ``-z``."""
    return np.sqrt(2 / np.pi) / scipy.special.erfcx(-np.clip(z, -1e4, 30.0) / np.sqrt(2))


def _distances(a: FloatArray, b: FloatArray) -> FloatArray:
    squares = np.sum(a**2, axis=1)[:, None] + np.sum(b**2, axis=1) - 2 * a @ b.T
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)


def _kernel(a: FloatArray, b: FloatArray) -> FloatArray:
    """A constant plus the Matern kernel, between points that are divided by the length scales."""
    distances = _distances(a, b)
    return 1 + (1 + distances) * np.exp(-distances)


def _whitener(matrix: FloatArray, noises: FloatArray | float) -> FloatArray:
    """The inverse of the Cholesky factor of a covariance matrix with these variances added."""
    root = scipy.linalg.cholesky(matrix + (_NUGGET + noises) * np.eye(len(matrix)), lower=True)
    return scipy.linalg.lapack.dtrtri(root, lower=1)[0]


def _tuned(points: FloatArray, values: FloatArray) -> tuple[FloatArray, float]:
    """The most probable length scales, and the prior variance that goes with them."""
    count, (common, own) = len(values), _SPREADS

    def solve(logs: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        scaled = points / (_LENGTH * np.exp(logs))
        whitener = _whitener(_kernel(scaled, scaled), 0.0)
        return scaled, whitener, float(np.mean((whitener @ values) ** 2))

    def loss(logs: FloatArray) -> tuple[float, FloatArray]:
        scaled, whitener, variance = solve(logs)
        inverse, mean = whitener.T @ whitener, logs.mean()
        weights = inverse @ values
        slopes = (np.outer(weights, weights) / variance - inverse) * np.exp(-_distances(scaled, scaled))
        gradient = np.sum(scaled * (slopes @ scaled), axis=0) - slopes.sum(axis=1) @ scaled**2
        value = count * np.log(variance) / 2 - np.log(whitener.diagonal()).sum()
        value += (mean / common) ** 2 / 2 + np.sum((logs - mean) ** 2) / own**2 / 2
        return value, gradient + mean / common**2 / len(logs) + (logs - mean) / own**2

    start = np.zeros(points.shape[1])
    bounds, options = [(-5.0, 5.0)] * len(start), {"maxfun": _STEPS, "ftol": 1e-4}
    logs = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return _LENGTH * np.exp(logs), solve(logs)[2]


def _propagated(matrix: FloatArray, values: FloatArray, rows: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Values and noise variances that stand for the signs of ``values[rows]``, and leave the others exact."""
    signs, values, noises = np.where(values[rows] > 0, 1.0, -1.0), values.copy(), np.zeros(len(values))
    values[rows], noises[rows] = signs, 1.0
    for _ in range(_SWEEPS if rows.any() else 0):
        whitener = _whitener(matrix, noises)
        precisions = np.sum(whitener**2, axis=0)
        means = (values - whitener.T @ (whitener @ values) / precisions)[
            rows
        ]  # of each run, were it left out
        stds = np.sqrt(np.maximum(1 / precisions - noises, _NUGGET))[rows]
        z = np.clip(signs * means / stds, -30.0, 5.0)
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
        lengths, variance = np.full(x.shape[1], _LENGTH), 1.0
        if not censored.all():
            lengths, variance = _tuned((x[~censored] - centre) / spreads, values[~censored])
        self._centre, self._lengths, self._unit = centre, spreads * lengths, float(np.sqrt(variance))
        self._points = self._scaled(x)
        matrix = _kernel(self._points, self._points)
        values, noises = _propagated(matrix, values / self._unit, censored)
        self._whitener = _whitener(matrix, noises)
        self._weights = self._whitener.T @ (self._whitener @ values)
        # The squared leave-one-out errors, over their variances. A sign says nothing of them.
        self._squares = np.where(censored, 1.0, self._weights**2 / np.sum(self._whitener**2, axis=0))

    def _scaled(self, x: FloatArray) -> FloatArray:
        return (x - self._centre) / self._lengths

    def _blocks(self, x: FloatArray) -> list[FloatArray]:
        return np.array_split(self._scaled(x), len(x) // _BLOCK + 1)

    def _explained(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A square root of what the runs take off the kernel, and the prior's local standard deviation."""
        explained = _kernel(points, self._points) @ self._whitener.T
        shares = (explained @ self._whitener) ** 2 + 1e-300  # the squared weight of each run at each point
        local = shares @ self._squares / shares.sum(axis=1)
        return explained, self._unit * np.sqrt(local + _GLOBAL_SHARE * (self._squares.mean() - local))

    def mean(self, x: FloatArray) -> FloatArray:
        """The prediction at each row."""
        parts = [_kernel(block, self._points) @ self._weights for block in self._blocks(x)]
        return self._unit * np.concatenate(parts)

    def std(self, x: FloatArray) -> FloatArray:
        """The standard deviation of its error."""
        parts = map(self._explained, self._blocks(x))
        return np.concatenate([s * np.sqrt(np.maximum(2 - np.sum(e**2, axis=1), _NUGGET)) for e, s in parts])

    def covariance(self, x: FloatArray) -> FloatArray:
        """The covariance of the errors."""
        explained, stds = self._explained(points := self._scaled(x))
        return np.outer(stds, stds) * (_kernel(points, points) - explained @ explained.T)

    def function(self, formula: str) -> ot.Function:
        """A native function of OpenTURNS: ``formula``, in which ``{mean}`` stands for the mean."""
        points, names = self._points, [f"x{k}" for k in range(len(self._centre))]
        scaled = list(map("({} - ({:.17g})) / {:.17g}".format, names, self._centre, self._lengths))
        lifted = ot.SymbolicFunction(names, [*scaled, f"sum({', '.join(f'({z})^2' for z in scaled)})"])
        matrix = ot.Matrix(np.column_stack([-2 * points, np.ones(len(points))]).tolist())
        squares = ot.LinearFunction([0.0] * (len(names) + 1), np.sum(points**2, axis=1), matrix)
        term = "({1:.17g}) * (1 + (1 + sqrt(abs(s{0}))) * exp(-sqrt(abs(s{0}))))"
        mean = f"sum({', '.join(term.format(*each) for each in enumerate(self._unit * self._weights))})"
        outer = ot.SymbolicFunction([f"s{i}" for i in range(len(points))], [formula.format(mean=mean)])
        function = ot.Function(ot.ComposedFunction(outer, ot.ComposedFunction(squares, lifted)))
        steps = 1e-4 * self._lengths
        function.setGradient(ot.CenteredFiniteDifferenceGradient(steps, function.getEvaluation()))
        function.setHessian(ot.CenteredFiniteDifferenceHessian(steps, function.getEvaluation()))
        return function
