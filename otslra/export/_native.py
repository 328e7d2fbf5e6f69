"""A model as an ``ot.SymbolicFunction``, which needs no Python and is safe on several threads."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import openturns as ot

from otslra._utils._formulas import dot, number
from otslra._utils._versions import release
from otslra.export._pieces import Pieces
from otslra.export._program import Component, Group, names_in, walk
from otslra.model._model import Model

# OpenTURNS' error for a NaN quotes the whole formula. So a long one gives this number instead, and it is the
# short one after it that fails, with the reason in a comment.
_NO_VALUE = "1e308"
_WHY = "the metamodel has no value here: an input is NaN, outside the domain of its basis, or far too large"

# In ``f + f``, OpenTURNS 1.25 lets two threads run one formula on the same variables at once. That is
# harmless only if each variable is assigned a single value, which rules out vectors. 1.28 keeps them apart.
_USE_VECTORS = release(ot.__version__) >= (1, 28)


def native_function(model: Model) -> ot.Function:
    """The model in OpenTURNS' own classes. It runs the bases' recurrences, so any degree is accurate."""
    components = walk(model)
    inputs, sums = [f"x{i}" for i in range(len(model.input_names))], [f"z{c}" for c in range(len(components))]
    # One formula per component: a formula that assigns several outputs does not survive being saved.
    terms = ot.Function(ot.SymbolicEvaluation(inputs, sums, [_formula(each) for each in components]))
    links = [
        f"if({z} < {_NO_VALUE}, {each.link.format(z=z)}, sqrt(-1)) /* {_WHY} */"
        for z, each in zip(sums, components, strict=True)
    ]
    outputs = ot.LinearFunction([0.0] * len(sums), model.map.offsets, ot.Matrix(model.map.matrix.tolist()))
    linked = ot.ComposedFunction(ot.SymbolicFunction(sums, links), terms)
    function = ot.Function(ot.ComposedFunction(outputs, linked))
    function.setInputDescription(list(model.input_names))  # a composition's names need not be identifiers
    function.setOutputDescription(list(model.output_names))
    return function


def _formula(component: Component) -> str:
    functions = {group.index: group.recipe.functions for group in component.groups}
    statements, value = component.terms.formula(functions, component.constants, _USE_VECTORS)
    end = " ".join([*statements, f"var z := {value}; if(abs(z) < {_NO_VALUE}, z, {_NO_VALUE})"])
    needed, definitions = names_in(end), []
    for group in component.groups:
        recipe = group.recipe.pruned(needed)
        definitions += _looked_up(group, recipe.pieces, recipe.looked_up) if recipe.pieces else []
        definitions += recipe.definitions
    return "".join(f"var {name} := {expression}; " for name, expression in definitions) + end


def _looked_up(group: Group, pieces: Pieces, names: list[str]) -> list[tuple[str, str]]:
    """The definitions of piecewise functions. ExprTk runs only the branch of an ``if`` that it takes."""
    x, t, s = (group.prefix + name for name in "xts")
    low, *breaks, high = map(number, pieces.ends)
    scaled = [f"({t} - {number(middle)}) / {number(half)}" for middle, half in pieces.scaling]
    definitions = [(x, f"clamp({low}, x{group.inputs[0]}, {high})"), (t, pieces.variable.formula(x))]
    monomials = ["1", s, *(f"{s}{n}" for n in range(2, pieces.powers.shape[2]))]
    definitions.append((s, _branches(x, breaks, scaled)))
    definitions += [(higher, f"{s} * {lower}") for lower, higher in pairwise(monomials[1:])]
    for name, powers in zip(names, pieces.powers.transpose(1, 0, 2), strict=True):
        definitions.append((name, _branches(x, breaks, [dot(row, monomials) for row in powers])))
    return definitions


def _branches(x: str, breaks: Sequence[str], values: Sequence[str]) -> str:
    """A binary search for the value of the piece that holds ``x``."""
    if not breaks:
        return values[0]
    k = len(breaks) // 2
    below, above = _branches(x, breaks[:k], values[: k + 1]), _branches(x, breaks[k + 1 :], values[k + 1 :])
    return f"if({x} < {breaks[k]}, {below}, {above})"
