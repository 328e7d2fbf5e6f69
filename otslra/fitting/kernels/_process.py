"""A Gaussian process conditioned on runs, and the tuning of its kernel."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses
from otslra.fitting._data import Data
from otslra.fitting._points import Points
from otslra.fitting.kernels._gaussian import Gaussian
from otslra.fitting.kernels._kernel import Hyperprior, Kernel

_STEPS = 25
_LONGEST_STEP = 2.5  # of a parameter, most of which are logarithms
_SHORTENINGS = 4
#: The prior of the logarithm of the noise's variance over the kernel's. It goes down to rounding errors.
_NUGGET = Hyperprior.scalar(-7.0, 400.0, -30.0, 8.0)


class Complexity(NamedTuple):
    freedom: float  # how many parameters the runs have determined
    price: float  # what integrating them out takes off the logarithm of the evidence


class Process:
    """``data.y = sqrt(variance) * (constant + f + sqrt(nugget / weights) * error)``.

    The constant and the errors are standard normal, and ``kernel`` is the covariance of f. The variance is
    the likeliest one. Raises ``FloatingPointError`` if the kernel is not finite.
    """

    def __init__(self, kernel: Kernel, data: Data, nugget: float = float(np.exp(_NUGGET.mean[0]))) -> None:
        self.kernel, self.data, self.nugget = kernel, data, nugget
        matrix, self._derivatives = kernel.linearised(data.points)
        self.runs = Gaussian(matrix, nugget / data.weights, 1.0)
        self.alpha = self.runs.solve(data.y)
        self.variance = max(float(self.alpha @ data.y) / len(data.y), 1e-300)
        #: The logarithm of the marginal likelihood, less its constant.
        self.evidence = -0.5 * (len(data.y) * (1 + np.log(self.variance)) + self.runs.log_determinant)

    @property
    def noise(self) -> float:
        return self.variance * (self.nugget + self.runs.jitter)

    def on(self, data: Data) -> Process:
        """The same kernel, conditioned on other runs or outputs."""
        return Process(self.kernel, data, self.nugget)

    def predict(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance of a new run at each point."""
        cross = self.kernel.between(self.data.points, points) + 1.0
        explained = self.runs.whiten(cross)
        left = self.kernel.diagonal(points) + 1.0 - np.einsum("ij,ij->j", explained, explained)
        return self.alpha @ cross, self.variance * np.maximum(left, 0.0) + self.noise

    @cached_property
    def misses(self) -> Misses:
        """The leave-one-out errors, and the variances that the process expects of them."""
        errors, variances = self.runs.left_out(self.data.y, self.data.clusters)
        return Misses(errors, self.variance * variances)

    @property
    def left_out(self) -> float:
        """The mean square leave-one-out error."""
        return float(np.average(self.misses.errors**2, weights=self.data.weights))

    @cached_property
    def _prior(self) -> Hyperprior:
        return Hyperprior.joined(self.kernel.prior, _NUGGET)

    @property
    def _parameters(self) -> FloatArray:
        return np.append(self.kernel.parameters, np.log(self.nugget))

    def _cost(self, prior: Hyperprior) -> float:
        gaps = self._parameters - prior.mean
        return float(0.5 * gaps @ prior.precision @ gaps - self.evidence)

    @property
    def slopes(self) -> FloatArray:
        """The derivative of minus twice the evidence in each entry of the kernel's matrix."""
        slopes = np.multiply.outer(self.alpha / -self.variance, self.alpha)
        slopes += self.runs.inverse
        return slopes

    @cached_property
    def _quadratic(self) -> tuple[FloatArray, FloatArray]:
        """The gradient of minus the evidence, and its average information matrix.

        That matrix [Gilmour1995] stands for the Hessian, at the cost of one solve for each parameter.
        """
        alpha, noise = self.alpha, self.nugget / self.data.weights
        weights = self.slopes
        sums, rows = self._derivatives(weights, alpha)
        sums, rows = np.append(sums, weights.diagonal() @ noise), np.vstack([rows, noise * alpha])
        whitened, along = self.runs.whiten(rows.T), rows @ alpha
        information = whitened.T @ whitened - np.outer(along, along / (len(alpha) * self.variance))
        return sums / 2, information / (2 * self.variance)

    def tuned(self, steps: int = _STEPS) -> Process:
        """The process whose parameters have the highest posterior density, by damped Newton steps."""
        process, prior, damping = self, self._prior, 0.0
        cost = process._cost(prior)
        for _ in range(steps):
            if self.data.stop():
                break
            (gradient, information), here = process._quadratic, process._parameters
            gradient = gradient + prior.precision @ (here - prior.mean)
            if not np.isfinite(gradient).all():
                break
            free = ~((here <= prior.low) & (gradient > 0) | (here >= prior.high) & (gradient < 0))
            hessian, step = (information + prior.precision)[np.ix_(free, free)], np.zeros(len(here))
            for _ in range(_SHORTENINGS):
                ridge = np.abs(gradient[free]) / _LONGEST_STEP * (1 + damping) + damping
                step[free] = -np.linalg.solve(hessian + np.diag(ridge), gradient[free])
                step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
                if (expected := -0.5 * gradient @ step) < _tuning.TUNING_GAIN:
                    return process
                trial = process._moved(np.clip(here + step, prior.low, prior.high))
                gain = cost - trial._cost(prior) if trial else -np.inf
                damping = damping / 3 if gain > 0.5 * expected else 3 * damping + 1 if gain <= 0 else damping
                if trial and gain > 0:
                    process, cost = trial, cost - gain
                    break
            else:
                break
        return process

    def _moved(self, parameters: FloatArray) -> Process | None:
        try:
            return Process(self.kernel.with_parameters(parameters[:-1]), self.data, np.exp(parameters[-1]))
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
