"""Fewer terms for a canonical tensor's remainder, within a given error.

A remainder has about one term per run, and needs far fewer. The terms that explain most of it are picked by
a pivoted Cholesky factorisation, and alternating least squares then moves their factors. All of it works on
coefficients, so the error is known exactly. A wave counts as two complex terms, itself and its conjugate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate, product
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves, concatenate
from otslra.tensor._evaluation import varying
from otslra.tensor._extended import Extended

_EPS, _EXTENDED_EPS = 2.0**-52, 1e-22
_LIKELY_BLUR = 10 * _EPS  # times the sum of the squared weights: rounding errors mostly cancel
_BLUR = 0.02  # the share of the squared error that rounding may take
_RIDGE = 1e-12  # on terms of norm 1: it keeps new weights from cancelling
_FEWEST, _MOST = 3, 128  # complex terms; beyond the last, rounding costs more than the fit
_MOST_EXTENDED = 2000  # terms; beyond, extended precision costs more than the fit
_SWEEPS = 8
_FASTEST = 6  # give up unless a squared error that fell as this power of the count would reach the goal
_TILE = 2**15  # pairs of terms handled at once


class _Sum(NamedTuple):
    """Weights, and factors of norm 1 in the groups that vary."""

    weights: Any
    factors: list[Any]

    def rows(self, rows: Any) -> _Sum:
        return _Sum(self.weights[rows], [factor[rows] for factor in self.factors])

    def conjugate(self) -> _Sum:
        return _Sum(self.weights.conj(), [factor.conj() for factor in self.factors])


def rounded(tensor: CanonicalTensor, constants: Sequence[FloatArray], error: float) -> CanonicalTensor:
    """A tensor within ``error`` of this one, in root mean square under the product of the bases' measures.

    Only the remainder and the waves change. The tensor itself comes back if no remainder of at most half the
    size was found.
    """
    dense = tensor.kinds == Kind.REMAINDER
    given = [_Sum(tensor.weights, list(tensor.factors)).rows(dense)]
    if tensor.waves and len(tensor.waves.weights):
        given.append(_Sum(tensor.waves.weights / 2, list(tensor.waves.factors)))
    groups = [k for k, one in enumerate(constants) if any(len(varying(p.factors[k], one)) for p in given)]
    if not (groups and 0 < error < math.inf):
        return tensor
    parts = [_normalised(part, groups, error) for part in given]
    found = _Target(parts + [each.conjugate() for each in parts[1:]]).rounded()
    if found is None:
        return tensor
    (real, waves), kept = found, _Sum(tensor.weights, list(tensor.factors)).rows(~dense)
    weights, factors = _restored(real, groups, constants, error)
    new_waves = Waves(*_restored(waves, groups, constants, 2 * error)) if len(waves.weights) else None
    remainder = CanonicalTensor(weights, factors, np.full(len(weights), Kind.REMAINDER, np.int64), new_waves)
    return concatenate([CanonicalTensor(kept.weights, tuple(kept.factors), tensor.kinds[~dense]), remainder])


def _unit_rows(rows: Any) -> tuple[FloatArray, Any]:
    norms = np.linalg.norm(rows, axis=1)
    return norms, rows / np.where(norms > 0, norms, 1.0)[:, None]


def _normalised(part: _Sum, groups: Sequence[int], error: float) -> _Sum:
    norms, factors = zip(*(_unit_rows(part.factors[k]) for k in groups), strict=True)
    return _Sum(reduce(mul, norms, part.weights / error), list(factors))


def _restored(
    part: _Sum, groups: Sequence[int], constants: Sequence[FloatArray], scale: float
) -> tuple[Any, tuple[Any, ...]]:
    weights = scale * part.weights
    factors = [np.tile(one, (len(weights), 1)).astype(weights.dtype) for one in constants]
    for k, factor in zip(groups, part.factors, strict=True):
        factors[k] = np.ascontiguousarray(factor)
    return weights, tuple(factors)


def _gram(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return reduce(mul, (a.conj() @ b.T for a, b in zip(left, right, strict=True)))


def _strips(part: _Sum, width: int) -> Iterator[_Sum]:
    height = max(_TILE // max(width, 1), 1)
    return (part.rows(slice(start, start + height)) for start in range(0, len(part.weights), height))


class _Target:
    """The function to round, in units of the error allowed: real terms, waves, and their conjugates."""

    def __init__(self, parts: list[_Sum]) -> None:
        self._real, self._waves = len(parts[0].weights), sum(len(part.weights) for part in parts[1:2])
        self._weights = np.concatenate([part.weights for part in parts])
        self._factors = [np.vstack(each) for each in zip(*(part.factors for part in parts), strict=True)]
        self._size = float(np.abs(self._weights).sum())
        strips = [strip for part in parts[:2] for strip in _strips(part, len(self._weights))]
        own = np.concatenate([sum(_gram(s.factors, p.factors) @ p.weights for p in parts) for s in strips])
        self._overlaps = np.concatenate([own, own[self._real :].conj()])  # of each term with the function
        self._square = float(np.vdot(self._weights, self._overlaps).real)
        self._blur = _LIKELY_BLUR * float(np.vdot(self._weights, self._weights).real)
        self._unsure: list[_Sum] = []
        if self._blur > _BLUR > _EXTENDED_EPS * self._size**2 and len(self._weights) <= _MOST_EXTENDED:
            self._square -= self._blur
            self._unsure, self._blur = parts, _EXTENDED_EPS * self._size**2

    def _confirmed(self, square: float) -> float:
        """A squared error. Extended precision is slow, so it waits until the error may be small enough."""
        if square <= 1 and self._unsure:
            change = _extended_square(self._unsure) - self._square
            self._square, self._unsure, square = self._square + change, [], square + change
        return square

    def rounded(self) -> tuple[_Sum, _Sum] | None:
        """The real terms and the waves of a shorter sum, the waves' conjugates left out."""
        if not self._blur + _EPS * self._size * math.sqrt(abs(self._square)) <= _BLUR:
            return None
        if self._confirmed(self._square + self._blur) <= 1:
            return self._split(_Sum(self._weights, self._factors).rows(slice(0)), 0)
        found = self._fewest()
        return found and self._split(*found)

    @staticmethod
    def _split(terms: _Sum, real: int) -> tuple[_Sum, _Sum]:
        first = _Sum(terms.weights[:real].real, [factor[:real].real for factor in terms.factors])
        return first, terms.rows(slice(real, (real + len(terms.weights)) // 2))

    def _fewest(self) -> tuple[_Sum, int] | None:
        """Terms, and how many of them are real."""
        pivots, count = self._pivots(), _FEWEST
        chosen: list[int] = []
        while count <= (most := min(_MOST, len(self._weights) // 2)):
            while len(chosen) + sum(i >= self._real for i in chosen) < count:
                if (pivot := next(pivots, None)) is None:
                    most = count
                    break
                chosen.append(pivot)
            real, waves = [i for i in chosen if i < self._real], [i for i in chosen if i >= self._real]
            rows = real + waves + [i + self._waves for i in waves]
            if not rows:
                break
            terms, last = _Sum(self._weights, self._factors).rows(rows), math.inf
            for left in range(_SWEEPS - 1, -1, -1):
                terms, square = self._sweep(terms.factors, len(real))
                if (square := self._confirmed(square)) <= 1:
                    return terms, len(real)
                if not square * (square / last) ** (left / 2) <= 1:  # the gains only shrink
                    break
                last = square
            if count == most or square * (count / most) ** _FASTEST > 1:
                break
            count = min(math.ceil(count * (2 if square > 30 else 1.4)), most)
        return None

    def _pivots(self) -> Iterator[int]:
        """Real terms and waves, each the one that explains most of what those before it leave."""
        overlaps, diagonal = self._overlaps.copy(), np.ones(len(self._weights))
        columns = np.zeros((_MOST + 2, len(diagonal)), self._weights.dtype)
        count, own = 0, self._real + self._waves
        while True:
            gains = np.where(diagonal > _RIDGE, np.abs(overlaps) ** 2 / np.maximum(diagonal, _RIDGE), 0.0)
            if not gains[pivot := int(np.argmax(gains[:own]))] > 0:
                return
            yield pivot
            for i in [pivot] if pivot < self._real else [pivot, pivot + self._waves]:
                if diagonal[i] > _RIDGE:
                    column = _gram([f[i] for f in self._factors], self._factors).conj()
                    column = (column - columns[:count, i].conj() @ columns[:count]) / math.sqrt(diagonal[i])
                    overlaps -= column * overlaps[i] / math.sqrt(diagonal[i])
                    diagonal -= np.abs(column) ** 2
                    columns[count], count = column, count + 1

    def _sweep(self, factors: list[Any], real: int) -> tuple[_Sum, float]:
        """Refit each group's factors in turn. Gives the terms, and a bound on their squared error."""
        factors, size = list(factors), len(factors[0])
        half, ridge = (real + size) // 2, _RIDGE * np.eye(size)
        pairs = list(zip(factors, self._factors, strict=True))[:0:-1]
        crosses = list(accumulate((a.conj() @ f.T for a, f in pairs), mul, initial=self._weights[None]))
        grams = list(accumulate((a.conj() @ a.T for a, _ in pairs), mul, initial=np.ones((size, size))))
        cross: Any = np.ones((size, 1))
        gram: Any = 1.0
        for k, target in enumerate(self._factors):
            matrix, side = gram * grams.pop(), (cross * crosses.pop()) @ target
            solution = np.linalg.solve(matrix + ridge, side)
            solution[:real], solution[half:] = solution[:real].real, solution[real:half].conj()
            weights, factors[k] = _unit_rows(solution)
            if grams:
                cross, gram = (
                    cross * (factors[k].conj() @ target.T),
                    gram * (factors[k].conj() @ factors[k].T),
                )
        square = self._square + float(np.vdot(solution, matrix @ solution - 2 * side).real)
        blur = self._blur + _EPS * weights.sum() * (weights.sum() + self._size)
        return _Sum(weights.astype(solution.dtype), factors), square + blur


def _extended_square(parts: list[_Sum]) -> float:
    """The squared norm, when the weights cancel too much for double precision."""
    pieces: list[float] = []
    for left, right in product(parts, parts):
        for strip in _strips(left.conjugate(), len(right.weights)):
            weights = Extended(strip.weights[:, None]) * Extended(right.weights)
            grams = (Extended.gram(a, b) for a, b in zip(strip.factors, right.factors, strict=True))
            pieces.extend(reduce(mul, grams, weights).pieces())
    return math.fsum(pieces)
