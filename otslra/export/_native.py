"""A model as an ``ot.SymbolicFunction``, which needs no Python and is safe on several threads."""

from __future__ import annotations

import re

import openturns as ot

from otslra._utils._formulas import number
from otslra.bases._function import FunctionBasis
from otslra.model._model import Metamodel
from otslra.tensor._scale import Scale

_NAME = re.compile(r"\bb\d+_\w+")  # of a variable of a basis

# OpenTURNS' error for a NaN quotes the whole formula. So a long one gives this number instead, and it is the
# short one after it that fails, with the reason in a comment.
_NO_VALUE = "1e308"
_WHY = "the metamodel has no value here: an input is NaN, outside the domain of its basis, or far too large"

# In ``f + f``, OpenTURNS 1.25 lets two threads run one formula on the same variables at once. That is
# harmless only if each variable is assigned a single value, which rules out vectors. 1.28 keeps them apart.
_USE_VECTORS = tuple(map(int, re.findall(r"\d+", ot.__version__)[:2])) >= (1, 28)


def native_function(model: Metamodel) -> ot.Function:
    """The formula runs the bases' recurrences, so it is as accurate at degree 30 as at degree 3."""
    inputs = [f"x{i}" for i in range(len(model.input_names))]
    # One formula per component: a formula that assigns several outputs does not survive being saved.
    formulas = []
    levels: dict[int, ot.Distribution] = {}  # the inputs whose CDF is needed: it comes in as one more input
    for (basis, tensor), evaluator in zip(model.components, model.evaluators, strict=True):
        statements: list[str] = []
        names: dict[int, list[str]] = {}
        for k in evaluator.groups:
            own, variables = basis._bases[k], [inputs[i] for i in basis._groups[k]]
            if isinstance(own, FunctionBasis) and own._ends is None:
                levels[basis._groups[k][0]] = own._measure
                own, variables = own._adapted(ot.Distribution(ot.Uniform(0, 1))), [f"level{variables[0]}"]
            definitions, names[k] = own._formula(variables, f"b{k}_")
            statements += definitions
        definitions, value = tensor.formula(names, basis._constants, _USE_VECTORS)
        definitions.append(f"var z := {value};")
        value = f"if(abs(z) < {_NO_VALUE}, z, {_NO_VALUE})"
        formulas.append(
            " ".join([*used_statements(statements, " ".join([*definitions, value])), *definitions, value])
        )
    arguments, latent = inputs + [f"levelx{i}" for i in levels], [f"z{c}" for c in range(len(formulas))]
    components = ot.Function(ot.SymbolicEvaluation(arguments, latent, formulas))
    if levels:
        components = ot.ComposedFunction(components, _with_levels(len(inputs), levels))
    outputs = [link_formula(model.scale(c), name) for c, name in enumerate(latent)]
    if model.mixing is None:
        outputs = [f"{each} + {number(offset)}" for each, offset in zip(outputs, model.offsets, strict=True)]
    outputs = [
        f"if({z} < {_NO_VALUE}, {each}, sqrt(-1)) /* {_WHY} */"
        for z, each in zip(latent, outputs, strict=True)
    ]
    components = ot.ComposedFunction(ot.SymbolicFunction(latent, outputs), components)
    if model.mixing is not None:
        mixer = ot.LinearFunction(
            [0.0] * len(latent), model.offsets.tolist(), ot.Matrix(model.mixing.tolist())
        )
        components = ot.ComposedFunction(mixer, components)
    function = ot.Function(components)  # a composition's descriptions need not be identifiers
    function.setInputDescription(list(model.input_names))
    function.setOutputDescription(list(model.output_names))
    return function


def link_formula(scale: Scale, z: str) -> str:
    """The output, from the name of its value on the scale of the fit."""
    if scale.is_identity:
        return z
    return f"{number(scale.origin)} + {number(scale.unit)} * {scale.link.formula.format(z=z)}"


def used_statements(statements: list[str], rest: str) -> list[str]:
    """The definitions that ``rest`` needs: a sparse model leaves out many functions of its bases."""
    needed, kept = set(_NAME.findall(rest)), []
    for statement in statements[::-1]:
        defined, *others = _NAME.findall(statement)
        if defined in needed:
            needed.update(others)
            kept.append(statement)
    return kept[::-1]


def _with_levels(dimension: int, laws: dict[int, ot.Distribution]) -> ot.Function:
    """The inputs, followed by the CDF of some of them."""
    identity = ot.IdentityFunction(dimension)
    cdf = ot.MarginalTransformationEvaluation(list(laws.values()), [ot.Uniform(0, 1)] * len(laws), False)
    return ot.AggregatedFunction(
        [identity, ot.ComposedFunction(ot.Function(cdf), identity.getMarginal(list(laws)))]
    )
