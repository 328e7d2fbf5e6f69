"""The inner step of an evaluation: multiply the terms' running products by their factors in one group."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from otslra._utils._jit import in_place
from otslra._utils._types import FloatArray, IntArray

_PASS = 6  # coefficients that one pass over the points applies
_POINTS = 256  # whose basis values stay in the first-level cache

Unsigned = NDArray[np.uint64]


class Multiplier:
    """Multiplies the products, of shape (terms, points), by some rows of a group's factor."""

    def __init__(self, factor: FloatArray, rows: IntArray) -> None:
        self._factor, self._rows = factor, rows
        few = 2 * len(rows) < len(factor)
        self._where: IntArray | slice = rows if few else slice(None)
        self._chosen = np.array(factor[self._where], order="C")

    def by_matrix(self, products: FloatArray, phi: FloatArray) -> None:
        """``phi`` has the basis values, of shape (functions, points)."""
        products[self._where] *= self._chosen @ phi

    def by_kernels(self, products: FloatArray, phi: FloatArray) -> None:
        """The same, but faster on many points: it stores no values, and skips zeros."""
        (dense_terms, dense), sparse = self._packed
        phi = np.ascontiguousarray(phi)
        if len(dense):
            _multiply_dense(products, dense_terms, dense, phi, np.zeros((3, _POINTS)))
        if len(dense) < len(self._rows):
            _multiply_sparse(products, *sparse, phi, np.zeros(_POINTS))

    @cached_property
    def _packed(self) -> tuple[tuple[Unsigned, FloatArray], tuple[Unsigned, Unsigned, FloatArray]]:
        factor, rows, size = self._factor, self._rows, self._factor.shape[1]
        full = rows[2 * np.count_nonzero(factor[rows], axis=1) > size]
        full = full[: len(full) - len(full) % 3] if len(full) > 8 else full[:0]
        dense = np.zeros((len(full), size + -size % 4))
        dense[:, :size] = factor[full]
        return (full.astype(np.uint64), dense), _compressed(factor, np.setdiff1d(rows, full))


def _compressed(factor: FloatArray, rows: IntArray) -> tuple[Unsigned, Unsigned, FloatArray]:
    """The coefficients that are not zero, six at a time: each six's term, then their columns and values."""
    passes = np.maximum(-(-np.count_nonzero(factor[rows], axis=1) // _PASS), 1)
    terms = np.repeat(rows, passes).astype(np.uint64)
    columns, values = np.zeros(_PASS * len(terms), np.uint64), np.zeros(_PASS * len(terms))
    for row, start in zip(factor[rows], _PASS * (np.cumsum(passes) - passes), strict=True):
        used = np.flatnonzero(row)
        columns[start : start + len(used)], values[start : start + len(used)] = used, row[used]
    return terms, columns, values


@in_place
def _multiply_dense(
    products: FloatArray, terms: Unsigned, factor: FloatArray, phi: FloatArray, sums: FloatArray
) -> None:
    """Three terms by four functions at a time: their twelve coefficients then stay in registers."""
    last = len(phi) - 1
    for first in range(0, products.shape[1], _POINTS):
        start, count = np.uint64(first), np.uint64(min(_POINTS, products.shape[1] - first))
        for i in range(0, len(terms), 3):
            for j in range(0, factor.shape[1], 4):
                a0, a1, a2, a3 = factor[i, j], factor[i, j + 1], factor[i, j + 2], factor[i, j + 3]
                k = i + 1
                b0, b1, b2, b3 = factor[k, j], factor[k, j + 1], factor[k, j + 2], factor[k, j + 3]
                k = i + 2
                c0, c1, c2, c3 = factor[k, j], factor[k, j + 1], factor[k, j + 2], factor[k, j + 3]
                p, q = np.uint64(j), np.uint64(min(j + 1, last))
                r, s = np.uint64(min(j + 2, last)), np.uint64(min(j + 3, last))
                if j + 4 <= last:
                    for m in range(count):
                        n = start + m
                        v0, v1, v2, v3 = phi[p, n], phi[q, n], phi[r, n], phi[s, n]
                        sums[0, m] += a0 * v0 + a1 * v1 + a2 * v2 + a3 * v3
                        sums[1, m] += b0 * v0 + b1 * v1 + b2 * v2 + b3 * v3
                        sums[2, m] += c0 * v0 + c1 * v1 + c2 * v2 + c3 * v3
                    continue
                ta, tb, tc = terms[i], terms[i + 1], terms[i + 2]
                for m in range(count):  # the last four functions complete the factors
                    n = start + m
                    v0, v1, v2, v3 = phi[p, n], phi[q, n], phi[r, n], phi[s, n]
                    products[ta, n] *= sums[0, m] + a0 * v0 + a1 * v1 + a2 * v2 + a3 * v3
                    products[tb, n] *= sums[1, m] + b0 * v0 + b1 * v1 + b2 * v2 + b3 * v3
                    products[tc, n] *= sums[2, m] + c0 * v0 + c1 * v1 + c2 * v2 + c3 * v3
                    sums[0, m] = sums[1, m] = sums[2, m] = 0.0


@in_place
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
