"""Polynomials of several inputs that are treated as one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._formulas import Formula
from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._values import as_distribution, as_integer
from otslra.bases._basis import MAXIMUM_DEGREE, MAXIMUM_SIZE, Basis, Derivatives, first_unit
from otslra.bases._polynomial import PolynomialBasis
from otslra.bases._recurrent import mixed_formula
from otslra.distributions._cubature import integration_rule
from otslra.distributions._structure import independent_blocks, marginals

_REDUNDANT = 1e-7  # a product this close to the span of those before it adds nothing but rounding errors
_CHUNK = 4096


class GroupBasis(Basis):
    r"""Polynomials of bounded total degree in several inputs, which may depend on each other.

    Parameters
    ----------
    distribution : :class:`openturns.Distribution`
        The joint distribution of the group's :math:`n` inputs.
    degree : int
        The total degree :math:`p`. The size, :math:`\binom{n + p}{p}`, is at most 2048. It is smaller when
        the distribution allows fewer polynomials, as discrete inputs do.

    Notes
    -----
    The products :math:`\prod_i \phi^{(i)}_{k_i}(x_i)`, :math:`\sum_i k_i \le p`, of each input's
    :class:`PolynomialBasis` are sorted by total degree. If the inputs are dependent, they are then
    orthonormalised in that order: by Gauss quadrature for up to four dependent inputs, and on
    :math:`2^{16}` Sobol' points for more.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> pair = ot.JointDistribution([ot.Uniform(), ot.Normal()], ot.FrankCopula(3.0))
    >>> otslra.GroupBasis(pair, 3).getSize()
    10
    """

    def __init__(self, distribution: ot.Distribution, degree: int) -> None:
        measure = as_distribution(distribution, "distribution")
        degree = as_integer(degree, "degree", 0, MAXIMUM_DEGREE)
        dimension = measure.getDimension()
        if (size := math.comb(dimension + degree, degree)) > MAXIMUM_SIZE:
            raise ValueError(
                f"degree {degree} in {dimension} inputs gives {size} functions, above the limit of "
                f"{MAXIMUM_SIZE}: lower the degree or split the group."
            )
        factors = [PolynomialBasis(marginal, degree) for marginal in marginals(measure)]
        powers, mixing = _powers([factor._degree for factor in factors], degree), None
        for block in independent_blocks(measure):
            if len(block) > 1:
                law = measure if len(block) == dimension else measure.getMarginal(list(block))
                powers, mixing = _decorrelate(law, list(block), factors, powers, mixing)
        self._hold(measure, factors, powers, mixing)

    def _hold(
        self,
        measure: ot.Distribution,
        factors: Sequence[PolynomialBasis],
        powers: IntArray,
        mixing: FloatArray | None,
    ) -> None:
        self._measure, self._factors, self._powers = measure, tuple(factors), powers
        self._mixing = None if mixing is None else np.array(mixing, dtype=float, order="C")
        self._dimension, self._degree = len(factors), int(powers.sum(axis=1).max())
        self._constant = first_unit(len(powers))

    def _values(self, x: FloatArray) -> FloatArray:
        values = _products(self._factors, self._powers, x)
        return values if self._mixing is None else self._mixing @ values

    def _derivatives(self, x: FloatArray) -> Derivatives:
        tables = []  # for each input and order of derivation, the factor of every product
        for i, factor in enumerate(self._factors):
            values, first, second = factor._derivatives(x[:, [i]])
            tables.append([each[self._powers[:, i]] for each in (values, first[0], second[0, 0])])

        def derivative(*inputs: int) -> FloatArray:
            product = np.prod([table[inputs.count(i)] for i, table in enumerate(tables)], axis=0)
            return product if self._mixing is None else self._mixing @ product

        inputs = range(self._dimension)
        hessian = np.empty((len(inputs), len(inputs), self.getSize(), len(x)))
        for i, j in combinations_with_replacement(inputs, 2):
            hessian[i, j] = hessian[j, i] = derivative(i, j)
        return derivative(), np.array([derivative(i) for i in inputs]), hessian

    def _hierarchy(self) -> tuple[None, FloatArray]:
        return None, self._powers.sum(axis=1).astype(float)

    def _describe(self) -> str:
        return f"total degree {self._degree} in {self._dimension} inputs"

    def _state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"class": "GroupBasis", "powers": self._powers}
        for i, factor in enumerate(self._factors):
            state.update({f"input{i}_{key}": value for key, value in factor._state().items()})
        return state if self._mixing is None else {**state, "mixing": self._mixing}

    def _formula(self, variables: list[str], prefix: str) -> Formula:
        statements, tables = [], []
        for i, factor in enumerate(self._factors):
            lines, table = factor._formula([variables[i]], f"{prefix}i{i}")
            statements += lines
            tables.append(table)
        names = [f"{prefix}g{j}" for j in range(self.getSize())]
        for name, row in zip(names, self._powers, strict=True):
            product = " * ".join(table[k] for table, k in zip(tables, row, strict=True) if k)
            statements.append(f"var {name} := {product or '1.0'};")
        return mixed_formula((statements, names), self._mixing, prefix)


def _powers(limits: list[int], degree: int) -> IntArray:
    """The multi-indices within the limits, by rising total degree."""
    rows = [
        np.bincount(np.array(inputs, dtype=np.int64), minlength=len(limits))
        for total in range(degree + 1)
        for inputs in combinations_with_replacement(range(len(limits)), total)
    ]
    return np.array([row for row in rows if (row <= limits).all()], dtype=np.int64)


def _products(factors: Sequence[PolynomialBasis], powers: IntArray, x: FloatArray) -> FloatArray:
    values = np.ones((len(powers), len(x)))
    for i, factor in enumerate(factors):
        values *= factor._values(x[:, [i]])[powers[:, i]]
    return values


def _triangle(matrix: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _decorrelate(
    law: ot.Distribution,
    block: list[int],
    factors: list[PolynomialBasis],
    powers: IntArray,
    mixing: FloatArray | None,
) -> tuple[IntArray, FloatArray]:
    """Orthonormalise the products over one dependent block of inputs, leaving out redundant ones."""
    from scipy.linalg import solve_triangular  # slow to import

    others = np.delete(powers, block, axis=1)
    own = powers[~others.any(axis=1)][:, block]
    x, w = integration_rule(law)
    triangle: FloatArray = np.zeros((len(own), len(own)))
    for start in range(0, len(w), _CHUNK):
        rows = slice(start, start + _CHUNK)
        values = _products([factors[i] for i in block], own, x[rows]) * np.sqrt(w[rows])
        triangle = _triangle(np.vstack([triangle, values.T]))
    # The first redundant product spoils the diagonal after it, so they are taken out one at a time.
    while len(redundant := np.flatnonzero(np.abs(np.diag(triangle)) < _REDUNDANT)):
        own = np.delete(own, redundant[0], axis=0)
        triangle = _triangle(np.delete(triangle, redundant[0], axis=1))
    inverse = solve_triangular(triangle * np.sign(np.diag(triangle))[:, None], np.eye(len(own))).T
    inverse[0, 0] = 1.0

    position = {tuple(row): k for k, row in enumerate(own.tolist())}
    places = np.array([position.get(tuple(row), -1) for row in powers[:, block].tolist()])
    kept = np.flatnonzero(places >= 0)
    rest = np.unique(others[kept], axis=0, return_inverse=True)[1].ravel()
    step = inverse[np.ix_(places[kept], places[kept])] * (rest[:, None] == rest)
    return powers[kept], step if mixing is None else step @ mixing[np.ix_(kept, kept)]
