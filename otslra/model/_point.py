"""A canonical tensor at a single point, in two compiled calls: numpy's overhead would be most of the time."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import Any

import numpy as np

from otslra._utils._jit import in_place
from otslra._utils._types import FloatArray, IntArray
from otslra.bases._product import ProductBasis
from otslra.bases._recurrent import RecurrentBasis
from otslra.bases._spline import SplineBasis
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._evaluation import parts, varying

_KINDS = ("identity", "log", "asinh")


class PointEvaluator:
    """For groups of one input each. A point that has no value gives NaN, or a basis's own ``ValueError``."""

    def __init__(self, basis: ProductBasis, tensor: CanonicalTensor) -> None:
        layout, numbers, spans, tables = [], [np.empty(0)], [], []
        self._others = []  # the bases that are no plain recurrence, with their input and their rows
        start = 0
        for k, (each, (i,)) in enumerate(zip(basis._bases, basis._groups, strict=True)):
            factors = [part.factors[k] for part in parts(tensor)]
            if not any(len(varying(factor, each._constant)) for factor in factors):
                continue
            if isinstance(each, RecurrentBasis) and _is_plain(each):
                kind, *variable = astuple(each._variable)
                count, size, _ = each._recurrences.shape
                layout.append((i, start, sum(map(len, numbers)), _KINDS.index(kind), count, size))
                limits = each._limits if isinstance(each, SplineBasis) else [-np.inf, np.inf]
                numbers.append(np.concatenate([limits, variable, each._breaks, each._recurrences.ravel()]))
                factors = factors if each._mixing is None else [factor @ each._mixing for factor in factors]
            else:
                self._others.append((each, i, slice(start, start + each.getSize())))
            spans.append((i, start, start := start + factors[0].shape[1]))
            tables.append(factors)
        self._layout, self._numbers = np.array(layout, np.int64).reshape(-1, 6), np.concatenate(numbers)
        self._spans, self._size = np.array(spans, np.int64).reshape(-1, 3), start
        self._parts = []
        for p, part in enumerate(parts(tensor)):
            table = np.vstack(
                [np.empty((0, len(part.weights)), part.weights.dtype), *(t[p].T for t in tables)]
            )
            self._parts.append((np.array(part.weights), np.ascontiguousarray(table)))

    def __call__(self, point: FloatArray, gradient: FloatArray) -> float:
        """The value. The gradient is added to ``gradient``, unless that is empty."""
        phi = np.zeros((2, self._size))
        value = _fill_bases(point, self._layout, self._numbers, phi)
        for basis, i, rows in self._others:
            if value != 0:
                return math.nan
            if len(gradient):
                values, first, _ = basis._derivatives(point[None, i : i + 1])
                phi[0, rows], phi[1, rows] = values[:, 0], first[0, :, 0]
            else:
                phi[0, rows] = basis._values(point[None, i : i + 1])[:, 0]
        for weights, table in self._parts:
            work = np.zeros((2, len(self._spans) + 1, len(weights)), weights.dtype)
            value += _sum_products(weights, table, self._spans, phi, work, gradient)
        return value


def _is_plain(basis: RecurrentBasis) -> bool:
    """Whether ``_fill_bases`` knows all that there is to this basis."""
    variable = basis._variable
    known = variable.kind in _KINDS and len(astuple(variable)) == 5
    return known and type(basis)._values in (RecurrentBasis._values, SplineBasis._values)


@in_place
def _fill_bases(point: FloatArray, layout: IntArray, numbers: FloatArray, phi: FloatArray) -> float:
    """The functions and their derivatives, as ``Transform`` and ``_recurrence`` define them; 0, or NaN."""
    check = 0.0
    for i in range(len(point)):
        check += 0.0 * point[i]
    for g in range(len(layout)):
        x, row, at, kind, size = point[layout[g, 0]], layout[g, 1], layout[g, 2], layout[g, 3], layout[g, 5]
        held = numbers[at] if x < numbers[at] else numbers[at + 1] if x > numbers[at + 1] else x
        at += 2
        centre, scale, origin, reach = numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3]
        x, t, slope = held, (held - centre) / scale, (held == x) / scale
        if kind == 1:
            t, slope = math.log((x - origin) / centre) / scale, slope / (x - origin)
        elif kind == 2:
            t, slope = math.asinh(t), slope / math.hypot(1.0, t)
        check += 0.0 * t
        if reach != 0:
            root = math.hypot(1.0, t / reach)
            t, slope = t / root, slope / (root * root * root)
        piece = 0
        for j in range(layout[g, 4] - 1):
            piece += numbers[at + 4 + j] <= x
        row, at = row + piece * size, at + 3 + layout[g, 4] + 3 * piece * size
        before, last, slope_before, slope_last = 0.0, numbers[at + 2], 0.0, 0.0
        phi[0, row] = last
        for k in range(1, size):
            a, b, c = numbers[at + 3 * k], numbers[at + 3 * k + 1], numbers[at + 3 * k + 2]
            slope_before, slope_last = slope_last, c * ((t - a) * slope_last - b * slope_before + last)
            before, last = last, c * ((t - a) * last - b * before)
            phi[0, row + k], phi[1, row + k] = last, slope_last * slope
    return check


@in_place
def _sum_products(
    weights: Any, table: Any, spans: IntArray, phi: FloatArray, work: Any, gradient: FloatArray
) -> float:
    """``work`` comes as zeros. It takes each group's factors, and the products of those before it."""
    count, terms = len(spans), len(weights)
    for r in range(terms):
        work[1, 0, r] = weights[r]
    for g in range(count):
        for j in range(spans[g, 1], spans[g, 2]):
            value = phi[0, j]
            if value != 0:
                for r in range(terms):
                    work[0, g, r] += value * table[j, r]
        for r in range(terms):
            work[1, g + 1, r] = work[1, g, r] * work[0, g, r]
    total = 0.0
    for r in range(terms):
        total += work[1, count, r].real
        work[0, count, r] = 1.0  # from here on, the product of the later groups
    for g in range(count - 1 if len(gradient) else -1, -1, -1):
        for r in range(terms):
            work[1, g, r] *= work[0, count, r]
            work[0, count, r] *= work[0, g, r]
        for j in range(spans[g, 1], spans[g, 2]):
            if phi[1, j] != 0:
                along = 0.0
                for r in range(terms):
                    along += (table[j, r] * work[1, g, r]).real
                gradient[spans[g, 0]] += phi[1, j] * along
    return total
