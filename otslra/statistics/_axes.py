"""The inputs of one core of a train: its nodes, and the basis that its values there are expanded in."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._basis import MAXIMUM_DEGREE, MAXIMUM_SIZE, Basis
from otslra.bases._function import FunctionBasis
from otslra.bases._group import GroupBasis
from otslra.bases._piecewise import MAXIMUM_PIECE_DEGREE, pieces_in
from otslra.bases._polynomial import polynomials_in
from otslra.bases._product import ProductBasis
from otslra.bases._recurrence import evaluate
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._cubature import integration_rule
from otslra.distributions._quadrature import Rule
from otslra.distributions._structure import on_points, quantiles
from otslra.tensor._cross import CrossGrid, Points
from otslra.tensor._evaluation import parts

_DEGREE = 64  # holds the exponential of a normal input of variance 9 to ten digits
_NODES = 512  # of one input, over all its pieces or values
_FIRST_SIZE = 8  # polynomials on each piece
_GROUP_SIZE = 300  # functions of a group of several inputs
_HARMONICS = 8  # of a Fourier series, for each one that the tensor has
_UNLIKELY = 1e-10  # the probability of a piece that is not worth nodes of its own
_UNREACHED = 1e-60  # a mass that no value below the ceiling can make up for


def products_at(basis: ProductBasis, tensor: Any, groups: Sequence[int], x: FloatArray) -> list[Any]:
    """The product of the terms' factors in ``groups``, at points whose columns follow those groups."""
    values = ProductBasis([basis._bases[k] for k in groups])._values(x)
    pairs = list(zip(groups, values, strict=True))
    return [reduce(np.multiply, (phi.T @ part.factors[k].T for k, phi in pairs)) for part in parts(tensor)]


class Axis:
    """Fixed nodes. With no ``basis``, a core holds its values there times the roots of their weights."""

    def __init__(self, groups: Sequence[int], rule: Rule, basis: Basis | None) -> None:
        self.groups, self.rule, self.basis = list(groups), rule, basis
        self._grid: CrossGrid | None = None

    @property
    def constant(self) -> FloatArray:
        return np.sqrt(self.rule[1]) if self.basis is None else self.basis._constant

    def grid(self, basis: ProductBasis, tensor: Any) -> CrossGrid:
        if self._grid is None:
            x, w = self.rule
            projection = None if self.basis is None else self.basis._values(x) * np.sqrt(w)
            self._grid = CrossGrid(Points(products_at(basis, tensor, self.groups, x), w), projection)
        return self._grid

    def refined(self, energies: FloatArray, tolerance: float) -> Axis:
        """The axis for the next sweep, given the mean square along each of this one's functions."""
        return self

    def released(self) -> Axis:
        """The same without what only a sweep needs."""
        return Axis(self.groups, self.rule, self.basis)


class GaussAxis(Axis):
    """Gauss' nodes on each piece, for the first ``size`` polynomials of a basis that has more."""

    def __init__(self, group: int, rich: RecurrentBasis, size: int) -> None:
        self._rich, self._size = rich, max(min(size, rich._degree), 1)
        basis = copy.copy(rich)
        basis._hold(rich._measure, rich._variable, rich._breaks, rich._recurrences[:, : self._size])
        nodes, weights = [], []
        for recurrence in rich._recurrences:
            diagonal, beside = recurrence[1 : self._size + 1, 0], 1 / recurrence[1 : self._size, 2]
            nodes.append(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1)))
            weights.append(1 / np.square(evaluate(nodes[-1], recurrence[: self._size])).sum(axis=0))
        x, w = rich._variable.inverse(np.concatenate(nodes)), np.concatenate(weights)
        kept = (w > _UNREACHED) & np.isfinite(rich._variable.extended(x))
        super().__init__([group], (x[kept, None], w[kept]), basis)

    def refined(self, energies: FloatArray, tolerance: float) -> Axis:
        by_degree = energies.reshape(-1, self._size).sum(axis=0)
        needed = int(np.count_nonzero(np.cumsum(by_degree[::-1]) > tolerance**2))
        # Two degrees must be seen to be negligible: an even function has no odd ones.
        size = needed + 2 if needed + 2 <= self._size else self._size + max(self._size // 2, 2)
        same = min(size, self._rich._degree) == self._size
        return self if same else GaussAxis(self.groups[0], self._rich, size)


def group_axis(group: int, own: Basis) -> Axis:
    """An axis whose basis is of the kind of ``own``, and can hold a smooth function of its functions."""
    measure = own._measure
    if own._dimension > 1:
        degree = own._degree
        while degree < _DEGREE // 2 and math.comb(own._dimension + degree + 1, degree + 1) <= _GROUP_SIZE:
            degree += 1
        rule = integration_rule(measure, limit=_NODES * _FIRST_SIZE * 2)
        return Axis([group], rule, _orthonormal_on(rule, own, degree))
    if isinstance(own, FunctionBasis):
        size = 2 ** (own.getSize() - 1).bit_length()
        size = size if own._family == "Haar" else min(_HARMONICS * size, MAXIMUM_SIZE) - 1
        basis = copy.copy(own)
        basis._hold(measure, own._family, size)
        x = quantiles(measure, (np.arange(size) + 0.5) / size)
        return Axis([group], (x[:, None], np.full(size, 1 / size)), basis)
    assert isinstance(own, RecurrentBasis)
    if measure.isDiscrete():
        x, w = integration_rule(measure)
        rule = x[w > _UNREACHED], w[w > _UNREACHED]
        if own.getSize() >= len(rule[1]):
            return Axis([group], rule, own)
    rich = _richer(own)
    if measure.isDiscrete() and (len(rule[1]) <= _NODES or rich._mixing is not None):
        return Axis([group], rule, rich)
    if not rich._degree:
        return Axis([group], integration_rule(measure), own)
    # A basis that is not its polynomials' whole span, as splines are not, needs far fewer nodes than those.
    size = min(own._degree + 1, 2 * own.getSize() // len(rich._recurrences)) + 1
    return GaussAxis(group, rich, max(size, _FIRST_SIZE if len(rich._recurrences) < _FIRST_SIZE else 3))


def _orthonormal_on(rule: Rule, own: Basis, degree: int) -> Basis:
    """The polynomials of a group, up to the highest degree at which the rule still tells them apart."""
    while degree > own._degree:
        basis = GroupBasis(own._measure, degree)
        values = basis._values(rule[0]) * np.sqrt(rule[1])
        if np.abs(values @ values.T - np.eye(len(values))).max() < 1e-6:
            return basis
        degree = 2 * degree // 3
    return own


def _richer(own: RecurrentBasis) -> RecurrentBasis:
    """The same variable and pieces, at the highest useful degree that the distribution allows."""
    measure, breaks = own._measure, np.empty(0) if own._measure.isDiscrete() else _likely_knots(own)
    if not len(breaks):
        return polynomials_in(
            measure, own._variable, min(max(_DEGREE, 2 * own._degree + 2), MAXIMUM_DEGREE + 1)
        )
    pieces = len(breaks) + 1
    degree = max(min(MAXIMUM_PIECE_DEGREE, _NODES // pieces), min(own._degree + 1, MAXIMUM_SIZE // pieces))
    while degree > 1:
        try:
            return pieces_in(measure, own._variable, degree, breaks)
        except ValueError:  # a piece is too narrow for this degree
            degree = 2 * degree // 3
    return pieces_in(measure, own._variable, 1, breaks)


def _likely_knots(own: Basis) -> FloatArray:
    """Those with some probability on each side. A spline's may lie in a gap of the support, or beyond it."""
    levels = on_points(own._measure.computeCDF, knots := own._knots())
    return knots[(np.diff(levels, prepend=0.0) > _UNLIKELY) & (levels < 1 - _UNLIKELY)]
