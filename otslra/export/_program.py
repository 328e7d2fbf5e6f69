"""What an exported source file computes, in no particular language."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray
from otslra.bases._function import FunctionBasis
from otslra.distributions._structure import on_points, quantiles, support
from otslra.export._native import link_formula, used_statements
from otslra.model._model import Metamodel
from otslra.tensor._evaluation import parts, varying

_CDF_DEGREE, _CDF_ERROR, _CDF_PIECES = 8, 1e-13, 2000
_TAIL = 1e-14  # the probability beyond which a CDF is taken as constant
_STEPS = np.append(0.0, 2.0 ** np.arange(100))  # the first ends, in interquartile ranges from the median


class Factors(NamedTuple):
    """The terms that vary in a group, and their coefficients on the group's ``functions``."""

    terms: IntArray
    table: Any


class Group(NamedTuple):
    inputs: tuple[int, ...]  # called x0, x1 and so on, by their position among all the inputs
    description: str
    cdf: tuple[FloatArray, FloatArray] | None  # as ``cdf_pieces`` gives it: its value is called ``level``
    definitions: list[tuple[str, str]]  # names and ExprTk expressions
    functions: list[str]
    factors: list[Factors]  # for the real terms, then for any waves


class Program(NamedTuple):
    """One component."""

    weights: list[Any]  # of the real terms, then of any waves
    groups: list[Group]
    link: str  # its value, from ``z``


def programs(model: Metamodel) -> Iterator[Program]:
    for c, (basis, tensor) in enumerate(model.components):
        groups = []
        for k in model.evaluators[c].groups:
            own, variables, cdf = basis._bases[k], [f"x{i}" for i in basis._groups[k]], None
            description = own._describe()
            rows = [varying(part.factors[k], own._constant) for part in parts(tensor)]
            tables = [part.factors[k][each] for part, each in zip(parts(tensor), rows, strict=True)]
            columns = np.flatnonzero(np.vstack(tables).any(axis=0)).tolist() or [0]
            if isinstance(own, FunctionBasis) and own._ends is None and own._family == "Fourier":
                cdf, variables = cdf_pieces(own._measure), ["level"]
                own = own._adapted(ot.Distribution(ot.Uniform(0, 1)))
            statements, names = own._formula(variables, "b0_")
            names = [names[j] for j in columns]
            statements = [each.replace("b0_", "") for each in used_statements(statements, " ".join(names))]
            pairs = (each.removeprefix("var ").removesuffix(";").partition(" := ") for each in statements)
            factors = [Factors(each, table[:, columns]) for each, table in zip(rows, tables, strict=True)]
            functions = [name.replace("b0_", "") for name in names]
            groups.append(
                Group(basis._groups[k], description, cdf, [p[::2] for p in pairs], functions, factors)
            )
        yield Program([part.weights for part in parts(tensor)], groups, link_formula(model.scale(c), "z"))


def cdf_pieces(law: ot.Distribution) -> tuple[FloatArray, FloatArray]:
    """The ends of pieces, and on each the CDF's Chebyshev coefficients. Pieces are halved until they fit."""
    chebyshev = np.polynomial.chebyshev
    nodes = np.cos(np.pi * np.arange(_CDF_DEGREE + 3) / (_CDF_DEGREE + 2))
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, _CDF_DEGREE + 2))
    lower, median, upper = quantiles(law, [0.25, 0.5, 0.75])
    ends = np.unique(np.clip(median + (upper - lower) * np.append(-_STEPS, _STEPS), *support(law)))
    levels = on_points(law.computeCDF, ends)
    ends = ends[max(np.count_nonzero(levels < _TAIL) - 1, 0) : np.count_nonzero(levels < 1 - _TAIL) + 1]
    while True:
        middles, halves = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
        series = on_points(law.computeCDF, middles[:, None] + halves[:, None] * nodes) @ inverse.T
        blur = np.abs(series[:, 1] * np.spacing(middles)) / halves  # from the rounding of the nodes
        rough = np.abs(series[:, -2:]).max(axis=1) > _CDF_ERROR + blur
        rough &= (ends[:-1] < middles) & (middles < ends[1:])
        if not rough.any() or len(ends) > _CDF_PIECES:
            return ends, series[:, :-2]
        ends = np.union1d(ends, middles[rough])


def translated(expression: str, functions: dict[str, str]) -> str:
    """An ExprTk expression in the syntax that C and Python share, with these names for its functions."""

    class Rewrite(ast.NodeTransformer):
        def visit_Constant(self, node: ast.Constant) -> ast.AST:
            return ast.Constant(float(node.value))  # type: ignore[arg-type]

        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            self.generic_visit(node)
            if isinstance(node.op, ast.Pow):
                return ast.Call(ast.Name(functions["pow"]), [node.left, node.right], [])
            if isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare):
                node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)  # numpy's booleans do not add
            return node

        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            if (name := ast.unparse(node.func)) != "sum":
                return ast.Call(ast.Name(functions[name]), node.args, [])
            terms = node.args
            while len(terms) > 1:  # in pairs, as a long chain is too deep for Python's parser
                pairs = (terms[i : i + 2] for i in range(0, len(terms), 2))
                terms = [ast.BinOp(p[0], ast.Add(), p[1]) if len(p) > 1 else p[0] for p in pairs]
            return terms[0]

    return ast.unparse(Rewrite().visit(ast.parse(expression.replace("^", "**"), mode="eval")))


def numbers(values: Any, indent: str = "    ") -> str:
    """Every digit of some numbers, a few to a line."""
    texts = list(map(repr, np.ravel(values).tolist()))
    width = 16 if np.asarray(values).dtype.kind == "i" else 4
    return "".join(f"{indent}{', '.join(texts[i : i + width])},\n" for i in range(0, len(texts), width))
