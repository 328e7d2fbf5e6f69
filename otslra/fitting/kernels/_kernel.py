"""What a kernel must supply, and the sum of two kernels."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting._points import Points

#: The derivatives of a kernel's matrix K in its parameters. From a symmetric matrix W and a vector alpha, it
#: gives for each parameter t the sum of ``W * dK/dt``, and the row ``dK/dt @ alpha``.
Derivatives = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]]
_Kernel = TypeVar("_Kernel", bound="Kernel")


class Hyperprior(NamedTuple):
    """A normal prior on a kernel's parameters, and the bounds that they stay within."""

    mean: FloatArray
    precision: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def of(cls, mean: FloatArray, covariance: FloatArray, low: float, high: float) -> Hyperprior:
        return cls(
            mean, np.linalg.inv(covariance).astype(float), np.full(len(mean), low), np.full(len(mean), high)
        )

    @classmethod
    def scalar(cls, mean: float, variance: float, low: float, high: float) -> Hyperprior:
        return cls(np.array([mean]), np.array([[1 / variance]]), np.array([low]), np.array([high]))

    @classmethod
    def joined(cls, *parts: Hyperprior) -> Hyperprior:
        means, precisions, lows, highs = zip(*parts, strict=True)
        mean, start = np.concatenate(means), 0
        precision = np.zeros((len(mean), len(mean)))
        for each in precisions:
            own = slice(start, start := start + len(each))
            precision[own, own] = each
        return cls(mean, precision, np.concatenate(lows), np.concatenate(highs))


class Product(NamedTuple):
    """``variance * prod_k factor(k, a, b)``, where a and b are values of the coordinate of input k."""

    variance: float
    factor: Callable[[int, FloatArray, FloatArray], FloatArray]


class Features(NamedTuple):
    """Functions ``weights[j] * prod_k factor(k, a)[j]``, whose coefficients are standard normal.

    A complex one stands for two: its real part and its imaginary part.
    """

    weights: Any
    factor: Callable[[int, FloatArray], Any]


class Kernel(ABC):
    """A prior covariance of the output. It must be a sum of products of one factor per input."""

    parameters: FloatArray
    prior: Hyperprior

    def with_parameters(self: _Kernel, parameters: FloatArray) -> _Kernel:
        other = object.__new__(type(self))
        vars(other).update(vars(self), parameters=parameters)
        return other

    @abstractmethod
    def between(self, a: Points, b: Points) -> FloatArray:
        """The covariances of two sets of points."""

    @abstractmethod
    def diagonal(self, a: Points) -> FloatArray:
        """The variance at each point."""

    @abstractmethod
    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        """``between(a, a)``, which must not be written to, and its derivatives in the parameters."""

    @abstractmethod
    def parts(self) -> Sequence[Product | Features]:
        """The kernel as a sum of products."""


class Sum(Kernel):
    """``sum_i exp(t_i) kernels[i]``. The parameters are each kernel's own followed by its t_i.

    ``variances`` are the priors of the t_i. Where one is None, that t_i is 0.
    """

    def __init__(self, kernels: Sequence[Kernel], variances: Sequence[Hyperprior | None]) -> None:
        self._kernels, self._scaled = kernels, [each is not None for each in variances]
        priors, starts = [], []
        for kernel, variance in zip(kernels, variances, strict=True):
            priors += [kernel.prior, *([variance] if variance else [])]
            starts.append(np.append(kernel.parameters, variance.mean if variance else []))
        self._spans = list(pairwise(accumulate(map(len, starts), initial=0)))
        self.prior, self.parameters = Hyperprior.joined(*priors), np.concatenate(starts)

    @property
    def terms(self) -> list[tuple[float, Kernel]]:
        """Each kernel with its present parameters, after its variance."""
        rows, values = zip(self._kernels, self._scaled, self._spans, strict=True), self.parameters
        return [
            (
                math.exp(values[end - 1]) if scaled else 1.0,
                kernel.with_parameters(values[start : end - scaled]),
            )
            for kernel, scaled, (start, end) in rows
        ]

    def between(self, a: Points, b: Points) -> FloatArray:
        return _total([(variance, kernel.between(a, b)) for variance, kernel in self.terms])

    def diagonal(self, a: Points) -> FloatArray:
        return _total([(variance, kernel.diagonal(a)) for variance, kernel in self.terms])

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        terms = [(variance, *kernel.linearised(a)) for variance, kernel in self.terms]

        def derivatives(weights: FloatArray, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
            sums, rows = np.empty(len(self.parameters)), np.empty((len(self.parameters), len(alpha)))
            for (variance, matrix, own), scaled, (start, end) in zip(
                terms, self._scaled, self._spans, strict=True
            ):
                if start < end - scaled:
                    sums[start : end - scaled], rows[start : end - scaled] = own(weights, alpha)
                if scaled:
                    sums[end - 1], rows[end - 1] = np.vdot(weights, matrix), matrix.dot(alpha)
                    sums[start:end] *= variance
                    rows[start:end] *= variance
            return sums, rows

        return _total([term[:2] for term in terms]), derivatives

    def parts(self) -> list[Product | Features]:
        return [scaled(part, variance) for variance, kernel in self.terms for part in kernel.parts()]


def _total(terms: Sequence[tuple[float, FloatArray]]) -> FloatArray:
    """A weighted sum, as a new array."""
    total = terms[-1][0] * terms[-1][1]
    for weight, each in terms[:-1]:
        total += each if weight == 1 else weight * each
    return total


def scaled(part: Product | Features, variance: float) -> Product | Features:
    """The part's covariance times ``variance``."""
    if isinstance(part, Product):
        return Product(variance * part.variance, part.factor)
    return Features(np.sqrt(variance) * part.weights, part.factor)


class Fixed(Kernel):
    """A kernel with no parameter."""

    parameters = np.empty(0)
    prior = Hyperprior(np.empty(0), np.empty((0, 0)), np.empty(0), np.empty(0))

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        return self.between(a, a), lambda weights, alpha: (np.empty(0), np.empty((0, len(a))))


class Trend(Fixed):
    """A linear function of the inputs that have an order, of variance about 1."""

    def __init__(self, levels: Sequence[int]) -> None:
        self._inputs = np.flatnonzero(np.equal(levels, 0))
        self._share = 1 / max(len(self._inputs), 1)
        self._shares = self._share * np.equal(levels, 0)

    def between(self, a: Points, b: Points) -> FloatArray:
        return (a.u * self._shares).dot(b.u.T)

    def diagonal(self, a: Points) -> FloatArray:
        return (a.u * a.u).dot(self._shares)

    def parts(self) -> list[Features]:
        weights = np.full(len(self._inputs), np.sqrt(self._share))
        return [Features(weights, lambda k, a: np.where(self._inputs[:, None] == k, a, 1.0))]
