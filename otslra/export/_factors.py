"""A factor of a readable formula, as a sum of monomials."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from otslra._utils._types import FloatArray
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._function import FunctionBasis
from otslra.bases._recurrent import RecurrentBasis
from otslra.bases._spline import SplineBasis
from otslra.distributions._structure import quantiles
from otslra.distributions._transform import Transform
from otslra.export._notation import Text
from otslra.export._program import Group

DIGITS, ALL_DIGITS = 6, 17  # the first are counted from the output's standard deviation
NEGLIGIBLE = 1e-9  # a monomial's share of the standard deviation
_CANCELLATION = 1e3  # beyond it, powers of the input itself give way to those of a standardised one
_RARE = 1e-9  # the probability of a tail in which a spline's formula need not hold
_HIGHEST_DEGREE = 16  # of one polynomial that stands for several pieces of a spline


class Monomial(NamedTuple):
    coefficient: float
    text: str
    size: float  # the largest value of the text at the runs


def written_sum(write: Text, monomials: list[Monomial], std: float) -> str:
    """With the digits that matter beside ``std``."""
    shares = [abs(each.coefficient) * each.size / std for each in monomials]
    kept = [(each, share) for each, share in zip(monomials, shares, strict=True) if share > NEGLIGIBLE]
    digits = [min(DIGITS + max(math.ceil(math.log10(share)), 0), ALL_DIGITS) for _, share in kept]
    return write.sum([(each.coefficient, each.text, n) for (each, _), n in zip(kept, digits, strict=True)])


class FactorWriter:
    """Writes factors, and notes the symbols that they need."""

    def __init__(self, write: Text, names: tuple[str, ...], x: FloatArray) -> None:
        self._write, self._names, self._x = write, names, x
        self._arguments = [write.name(name) for name in names]  # an input's name, or its clamped value's
        self.definitions: dict[str, str] = {}
        self.length = 0  # the coefficients written so far

    def factor(self, group: Group, row: FloatArray, tolerance: float) -> list[Monomial]:
        """The function with these coefficients in the group's basis. A spline may be off by ``tolerance``."""
        write, columns = self._write, np.flatnonzero(row).tolist()
        k, basis, inputs = group.index, group.basis, group.inputs
        if isinstance(basis, SplineBasis):
            return self._spline(basis, inputs[0], row, tolerance)
        self.length += len(columns)
        names = [write.name(self._names[i]) for i in inputs]
        if isinstance(basis, CategoricalBasis):
            levels = [write.indicator(names[0], "==", write.number(x, ALL_DIGITS)) for x in basis._levels]
            values = row @ basis._values(basis._levels[:, None])
            return [Monomial(value, text, 1.0) for value, text in zip(values, levels, strict=True)]
        if isinstance(basis, RecurrentBasis):
            rows = (row if basis._mixing is None else row @ basis._mixing).reshape(
                len(basis._recurrences), -1
            )
            polynomials = map(_polynomial, rows, basis._recurrences)
            pieces = [self._powers(basis._variable, inputs[0], each) for each in polynomials]
            return self._pieces(inputs[0], basis._breaks.tolist(), pieces)
        if isinstance(basis, FunctionBasis) and basis._family == "Fourier" and basis._ends:
            low, high = basis._ends
            angle = self._define(
                "theta", inputs[0], self._affine(names[0], (low + high) / 2, (high - low) / 2 / np.pi)
            )
            turns = {j: write.sum([((j + 1) // 2, angle, DIGITS)]) for j in columns}
            texts = {j: write.call("sin" if j % 2 else "cos", turns[j]) for j in columns}
            return [
                Monomial(row[j] * 2**0.5, texts[j], 1.0) if j else Monomial(row[0], "", 1.0) for j in columns
            ]
        sizes = np.abs(basis._values(self._x[:, inputs])).max(axis=1)
        texts = {j: write.symbol("phi", f"{k},{j}") + write.bracket(", ".join(names)) for j in columns}
        return [Monomial(row[j], texts[j] if j else "", max(sizes[j], 1.0)) for j in columns]

    def _define(self, letter: str, index: int, value: str) -> str:
        symbol = self._write.symbol(letter, str(index))
        while symbol in map(self._write.name, self._names):
            symbol += "_" if type(self._write) is Text else "'"
        self.definitions[symbol] = value
        return symbol

    def _shifted(self, name: str, origin: float) -> str:
        return self._write.sum([(1.0, name, DIGITS), *[(-origin, "", ALL_DIGITS)] * bool(origin)])

    def _affine(self, name: str, centre: float, scale: float) -> str:
        write, above = self._write, self._shifted(name, centre)
        if scale == 1:
            return above
        return write.ratio(
            write.bracket(above) if centre and type(write) is Text else above,
            write.number(scale, ALL_DIGITS),
        )

    def _standardised(self, variable: Transform, i: int) -> str:
        write, name = self._write, self._arguments[i]
        if variable.kind == "log":
            value = self._affine(
                write.call("log", self._affine(name, variable.origin, variable.centre)), 0, variable.scale
            )
        else:
            value = self._affine(name, variable.centre, variable.scale)
            value = write.call("asinh", value) if variable.kind == "asinh" else value
        if variable.reach:
            s = self._define("s", i, value)
            square = write.power(write.bracket(self._affine(s, 0, variable.reach)), 2)
            value = write.ratio(s, write.call("sqrt", f"1 + {square}"))
        return self._define("t", i, value)

    def _pieces(self, i: int, breaks: list[float], pieces: list[list[Monomial]]) -> list[Monomial]:
        """Each piece's monomials times its indicator."""
        write, name, monomials = self._write, self._write.name(self._names[i]), []
        for piece, own in enumerate(pieces):
            ends = [(">=", breaks[piece - 1])] if piece else []
            ends += [("<", each) for each in breaks[piece : piece + 1]]
            inside = [write.indicator(name, sign, write.number(end, ALL_DIGITS)) for sign, end in ends]
            monomials += [
                each._replace(text=write.times.join(filter(None, [each.text, *inside]))) for each in own
            ]
        return monomials

    def _spline(self, basis: SplineBasis, i: int, row: FloatArray, tolerance: float) -> list[Monomial]:
        """A spline has many pieces of high degree, most of which a formula's digits cannot tell apart."""
        write, variable, limits = self._write, basis._variable, basis._limits
        seen = np.append(quantiles(basis._measure, [_RARE, 1 - _RARE]), self._x[:, i])
        low, high = np.clip([seen.min(), seen.max()], *limits)
        if low > seen.min() or high < seen.max():
            first, last = (write.number(end, ALL_DIGITS) for end in limits)
            held = write.call("clamp", f"{first}, {write.name(self._names[i])}, {last}")
            self._arguments[i] = self._define("c", i, held)
        ends = np.unique(np.clip(np.append(basis._breaks, limits), *((low, high) if low < high else limits)))
        starts, fits = zip(*_merged(basis, row, ends, tolerance), strict=True)
        self.length += min(sum(map(len, fits)), int(np.count_nonzero(row)))
        pieces = []
        for fit in fits:
            middle, half = fit.domain.mean(), np.ptp(fit.domain) / 2
            if (1 + abs(middle) / half) ** fit.degree() <= _CANCELLATION:
                pieces.append(self._powers(variable, i, fit.convert(kind=Polynomial)))
            else:
                middle = round(middle, 1 - math.floor(math.log10(half)))
                base = write.bracket(self._shifted(self._standardised(variable, i), middle))
                pieces.append(self._monomials(fit(Polynomial([middle, 1.0])).coef, base, half))
            if len(fits) > 1 and len(pieces[-1]) > 1:  # in brackets, so that its condition is written once
                size = sum(abs(each.coefficient) * each.size for each in pieces[-1])
                text = write.bracket(written_sum(write, pieces[-1], tolerance * 10**DIGITS or 1.0))
                pieces[-1] = [Monomial(1.0, text, size)]
        return self._pieces(i, list(starts[1:]), pieces)

    def _powers(self, variable: Transform, i: int, polynomial: Any) -> list[Monomial]:
        """In powers of the input or its logarithm if they do not cancel, else of the basis's variable."""
        write, x, base = self._write, self._x[:, i], ""
        reach = float(np.abs(variable(x)).max()) or 1.0
        if polynomial.degree() and not variable.reach and variable.kind != "asinh":
            name, logarithm = self._arguments[i], variable.kind == "log"
            centre = math.log(variable.centre) if logarithm else variable.centre
            raw = polynomial(Polynomial([-centre, 1.0]) / variable.scale)
            far = float(np.abs(np.log(x - variable.origin) if logarithm else x).max()) or 1.0
            bounds = [Polynomial(np.abs(p.coef))(end) for p, end in ((raw, far), (polynomial, reach))]
            if bounds[0] <= _CANCELLATION * bounds[1]:
                base = write.call("log", self._shifted(name, variable.origin)) if logarithm else name
                polynomial, reach = raw, far
        if polynomial.degree() and not base:
            base = self._standardised(variable, i)
        return self._monomials(polynomial.coef, base, reach)

    def _monomials(self, coefficients: FloatArray, base: str, reach: float) -> list[Monomial]:
        texts = ["", base, *(self._write.power(base, n) for n in range(2, len(coefficients)))]
        return [Monomial(c, texts[n], reach**n) for n, c in enumerate(coefficients.tolist()) if c]


def _polynomial(coefficients: FloatArray, recurrence: FloatArray) -> Any:
    before, last = Polynomial([0.0]), Polynomial([recurrence[0, 2]])
    total = coefficients[0] * last
    for coefficient, (a, b, c) in zip(coefficients[1:], recurrence[1:], strict=True):
        before, last = last, c * (Polynomial([-a, 1.0]) * last - b * before)
        total = total + coefficient * last
    return total.trim()


def _merged(
    basis: SplineBasis, row: FloatArray, ends: FloatArray, tolerance: float
) -> Iterator[tuple[float, Any]]:
    """A spline between its knots ``ends``, as few polynomials of low degree, each with its lower end."""
    t, nodes = basis._variable(ends), chebyshev.chebpts1(_HIGHEST_DEGREE + 4)
    points = (t[:-1, None] + np.diff(t)[:, None] * (nodes + 1) / 2).ravel()
    values = row @ basis._values(basis._variable.inverse(points)[:, None])
    jumps = np.flatnonzero(np.isin(ends[1:-1], basis._jumps)) + 1
    for degree in range(0 if len(jumps) else _HIGHEST_DEGREE + 1):
        fit = Chebyshev.fit(points, values, degree, t[[0, -1]])
        if np.abs(fit(points) - values).max() <= tolerance or (len(ends) == 2 and degree == basis._degree):
            yield ends[0], fit
            return
    cut = jumps[0] if len(jumps) else len(ends) // 2
    yield from _merged(basis, row, ends[: cut + 1], tolerance)
    yield from _merged(basis, row, ends[cut:], tolerance)
