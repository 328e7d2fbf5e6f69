"""Values and derivatives of a canonical tensor."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from otslra._utils._jit import MANY_POINTS
from otslra._utils._types import FloatArray, IntArray
from otslra.tensor._multiply import Multiplier
from otslra.tensor._terms import Jet

_CACHE = 2**17  # products of factors kept at once


class Products(Protocol):
    """The real part of ``sum_r weights[r] prod_k (factors[k][r] . phi_k)``."""

    @property
    def weights(self) -> Any: ...

    @property
    def factors(self) -> tuple[Any, ...]: ...


def parts(tensor: Any) -> list[Products]:
    """A canonical tensor's real terms, and its waves if it has any."""
    return [tensor, tensor.waves] if tensor.waves and len(tensor.waves.weights) else [tensor]


def varying(factor: Any, constant: FloatArray) -> IntArray:
    """The terms whose factor is not the function 1."""
    return np.flatnonzero((factor != constant).any(axis=1))


class Evaluator:
    """Evaluates a tensor on a block of points, and spends nothing on the factors that are 1."""

    def __init__(
        self, real: Products | None, waves: Products | None, constants: Sequence[FloatArray]
    ) -> None:
        self._weights = np.array(real.weights if real else (), float)  # one layout, so one rounding
        self._wave_weights = np.array(waves.weights if waves else (), complex)
        self._factors: dict[int, Multiplier] = {}
        self._wave_factors: dict[int, FloatArray] = {}
        for k, constant in enumerate(constants):
            if real and len(rows := varying(real.factors[k], constant)):
                self._factors[k] = Multiplier(real.factors[k], rows)
            if waves and len(varying(waves.factors[k], constant)):
                # Real and imaginary parts side by side: a real matrix product then gives complex values.
                columns = np.ascontiguousarray(waves.factors[k].T, dtype=complex)
                self._wave_factors[k] = columns.view(float)
        #: The groups that the function depends on.
        self.groups = sorted(self._factors.keys() | self._wave_factors.keys())
        self._step = max(_CACHE // max(len(self._weights), 2 * len(self._wave_weights), 1) // 128, 1) * 128

    def __call__(self, values: Iterable[FloatArray], points: int) -> FloatArray:
        """``values`` gives the basis of each of ``groups`` in turn, of shape (functions, points).

        With few terms each is used and dropped before the next is asked for, so it never leaves the cache.
        With many, it is their products that must stay there, so the points are taken in slices.
        """
        multiply = Multiplier.by_matrix if points < MANY_POINTS else Multiplier.by_kernels
        if points <= self._step:
            return self._slice(values, points, multiply)
        values, result = list(values), np.empty(points)
        for start in range(0, points, self._step):
            cut = slice(start, start + self._step)
            result[cut] = self._slice((phi[:, cut] for phi in values), len(result[cut]), multiply)
        return result

    def _slice(self, values: Iterable[FloatArray], points: int, multiply: Callable[..., None]) -> FloatArray:
        products = np.ones((len(self._weights), points))
        waves = np.ones((points, len(self._wave_weights)), complex)
        for k, phi in zip(self.groups, values, strict=True):
            if k in self._factors:
                multiply(self._factors[k], products, phi)
            if k in self._wave_factors:
                waves *= (phi.T @ self._wave_factors[k]).view(complex)
        result = self._weights @ products
        return result + (waves @ self._wave_weights).real if waves.size else result


def products_around(values: Any) -> tuple[Any, Any]:
    """For each row, the product of the rows before it and that of the rows after it, with no division."""
    before, after = np.ones_like(values), np.ones_like(values)
    np.cumprod(values[:-1], axis=0, out=before[1:])
    np.cumprod(values[:0:-1], axis=0, out=after[-2::-1])
    return before, after


def gradient(terms: Sequence[Products], jets: Sequence[Jet]) -> FloatArray:
    """The gradient at one point. Inputs come group after group."""
    result: Any = 0.0
    for part in terms:
        before, after = products_around(_factor_values(part, jets))
        others = part.weights * before * after
        slopes = [jet[1] @ (rest @ f) for jet, rest, f in zip(jets, others, part.factors, strict=True)]
        result = result + np.concatenate(slopes).real
    return result


def hessian(terms: Sequence[Products], jets: Sequence[Jet]) -> FloatArray:
    """The Hessian at one point. Inputs come group after group."""
    size = sum(len(jet[1]) for jet in jets)
    result = np.zeros((size, size))
    for part in terms:
        values = _factor_values(part, jets)
        before, after = products_around(values)
        earlier = np.empty((size, len(part.weights)), values.dtype)  # the product so far, derived once
        start = 0
        for k, ((_, first, second), factor) in enumerate(zip(jets, part.factors, strict=True)):
            own = slice(start, start + len(first))
            slopes, rest = first @ factor.T, part.weights * after[k]
            result[own, own] += (second @ ((rest * before[k]) @ factor)).real
            result[own, :start] += ((slopes * rest) @ earlier[:start].T).real
            earlier[:start] *= values[k]
            earlier[own] = slopes * before[k]
            start = own.stop
    return np.tril(result) + np.tril(result, -1).T


def _factor_values(part: Products, jets: Sequence[Jet]) -> Any:
    return np.array([factor @ jet[0] for factor, jet in zip(part.factors, jets, strict=True)])
