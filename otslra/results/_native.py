"""A model as an ``ot.SymbolicFunction``, which needs no Python and is safe on several threads."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._types import FloatArray
from otslra.bases._basis import number
from otslra.bases._product import ProductBasis
from otslra.results._model import Model
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves
from otslra.tensor._evaluation import varying

_CHAIN = 32  # operands in one chain of + or *: the parser limits the depth of its trees


def native_function(model: Model) -> ot.Function:
    """The formula runs the bases' recurrences, so it is as accurate at degree 30 as at degree 3."""
    inputs = [f"x{i}" for i in range(len(model.input_names))]
    # One formula per component: a formula that assigns several outputs does not survive being saved.
    formulas = []
    for (basis, tensor), evaluator in zip(model.components, model.evaluators, strict=True):
        statements: list[str] = []
        names: dict[int, list[str]] = {}
        for k in evaluator.groups:
            definitions, names[k] = basis._bases[k]._formula([inputs[i] for i in basis._groups[k]], f"b{k}_")
            statements += definitions
        formulas.append(" ".join(statements + _component(basis, tensor, names)))
    components = ot.SymbolicEvaluation(inputs, [f"y{c}" for c in range(len(formulas))], formulas)
    mixing = np.eye(len(formulas)) if model.mixing is None else model.mixing
    mixer = ot.LinearFunction([0.0] * len(formulas), model.offsets.tolist(), ot.Matrix(mixing.tolist()))
    # The composition has descriptions of its own, which need not be identifiers.
    function = ot.Function(ot.ComposedFunction(mixer, ot.Function(components)))
    function.setInputDescription(list(model.input_names))
    function.setOutputDescription(list(model.output_names))
    return function


def _join(operator: str, operands: Sequence[str]) -> str:
    while len(operands) > _CHAIN:
        operands = [_join(operator, operands[i : i + _CHAIN]) for i in range(0, len(operands), _CHAIN)]
    return f"({operator.join(operands) or 0})"


def _vector(name: str, values: Iterable[float]) -> str:
    texts = [repr(float(value)) for value in values]
    return f"var {name}[{len(texts)}] := {{{','.join(texts)}}};"


def _component(basis: ProductBasis, tensor: CanonicalTensor, names: dict[int, list[str]]) -> list[str]:
    """Sparse terms one by one; dense ones as vectors, which the parser runs several times faster."""
    constants, dense = basis._constants, tensor.kinds == Kind.REMAINDER
    products = {int(r): [number(tensor.weights[r])] for r in np.flatnonzero(~dense)}
    for k, functions in names.items():
        for r in products.keys() & varying(tensor.factors[k], constants[k]).tolist():
            row = tensor.factors[k][r]
            products[r].append(_join("+", [f"{number(row[j])}*{functions[j]}" for j in np.flatnonzero(row)]))
    terms = [_join("*", factors) for factors in products.values()]
    statements = []
    if dense.any():
        statements.append(_vector("t", tensor.weights[dense]))
        for k, functions in names.items():
            if len(varying(factor := tensor.factors[k][dense], constants[k])):
                statements += _combination(f"c{k}_", factor, functions, "t *= {};")
        terms.append("sum(t)")
    if tensor.waves and len(tensor.waves.weights):
        statements += _waves(tensor.waves, constants, names)
        terms.append("sum(re)")
    return [*statements, _join("+", terms)]


def _combination(prefix: str, factor: Any, functions: Sequence[str], use: str) -> list[str]:
    """Statements that put the vector ``factor @ functions`` in the place left open in ``use``."""
    columns = np.flatnonzero(factor.any(axis=0)).tolist() or [0]
    combination = _join("+", [f"{prefix}{j}*{functions[j]}" for j in columns])
    return [*(_vector(f"{prefix}{j}", factor[:, j]) for j in columns), use.format(combination)]


def _waves(waves: Waves, constants: list[FloatArray], names: dict[int, list[str]]) -> list[str]:
    """Statements that leave each wave's real part in the vector ``re``."""
    statements = [_vector("re", waves.weights.real), _vector("im", waves.weights.imag)]
    statements += [f"var {vector}[{len(waves.weights)}];" for vector in ("u", "v", "kept")]
    for k, functions in names.items():
        if len(varying(factor := waves.factors[k], constants[k])):
            statements += _combination(f"u{k}_", factor.real, functions, "u := {};")
            statements += _combination(f"v{k}_", factor.imag, functions, "v := {};")
            statements.append("kept := re*u - im*v; im := re*v + im*u; re := kept;")
    return statements
