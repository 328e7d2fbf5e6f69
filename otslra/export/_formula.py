"""A small model as a formula for people to read."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._function import FunctionBasis
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._transform import Transform
from otslra.export._notation import Text
from otslra.model._model import Metamodel
from otslra.model._terms import output_tensor
from otslra.tensor._evaluation import parts, varying

_LONGEST = 300  # coefficients
_DIGITS, _ALL_DIGITS = 6, 17  # the first are counted from the deviation
_NEGLIGIBLE = 1e-9  # a monomial's share of the deviation
_CANCELLATION = 1e3  # beyond it, powers of the input itself give way to those of the standardised one


class _Monomial(NamedTuple):
    coefficient: float
    text: str
    size: float  # the largest value of the text at the runs


def formula(model: Metamodel, output: int, x: FloatArray, write: Text) -> str:
    basis, tensor = output_tensor(model, output)
    used = [set(varying(f, one).tolist()) for f, one in zip(tensor.factors, basis._constants, strict=True)]
    length = sum(np.count_nonzero(f[sorted(rows)]) for f, rows in zip(tensor.factors, used, strict=True))
    if length > _LONGEST or len(parts(tensor)) > 1:
        raise ValueError(
            f"This metamodel is too long to read: it has waves or more than {_LONGEST} coefficients. Fit it "
            "with setUseRemainder(False) or a lower rank, or use exportToPython or exportToC."
        )
    latent = tensor(basis._values(x))
    deviation = float(latent.std()) or float(np.abs(latent).max()) or 1.0
    writer = _Writer(write, model.input_names, x)
    terms: dict[str, list[float]] = {"": [0.0, 1.0]}  # each text's coefficient and size
    for r, weight in enumerate(tensor.weights.tolist()):
        groups = [k for k, rows in enumerate(used) if r in rows]
        factors = [writer.factor(k, basis._bases[k], basis._groups[k], tensor.factors[k][r]) for k in groups]
        for each in _product(write, weight, factors, deviation):
            terms.setdefault(each.text, [0.0, each.size])[0] += each.coefficient
    value = _sum(write, [_Monomial(c, text, size) for text, (c, size) in terms.items()], deviation)
    if not (scale := model.scale(output)).is_identity:
        decay = write.call("exp", f"-{write.bracket(value)}")
        links = {
            "log": write.call("exp", value),
            "sqrt": write.power(write.bracket(value), 2),
            "logit": write.bracket(write.ratio("1", write.bracket(f"1 + {decay}"))),
        }
        pairs = [(scale.origin + model.offsets[output], ""), (scale.unit, links[scale.kind])]
        value = write.sum([(c, text, _ALL_DIGITS) for c, text in pairs if c])
    return write.lines([(write.name(model.output_names[output]), value), *writer.definitions.items()])


def _sum(write: Text, monomials: list[_Monomial], deviation: float) -> str:
    """With the digits that matter beside ``deviation``."""
    shares = [abs(each.coefficient) * each.size / deviation for each in monomials]
    kept = [(each, share) for each, share in zip(monomials, shares, strict=True) if share > _NEGLIGIBLE]
    digits = [min(_DIGITS + max(math.ceil(math.log10(share)), 0), _ALL_DIGITS) for _, share in kept]
    return write.sum([(each.coefficient, each.text, n) for (each, _), n in zip(kept, digits, strict=True)])


def _product(write: Text, weight: float, factors: list[list[_Monomial]], deviation: float) -> list[_Monomial]:
    """One term. A lone factor is spread out, so that like monomials can be gathered."""
    if len(factors) == 1:
        return [each._replace(coefficient=weight * each.coefficient) for each in factors[0]]
    bounds = [sum(abs(each.coefficient) * each.size for each in factor) for factor in factors]
    if not (share := abs(weight) * math.prod(bounds) / deviation) > _NEGLIGIBLE:
        return []
    texts, size = [], 1.0
    for factor, bound in zip(factors, bounds, strict=True):
        floor = _NEGLIGIBLE * bound / max(share, 1.0)
        kept = [each for each in factor if abs(each.coefficient) * each.size > floor]
        first = kept[0].coefficient
        weight, size = weight * first, size * bound / abs(first)
        kept = [each._replace(coefficient=each.coefficient / first) for each in kept]
        texts.append(
            write.bracket(_sum(write, kept, bound / abs(first) / max(share, 1.0)))
            if kept[1:]
            else kept[0].text
        )
    return [_Monomial(weight, write.times.join(filter(None, texts)), size)]


class _Writer:
    """Writes factors, and notes the symbols that they need."""

    def __init__(self, write: Text, names: tuple[str, ...], x: FloatArray) -> None:
        self._write, self._names, self._x = write, names, x
        self.definitions: dict[str, str] = {}

    def factor(self, k: int, basis: Basis, inputs: tuple[int, ...], row: FloatArray) -> list[_Monomial]:
        write, columns = self._write, np.flatnonzero(row).tolist()
        names = [write.name(self._names[i]) for i in inputs]
        if isinstance(basis, CategoricalBasis):
            levels = [write.indicator(names[0], "==", write.number(x, _ALL_DIGITS)) for x in basis._levels]
            values = row @ basis._values(basis._levels[:, None])
            return [_Monomial(value, text, 1.0) for value, text in zip(values, levels, strict=True)]
        if isinstance(basis, RecurrentBasis):
            return self._pieces(basis, inputs[0], row)
        if isinstance(basis, FunctionBasis) and basis._family == "Fourier" and basis._ends:
            low, high = basis._ends
            angle = self._define(
                "theta", inputs[0], self._affine(names[0], (low + high) / 2, (high - low) / 2 / np.pi)
            )
            turns = {j: write.sum([((j + 1) // 2, angle, _DIGITS)]) for j in columns}
            texts = {j: write.call("sin" if j % 2 else "cos", turns[j]) for j in columns}
            return [
                _Monomial(row[j] * 2**0.5, texts[j], 1.0) if j else _Monomial(row[0], "", 1.0)
                for j in columns
            ]
        sizes = np.abs(basis._values(self._x[:, inputs])).max(axis=1)
        texts = {j: write.symbol("phi", f"{k},{j}") + write.bracket(", ".join(names)) for j in columns}
        return [_Monomial(row[j], texts[j] if j else "", max(sizes[j], 1.0)) for j in columns]

    def _define(self, letter: str, index: int, value: str) -> str:
        symbol = self._write.symbol(letter, str(index))
        while symbol in map(self._write.name, self._names):
            symbol += "_" if type(self._write) is Text else "'"
        self.definitions[symbol] = value
        return symbol

    def _shifted(self, name: str, origin: float) -> str:
        return self._write.sum([(1.0, name, _DIGITS), *[(-origin, "", _ALL_DIGITS)] * bool(origin)])

    def _affine(self, name: str, centre: float, scale: float) -> str:
        write, above = self._write, self._shifted(name, centre)
        if scale == 1:
            return above
        return write.ratio(
            write.bracket(above) if centre and type(write) is Text else above,
            write.number(scale, _ALL_DIGITS),
        )

    def _standardised(self, variable: Transform, i: int) -> str:
        write, name = self._write, self._write.name(self._names[i])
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

    def _pieces(self, basis: RecurrentBasis, i: int, row: FloatArray) -> list[_Monomial]:
        write, name, breaks = self._write, self._write.name(self._names[i]), basis._breaks.tolist()
        rows = (row if basis._mixing is None else row @ basis._mixing).reshape(len(breaks) + 1, -1)
        monomials = []
        for piece, (coefficients, recurrence) in enumerate(zip(rows, basis._recurrences, strict=True)):
            ends = [(">=", breaks[piece - 1])] if piece else []
            ends += [("<", each) for each in breaks[piece : piece + 1]]
            inside = [write.indicator(name, sign, write.number(end, _ALL_DIGITS)) for sign, end in ends]
            for each in self._powers(basis._variable, i, _polynomial(coefficients, recurrence)):
                monomials.append(each._replace(text=write.times.join(filter(None, [each.text, *inside]))))
        return monomials

    def _powers(self, variable: Transform, i: int, polynomial: Any) -> list[_Monomial]:
        """In powers of the input or its logarithm if they do not cancel, else of the basis's variable."""
        write, x, base = self._write, self._x[:, i], ""
        reach = float(np.abs(variable(x)).max()) or 1.0
        if polynomial.degree() and not variable.reach and variable.kind != "asinh":
            name, logarithm = write.name(self._names[i]), variable.kind == "log"
            centre = math.log(variable.centre) if logarithm else variable.centre
            raw = polynomial(Polynomial([-centre, 1.0]) / variable.scale)
            far = float(np.abs(np.log(x - variable.origin) if logarithm else x).max()) or 1.0
            bounds = [Polynomial(np.abs(p.coef))(end) for p, end in ((raw, far), (polynomial, reach))]
            if bounds[0] <= _CANCELLATION * bounds[1]:
                base = write.call("log", self._shifted(name, variable.origin)) if logarithm else name
                polynomial, reach = raw, far
        if polynomial.degree() and not base:
            base = self._standardised(variable, i)
        texts = ["", base, *(write.power(base, n) for n in range(2, len(polynomial)))]
        return [_Monomial(c, texts[n], reach**n) for n, c in enumerate(polynomial.coef.tolist()) if c]


def _polynomial(coefficients: FloatArray, recurrence: FloatArray) -> Any:
    before, last = Polynomial([0.0]), Polynomial([recurrence[0, 2]])
    total = coefficients[0] * last
    for coefficient, (a, b, c) in zip(coefficients[1:], recurrence[1:], strict=True):
        before, last = last, c * (Polynomial([-a, 1.0]) * last - b * before)
        total = total + coefficient * last
    return total.trim()
