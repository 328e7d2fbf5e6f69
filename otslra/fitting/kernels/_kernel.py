"""What a kernel must supply, and the sum of two kernels."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag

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
        precision = block_diag(*(each for each in precisions if each.size))
        return cls(np.concatenate(means), precision, np.concatenate(lows), np.concatenate(highs))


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
        other = copy.copy(self)
        other.parameters = parameters
        return other

    @abstractmethod
    def between(self, a: Points, b: Points) -> FloatArray:
        """The covariances of two sets of points."""

    @abstractmethod
    def diagonal(self, a: Points) -> FloatArray:
        """The variance at each point."""

    @abstractmethod
    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        """``between(a, a)`` as a new array, and its derivatives in the parameters."""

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
        self._ends = np.cumsum([len(start) for start in starts])[:-1]
        self.prior, self.parameters = Hyperprior.joined(*priors), np.concatenate(starts)

    @property
    def terms(self) -> list[tuple[float, Kernel]]:
        """Each kernel with its present parameters, after its variance."""
        rows = zip(self._kernels, self._scaled, np.split(self.parameters, self._ends), strict=True)
        return [
            (float(np.exp(own[-1])), kernel.with_parameters(own[:-1]))
            if scaled
            else (1.0, kernel.with_parameters(own))
            for kernel, scaled, own in rows
        ]

    def between(self, a: Points, b: Points) -> FloatArray:
        return sum(variance * kernel.between(a, b) for variance, kernel in self.terms)  # type: ignore

    def diagonal(self, a: Points) -> FloatArray:
        return np.sum([variance * kernel.diagonal(a) for variance, kernel in self.terms], axis=0)

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        terms = [(variance, *kernel.linearised(a)) for variance, kernel in self.terms]

        def derivatives(weights: FloatArray, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
            sums: list[Any] = []
            rows = []
            for (variance, matrix, own), scaled in zip(terms, self._scaled, strict=True):
                total, moved = own(weights, alpha)
                sums += [variance * total, *[[variance * np.vdot(weights, matrix)]] * scaled]
                rows += [variance * moved, *([variance * (matrix @ alpha)] if scaled else [])]
            return np.concatenate(sums), np.vstack(rows)

        total = terms[0][0] * terms[0][1]
        for variance, matrix, _ in terms[1:]:
            total += variance * matrix
        return total, derivatives

    def parts(self) -> list[Product | Features]:
        return [scaled(part, variance) for variance, kernel in self.terms for part in kernel.parts()]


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

    def between(self, a: Points, b: Points) -> FloatArray:
        return self._share * a.u[:, self._inputs] @ b.u[:, self._inputs].T

    def diagonal(self, a: Points) -> FloatArray:
        return self._share * np.sum(a.u[:, self._inputs] ** 2, axis=1)

    def parts(self) -> list[Features]:
        weights = np.full(len(self._inputs), np.sqrt(self._share))
        return [Features(weights, lambda k, a: np.where(self._inputs[:, None] == k, a, 1.0))]
