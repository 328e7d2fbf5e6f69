"""The representation that polynomials, piecewise polynomials and multiwavelets share."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._formulas import Formula, number
from otslra._utils._jit import MANY_POINTS
from otslra._utils._types import FloatArray, IntArray
from otslra.bases._basis import Basis, Derivatives, first_unit
from otslra.bases._recurrence import differentiate, evaluate, evaluate_pieces
from otslra.distributions._transform import Transform

_FEW_BREAKS = 64  # comparing many points with each of these is faster than a binary search
_FULLEST_SPARSE = 0.1  # a mixing matrix with fewer entries, as that of many wavelets, is applied as sparse


class RecurrentBasis(Basis):
    """Polynomials in t(x) on each piece between break points, optionally combined by a matrix.

    A piece holds its left end. The first and last pieces go on beyond the support.
    """

    def _hold(
        self,
        measure: ot.Distribution,
        variable: Transform,
        breaks: FloatArray,
        recurrences: FloatArray,
        mixing: FloatArray | None = None,
    ) -> None:
        self._measure, self._variable, self._breaks = measure, variable, breaks
        self._recurrences = np.array(recurrences, dtype=float, order="C")  # (pieces, degree + 1, 3)
        self._mixing = None if mixing is None else np.array(mixing, dtype=float, order="C")
        pieces, size, _ = recurrences.shape
        self._degree = size - 1
        self._constant = first_unit(pieces * size if mixing is None else len(mixing))
        if pieces > 1 and mixing is None:
            self._constant[::size] = 1 / recurrences[:, 0, 2]

    @property
    def _transform(self) -> str:
        return self._variable.kind

    @cached_property
    def _mixer(self) -> Any:
        if self._mixing is None or np.count_nonzero(self._mixing) > _FULLEST_SPARSE * self._mixing.size:
            return self._mixing
        from scipy.sparse import csr_array

        return csr_array(self._mixing)

    def _pieces(self, x: FloatArray) -> IntArray:
        if len(x) < MANY_POINTS or len(self._breaks) > _FEW_BREAKS:
            return np.searchsorted(self._breaks, x[:, 0], side="right")
        return np.add.reduce((x[:, 0] >= self._breaks[:, None]).view(np.uint8), dtype=np.uint8).astype(
            np.int64
        )

    def _values(self, x: FloatArray) -> FloatArray:
        t = self._variable(np.asarray(x[:, 0], dtype=float))
        if len(self._breaks):
            return evaluate_pieces(t, self._pieces(x), self._recurrences, self._mixer)
        values = evaluate(t, self._recurrences[0])
        return values if self._mixing is None else self._mixer @ values

    def _derivatives(self, x: FloatArray) -> Derivatives:
        t = self._variable(np.asarray(x[:, 0], dtype=float))
        in_t = differentiate(t, self._pieces(x), self._recurrences)
        values, first, second = in_t if self._mixing is None else (self._mixer @ each for each in in_t)
        slope, bend = self._variable.derivatives(np.asarray(x[:, 0], dtype=float))
        return values, (first * slope)[None], (second * slope * slope + first * bend)[None, None]

    def _knots(self) -> FloatArray:
        return self._breaks

    def _in_variable(self) -> str:
        return "" if (name := self._variable.describe()) == "x" else f" in {name}"

    def _state(self) -> dict[str, Any]:
        variable = self._variable
        state: dict[str, Any] = {
            "class": type(self).__name__,
            "transform": variable.kind,
            "scaling": np.array([variable.centre, variable.scale, variable.origin]),
            "breaks": self._breaks,
            "recurrences": self._recurrences,
        }
        if variable.reach:
            state["reach"] = variable.reach
        return state if self._mixing is None else {**state, "mixing": self._mixing}

    def _formula(self, variables: list[str], prefix: str) -> Formula:
        x, t = variables[0], f"{prefix}t"
        statements = [f"var {t} := {self._variable.formula(x)};"]
        names: list[str] = []
        for piece, recurrence in enumerate(self._recurrences):
            factors = [number(recurrence[0, 2])]
            if piece > 0:
                factors.append(f"({x} >= {number(self._breaks[piece - 1])})")
            if piece < len(self._breaks):
                factors.append(f"({x} < {number(self._breaks[piece])})")
            for k, (a, b, c) in enumerate(recurrence):
                if k == 0:
                    expression = " * ".join(factors)
                else:
                    before = f" - {number(b)} * {names[-2]}" if b else ""
                    expression = f"{number(c)} * (({t} - {number(a)}) * {names[-1]}{before})"
                names.append(f"{prefix}p{len(names)}")
                statements.append(f"var {names[-1]} := {expression};")
        return mixed_formula((statements, names), self._mixing, prefix)


def mixed_formula(formula: Formula, mixing: FloatArray | None, prefix: str) -> Formula:
    """The formula of ``mixing @ functions``."""
    if mixing is None:
        return formula
    statements, names = formula
    mixed = [f"{prefix}m{j}" for j in range(len(mixing))]
    for name, row in zip(mixed, mixing, strict=True):
        terms = ", ".join(f"{number(row[i])} * {names[i]}" for i in np.flatnonzero(row))
        statements.append(f"var {name} := sum({terms});")
    return statements, mixed
