"""The one walk of a model, in no particular language, from which every export is written.

A model's outputs are ``offsets + matrix @ f``, as in its map. Each f is the ``link`` of a ``Component``: a
sum of terms, which are products of one factor for each ``Group`` of inputs. Expressions are in ExprTk, the
language of ``ot.SymbolicFunction``, and call the inputs x0, x1 and so on.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import openturns as ot

from otslra._utils._formulas import number
from otslra._utils._types import IntArray
from otslra.bases._basis import Basis
from otslra.bases._function import FunctionBasis
from otslra.bases._product import ProductBasis
from otslra.bases._spline import SplineBasis
from otslra.export._pieces import Pieces, cdf_pieces, spline_pieces
from otslra.model._model import Model
from otslra.tensor._evaluation import parts, varying

_NAME = re.compile(r"\bb\d+_\w+")  # of a group's variable


class Recipe(NamedTuple):
    """How to compute a basis: look up the functions of ``pieces``, if any, then run the definitions."""

    pieces: Pieces | None
    looked_up: list[str]  # the names of those functions
    definitions: list[tuple[str, str]]  # names and expressions
    functions: list[str]  # the names of the basis functions

    def pruned(self, names: Iterable[str]) -> Recipe:
        """Only what ``names`` need: a sparse model leaves out many functions of its bases."""
        needed, kept = set(names), []
        for name, expression in self.definitions[::-1]:
            if name in needed:
                needed.update(_NAME.findall(expression))
                kept.append((name, expression))
        used = [j for j, name in enumerate(self.looked_up) if name in needed]
        pieces = self.pieces._replace(powers=self.pieces.powers[:, used]) if self.pieces and used else None
        return Recipe(pieces, [self.looked_up[j] for j in used], kept[::-1], self.functions)


class Factors(NamedTuple):
    """The terms that vary in a group, and their coefficients in its basis, one row each."""

    terms: IntArray
    table: Any


class Group:
    """Some inputs and their basis. The names of its variables start with ``prefix``."""

    def __init__(self, index: int, inputs: tuple[int, ...], basis: Basis, terms: Any) -> None:
        self.index, self.inputs, self.basis, self._terms = index, inputs, basis, terms
        self.prefix = f"b{index}_"

    @cached_property
    def factors(self) -> list[Factors]:
        """For a canonical tensor: those of its real terms, then of its complex ones if it has any."""
        tables = [part.factors[self.index] for part in parts(self._terms)]
        return [Factors(rows := varying(table, self.basis._constant), table[rows]) for table in tables]

    @cached_property
    def recipe(self) -> Recipe:
        basis, variables, pieces = self.basis, [f"x{i}" for i in self.inputs], None
        if isinstance(basis, SplineBasis):  # its formula would compute every piece at every point
            names = [f"{self.prefix}f{j}" for j in range(basis.getSize())]
            return Recipe(spline_pieces(basis), names, [], names)
        if isinstance(basis, FunctionBasis) and basis._family == "Fourier" and basis._ends is None:
            pieces, variables = cdf_pieces(basis._measure), [f"{self.prefix}level"]
            basis = basis._adapted(ot.Distribution(ot.Uniform(0, 1)))
        statements, names = basis._formula(variables, self.prefix)
        pairs = [each.removeprefix("var ").removesuffix(";").partition(" := ")[::2] for each in statements]
        return Recipe(pieces, variables if pieces else [], pairs, names)


class Component(NamedTuple):
    terms: Any  # of any format
    constants: list[Any]  # the coefficients of the function 1 in every group's basis
    groups: list[Group]  # only those that the terms depend on
    link: str  # with ``{z}`` for the terms' sum


def walk(model: Model) -> list[Component]:
    """Each of the model's components."""
    components = []
    for (basis, terms), evaluator, scale in zip(
        model.components, model.evaluators, model.map.scales, strict=True
    ):
        groups = groups_of(basis, terms, evaluator.groups)
        link = f"{number(scale.origin)} + {number(scale.unit)} * {scale.link.formula}"
        components.append(Component(terms, basis._constants, groups, link))
    return components


def groups_of(basis: ProductBasis, terms: Any, indices: Iterable[int]) -> list[Group]:
    return [Group(k, basis._groups[k], basis._bases[k], terms) for k in indices]


def names_in(text: str) -> set[str]:
    """The groups' variables that some code uses."""
    return set(_NAME.findall(text))
