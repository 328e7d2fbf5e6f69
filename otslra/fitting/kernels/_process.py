"""A Gaussian process conditioned on runs, and the tuning of its kernel."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses
from otslra.fitting._data import STEP, Data
from otslra.fitting._points import Points
from otslra.fitting.kernels._gaussian import Gaussian
from otslra.fitting.kernels._kernel import Hyperprior, Kernel

_STEPS = 25
_LONGEST_STEP = 2.5  # of a parameter, most of which are logarithms
_SHORTENINGS = 4
#: The prior of the logarithm of a noise's variance over the kernel's. It goes down to rounding errors.
_NUGGET = Hyperprior.scalar(-7.0, 400.0, -30.0, 8.0)
_QUOTIENT_ROUNDING = 1e-14 / STEP**2  # the least such variance of a difference quotient
_TRUST = 20  # a known noise counts as this many replicates of each run


class Complexity(NamedTuple):
    freedom: float  # how many parameters the runs have determined
    price: float  # what integrating them out takes off the logarithm of the evidence


class Process:
    """``data.y = sqrt(variance) * (constant + f + sqrt(nugget / weights) * error)``.

    The constant and the errors are standard normal, and ``kernel`` is the covariance of f. The variance is
    the likeliest one. ``nuggets`` has that of the values, and then that of any gradients. Raises
    ``FloatingPointError`` if the kernel is not finite.
    """

    def __init__(self, kernel: Kernel, data: Data, nuggets: float | FloatArray = 1e-3) -> None:
        self.kernel, self.data, self.y = kernel, data, data.observed(data.y)
        self.nuggets = np.empty(1 if data.shifted is None else 2)
        self.nuggets[:] = np.ravel(nuggets)[: len(self.nuggets)]
        self._parameters = np.concatenate([kernel.parameters, np.log(self.nuggets)])
        matrix, self._derivatives = kernel.linearised(data.points)
        self.runs = self.conditioned(matrix, data)
        self._alpha = self.runs.solve(self.y)
        #: The mean is the sum of the covariances with the points, times these.
        self.alpha = data.at_points(self._alpha)
        # A known noise enters as the scatter of many replicates.
        self._replicates, known = (0, 1.0) if data.noise is None else (_TRUST * len(self.y), data.noise)
        self._scatter, self._count = self._replicates * known / self.nugget, len(self.y) + self._replicates
        self.variance = max(float(self._alpha @ self.y + self._scatter) / self._count, 1e-300)
        twice = self._count + len(self.y) * np.log(self.variance) + self.runs.log_determinant
        #: The logarithm of the marginal likelihood, less its constant.
        self.evidence = -0.5 * twice
        if self._replicates:
            self.evidence -= 0.5 * self._replicates * (np.log(self.variance * self.nugget / known) - 1)

    def conditioned(self, matrix: FloatArray, data: Data) -> Gaussian:
        """What the rows of ``data`` observe, given the kernel's matrix at their points."""
        if data.shifted is None:
            return Gaussian(matrix, self.nugget / data.weights, 1.0)
        noise = self.nuggets[data.shifted.astype(int)] / data.weights
        noise += data.shifted * _QUOTIENT_ROUNDING * (matrix.diagonal() + 1.0)
        return Gaussian(data.observed(data.observed(matrix + 1.0).T), noise)

    @property
    def nugget(self) -> float:
        return float(self.nuggets[0])

    @property
    def noise(self) -> float:
        return self.variance * (self.nugget + self.runs.jitter)

    def mean(self, points: Points) -> FloatArray:
        return self.alpha @ self.kernel.between(self.data.points, points) + self.alpha.sum()

    def predict(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance of a new run at each point."""
        cross = self.kernel.between(self.data.points, points) + 1.0
        explained = self.runs.whiten(self.data.observed(cross.T).T)
        left = self.kernel.diagonal(points) + 1.0 - np.einsum("ij,ij->j", explained, explained)
        return self.alpha @ cross, self.variance * np.maximum(left, 0.0) + self.noise

    @cached_property
    def misses(self) -> Misses:
        """Each run's leave-one-out error, and the variance that the process expects of it."""
        errors, variances = self.runs.left_out(self.y, self.data.clusters)
        return Misses(errors[self.data.runs], self.variance * variances[self.data.runs])

    @property
    def left_out(self) -> float:
        """The mean square leave-one-out error."""
        return float(np.average(self.misses.errors**2, weights=self.data.weights[self.data.runs]))

    @cached_property
    def _prior(self) -> Hyperprior:
        return Hyperprior.joined(self.kernel.prior, *[_NUGGET] * len(self.nuggets))

    def _cost(self, prior: Hyperprior) -> float:
        gaps = self._parameters - prior.mean
        return float(0.5 * gaps.dot(prior.precision).dot(gaps) - self.evidence)

    @property
    def slopes(self) -> FloatArray:
        """The derivative of minus twice the evidence in each entry of the kernel's matrix."""
        slopes = blas.dger(-1 / self.variance, self._alpha, self._alpha, a=self.runs.inverse.T).T
        if self.data.shifted is None:
            return slopes
        return np.ascontiguousarray(self.data.at_points(self.data.at_points(slopes).T))

    @cached_property
    def _quadratic(self) -> tuple[FloatArray, FloatArray]:
        """The gradient of minus the evidence, and its average information matrix.

        That matrix [Gilmour1995] stands for the Hessian, at the cost of one solve for each parameter.
        """
        alpha, shifted = self._alpha, self.data.shifted
        noises = self.nuggets[:, None] / self.data.weights
        if shifted is not None:
            noises *= [~shifted, shifted]
        sums, rows = self._derivatives(self.slopes, self.alpha)
        first = len(sums)  # the nugget of the values
        sums = np.concatenate([sums, noises.dot(self.runs.inverse.diagonal() - alpha**2 / self.variance)])
        rows = np.concatenate([self.data.observed(rows), noises * alpha])
        whitened, along = self.runs.whiten(rows.T), rows.dot(alpha)
        information = whitened.T.dot(whitened)
        sums[first] += self._replicates - self._scatter / self.variance
        along[first] += self._scatter
        information[first, first] += self._scatter
        information -= along[:, None] * (along / (self._count * self.variance))
        return sums / 2, information / (2 * self.variance)

    def tuned(self, steps: int = _STEPS) -> Process:
        """The process whose parameters have the highest posterior density, by damped Newton steps."""
        process, prior, damping = self, self._prior, 0.0
        cost, least = process._cost(prior), _tuning.FOLD_GAIN if self.data.is_fold else _tuning.TUNING_GAIN
        for _ in range(steps):
            if self.data.stop():
                break
            (gradient, information), here = process._quadratic, process._parameters
            gradient = gradient + prior.precision @ (here - prior.mean)
            if not np.isfinite(gradient).all():
                break
            free = (np.where(gradient > 0, prior.low - here, here - prior.high) < 0).nonzero()[0]
            hessian, step = (information + prior.precision).take(free, 0).take(free, 1), np.zeros(len(here))
            for _ in range(_SHORTENINGS):
                ridge = np.abs(gradient[free]) / _LONGEST_STEP * (1 + damping) + damping
                step[free] = -np.linalg.solve(hessian + np.diag(ridge), gradient[free])
                step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
                if (expected := -0.5 * gradient @ step) < least:
                    return process
                trial = process._moved(np.minimum(np.maximum(here + step, prior.low), prior.high))
                gain = cost - trial._cost(prior) if trial else -np.inf
                damping = damping / 3 if gain > 0.5 * expected else 3 * damping + 1 if gain <= 0 else damping
                if trial and gain > 0:
                    process, cost = trial, cost - gain
                    break
            else:
                break
        return process

    def _moved(self, parameters: FloatArray) -> Process | None:
        own, nuggets = parameters[: -len(self.nuggets)], parameters[-len(self.nuggets) :]
        try:
            return Process(self.kernel.with_parameters(own), self.data, np.exp(nuggets))
        except FloatingPointError:
            return None

    @cached_property
    def complexity(self) -> Complexity:
        """What tuning has taken from the runs, by Laplace's approximation."""
        information, precision = self._quadratic[1], self._prior.precision
        hessian = information + precision
        occam = 0.5 * (np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(precision)[1])
        freedom = np.trace(np.linalg.solve(hessian, information))
        return Complexity(float(freedom), float(self._cost(self._prior) + self.evidence + occam))

    @property
    def merit(self) -> float:
        """The evidence with the kernel's parameters integrated out. It compares any two kernels."""
        return self.evidence - self.complexity.price
