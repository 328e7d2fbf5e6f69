"""The inner step of an evaluation: multiply the terms' running products by their factors in one group."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from otslra._jit import kernel
from otslra._types import FloatArray, IntArray

_PASS = 6  # coefficients that one pass over the points applies
_POINTS = 256  # whose basis values stay in the first-level cache

Unsigned = NDArray[np.uint64]
#: Takes the products, of shape (terms, points), and the basis values, of shape (functions, points).
Multiplier = Callable[[FloatArray, FloatArray], None]


def multiplier(factor: FloatArray, rows: IntArray) -> Multiplier:
    """Multiplies by these rows of ``factor``: through a matrix product, unless they are few or sparse."""
    dense = np.ascontiguousarray(factor[rows])
    passes = np.maximum(-(-np.count_nonzero(dense, axis=1) // _PASS), 1)
    if len(rows) > 8 and 2 * _PASS * passes.sum() > dense.size:
        return lambda products, phi: _multiply_rows(products, rows, dense @ phi)
    terms = np.repeat(rows, passes).astype(np.uint64)
    columns, values = np.zeros(_PASS * len(terms), np.uint64), np.zeros(_PASS * len(terms))
    for row, start in zip(dense, _PASS * (np.cumsum(passes) - passes), strict=True):
        used = np.flatnonzero(row)
        columns[start : start + len(used)], values[start : start + len(used)] = used, row[used]
    return lambda products, phi: _multiply_sparse(
        products, terms, columns, values, np.ascontiguousarray(phi), np.zeros(_POINTS)
    )


@kernel
def _multiply_rows(products: FloatArray, rows: IntArray, factors: FloatArray) -> None:
    for i in range(len(rows)):
        row = rows[i]
        for n in range(products.shape[1]):
            products[row, n] *= factors[i, n]


@kernel
def _multiply_sparse(
    products: FloatArray,
    terms: Unsigned,
    columns: Unsigned,
    values: FloatArray,
    phi: FloatArray,
    sums: FloatArray,
) -> None:
    """Pass i adds six coefficients to a factor of ``terms[i]``. Unsigned indices let the loops vectorise."""
    for first in range(0, products.shape[1], _POINTS):
        start, count = np.uint64(first), np.uint64(min(_POINTS, products.shape[1] - first))
        for i in range(len(terms)):
            term, k = terms[i], _PASS * i
            a, b, c = values[k], values[k + 1], values[k + 2]
            d, e, f = values[k + 3], values[k + 4], values[k + 5]
            p, q, r = columns[k], columns[k + 1], columns[k + 2]
            s, t, u = columns[k + 3], columns[k + 4], columns[k + 5]
            for m in range(count):
                n = start + m
                half = a * phi[p, n] + b * phi[q, n] + c * phi[r, n]
                sums[m] += half + d * phi[s, n] + e * phi[t, n] + f * phi[u, n]
            if i + 1 == len(terms) or terms[i + 1] != term:
                for m in range(count):
                    products[term, start + m] *= sums[m]
                    sums[m] = 0.0
