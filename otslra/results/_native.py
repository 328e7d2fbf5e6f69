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
    outputs = [f"y{i}" for i in range(len(model.output_names))]
    statements: list[str] = []
    for c, (basis, tensor) in enumerate(model.components):
        names: dict[int, list[str]] = {}
        for k in model.evaluators[c].groups:
            variables = [inputs[i] for i in basis._groups[k]]
            definitions, names[k] = basis._bases[k]._formula(variables, f"b{c}_{k}_")
            statements += definitions
        statements += _component(basis, tensor, names, f"f{c}")
    for i, output in enumerate(outputs):
        terms = [f"{number(share)}*f{c}" for c, share in model.shares(i)]
        statements.append(f"{output} := {_join('+', terms)} + {number(model.offsets[i])};")
    # The formula stays with the evaluation; the names that users see need not be identifiers.
    function = ot.Function(ot.SymbolicFunction(inputs, outputs, "\n".join(statements)))
    wrapped = ot.ComposedFunction(function, ot.IdentityFunction(len(inputs)))
    wrapped.setInputDescription(list(model.input_names))
    wrapped.setOutputDescription(list(model.output_names))
    return ot.Function(wrapped)


def _join(operator: str, operands: Sequence[str]) -> str:
    while len(operands) > _CHAIN:
        operands = [_join(operator, operands[i : i + _CHAIN]) for i in range(0, len(operands), _CHAIN)]
    return f"({operator.join(operands) or 0})"


def _vector(name: str, values: Iterable[float]) -> str:
    texts = [repr(float(value)) for value in values]
    return f"var {name}[{len(texts)}] := {{{','.join(texts)}}};"


def _component(
    basis: ProductBasis, tensor: CanonicalTensor, names: dict[int, list[str]], name: str
) -> list[str]:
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
        statements.append(_vector(f"{name}t", tensor.weights[dense]))
        for k, functions in names.items():
            if len(varying(factor := tensor.factors[k][dense], constants[k])):
                statements += _combination(f"{name}c{k}_", factor, functions, f"{name}t *= {{}};")
        terms.append(f"sum({name}t)")
    if tensor.waves and len(tensor.waves.weights):
        statements += _waves(tensor.waves, constants, names, name)
        terms.append(f"sum({name}re)")
    return [*statements, f"var {name} := {_join('+', terms)};"]


def _combination(prefix: str, factor: Any, functions: Sequence[str], use: str) -> list[str]:
    """Statements that put the vector ``factor @ functions`` in the place left open in ``use``."""
    columns = np.flatnonzero(factor.any(axis=0)).tolist() or [0]
    combination = _join("+", [f"{prefix}{j}*{functions[j]}" for j in columns])
    return [*(_vector(f"{prefix}{j}", factor[:, j]) for j in columns), use.format(combination)]


def _waves(waves: Waves, constants: list[FloatArray], names: dict[int, list[str]], name: str) -> list[str]:
    re, im, a, b, kept = (name + suffix for suffix in ("re", "im", "a", "b", "k"))
    statements = [_vector(re, waves.weights.real), _vector(im, waves.weights.imag)]
    statements += [f"var {vector}[{len(waves.weights)}];" for vector in (a, b, kept)]
    for k, functions in names.items():
        if len(varying(factor := waves.factors[k], constants[k])):
            statements += _combination(f"{a}{k}_", factor.real, functions, f"{a} := {{}};")
            statements += _combination(f"{b}{k}_", factor.imag, functions, f"{b} := {{}};")
            statements.append(f"{kept} := {re}*{a} - {im}*{b}; {im} := {re}*{b} + {im}*{a}; {re} := {kept};")
    return statements
