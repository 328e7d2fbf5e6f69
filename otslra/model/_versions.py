"""Products of factors at several versions of the same points, most of which change few inputs.

Sobol' indices compare a function at some points with itself where one input is drawn again. Only one factor
of each term changes then, so all the versions together cost about three evaluations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import accumulate
from operator import imul
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.tensor._evaluation import parts

_BLOCK = 2**12  # points of all the versions whose basis values are held at once


class Versions:
    """The bases' values at ``x``, of shape (versions, points, inputs), turned by any ``rotations``."""

    def __init__(
        self, basis: ProductBasis, x: FloatArray, rotations: Sequence[FloatArray | None] | None = None
    ) -> None:
        moved = (x != x[0]).any(axis=1)
        self._changed = np.column_stack([moved[:, group].any(axis=1) for group in basis._groups])
        self._places = np.cumsum(self._changed, axis=0) * self._changed
        #: For each group, (versions, points, functions): the first version, then those that change it.
        self.values: list[FloatArray] = []
        for k, (each, group) in enumerate(zip(basis._bases, basis._groups, strict=True)):
            own = x[:, :, group][np.append(0, np.flatnonzero(self._changed[:, k]))]
            values = each._values(own.reshape(-1, len(group))).T
            if rotations and (rotation := rotations[k]) is not None:
                values = values @ rotation.T
            self.values.append(np.ascontiguousarray(values).reshape(len(own), x.shape[1], -1))

    def products(self, factors: Iterable[FloatArray]) -> Any:
        """Each term's product, (versions, points, terms), from factors laid out like ``values``.

        It may overwrite them.
        """
        if len(self._changed) == 1:  # each factor is then used and dropped, and never leaves the cache
            return reduce(imul, factors)
        factors = list(factors)
        first = [each[0] for each in factors]
        before, after = list(accumulate(first, np.multiply)), list(accumulate(first[:0:-1], np.multiply))
        result = np.empty((len(self._changed), *first[0].shape), first[0].dtype)
        for product, changed, places in zip(result, self._changed, self._places, strict=True):
            if not len(groups := np.flatnonzero(changed)):
                product[...] = before[-1]
                continue
            low, later = groups[0], len(first) - 1 - groups[-1]
            own = [factors[k][places[k]] for k in range(low, groups[-1] + 1)]
            own += before[low - 1 : low] + after[later - 1 : later]
            np.multiply(own[0], own[1] if len(own) > 1 else 1.0, out=product)
            for each in own[2:]:
                product *= each
        return result

    def terms(self, factors: Sequence[Any]) -> Any:
        """The same for real or complex factors given by their coefficients, one row per term."""
        columns = [np.ascontiguousarray(each.T) for each in factors]
        pairs = zip(self.values, columns, strict=True)
        return self.products(times(phi, each.view(float)).view(each.dtype) for phi, each in pairs)


def times(values: Any, matrix: Any) -> Any:
    """``values @ matrix`` as one product, however many axes the first has."""
    return (values.reshape(math.prod(values.shape[:-1]), len(matrix)) @ matrix).reshape(
        *values.shape[:-1], *matrix.shape[1:]
    )


def in_blocks(function: Callable[[FloatArray], FloatArray], x: FloatArray, size: int = _BLOCK) -> FloatArray:
    """A function of (versions, points, inputs), on so few points at a time that its arrays stay small."""
    step = max(size // len(x), 16)
    return np.concatenate([function(x[:, i : i + step]) for i in range(0, x.shape[1], step)], axis=1)


def tensor_at(basis: ProductBasis, tensor: Any, x: FloatArray) -> FloatArray:
    """A canonical tensor, of shape (versions, points)."""

    def block(points: FloatArray) -> FloatArray:
        versions = Versions(basis, points)
        return np.sum([times(versions.terms(each.factors), each.weights).real for each in parts(tensor)], 0)

    return in_blocks(block, x)
