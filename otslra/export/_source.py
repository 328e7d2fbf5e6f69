"""What the C and Python exports share: a component's statements, and the syntax of its expressions."""

from __future__ import annotations

import ast
import re
from typing import Any, NamedTuple

import numpy as np

from otslra.export._program import Component, Group, walk
from otslra.model._model import Model
from otslra.tensor._evaluation import parts

_PARTS = ("terms", "waves")  # the real terms, and the complex ones


class Language(NamedTuple):
    """How to write each kind of statement, as templates for ``str.format``."""

    functions: dict[str, str]  # its names for those of ExprTk, and for ``pow``
    comment: str
    define: str  # a number: name, value
    start: str  # the terms' products, at their weights: part, weights, size (in real numbers)
    find: str  # a piece, and x held within the ends: piece, held, x, ends, count
    look_up: str  # some piecewise functions: name, piece, t, scaling, powers, count, size
    gather: str  # the basis functions, as one array: name, functions
    multiply: str  # some terms by their factors: part, count, rows, table, size, phi
    total: str  # add a part to z: part, size, step
    result: str  # value


class Source:
    """A model in a language: the ``bodies`` of its components' functions, and the ``tables`` they need."""

    def __init__(self, language: Language, model: Model) -> None:
        self._language = language
        self.tables: dict[str, Any] = {"OFFSETS": model.map.offsets, "MATRIX": model.map.matrix}
        self.bodies = [self._body(c, component) for c, component in enumerate(walk(model))]

    def _table(self, name: str, values: Any) -> str:
        self.tables[name.upper()] = values
        return name.upper()

    def _body(self, c: int, component: Component) -> str:
        """The indented statements of a function of ``x`` that starts with z = 0."""
        write, lines, totals = self._language, [], []
        for step, (part, terms) in enumerate(zip(_PARTS, parts(component.terms), strict=False), 1):
            if size := step * len(terms.weights):
                weights = self._table(f"{part}_{c}", terms.weights)
                lines.append(write.start.format(part=part, weights=weights, size=size))
                totals.append(write.total.format(part=part, size=size, step=step))
        for group in component.groups:
            title = f"{', '.join(f'x[{i}]' for i in group.inputs)}: {group.basis._describe()}"
            lines += ["", write.comment.format(title), *self._group(f"{c}_{group.index}", group)]
        lines += ["", *totals, write.result.format(value=self._translated(component.link.format(z="z")))]
        return "".join(f"    {line}".rstrip() + "\n" for line in "\n".join(lines).split("\n"))

    def _group(self, label: str, group: Group) -> list[str]:
        write, lines = self._language, []
        columns = np.flatnonzero(np.vstack([each.table for each in group.factors]).any(axis=0)).tolist() or [
            0
        ]
        functions = [group.recipe.functions[j] for j in columns]
        pieces, looked_up, definitions, _ = group.recipe.pruned(functions)
        if pieces:
            piece, held, found = (group.prefix + name for name in ("piece", "held", "found"))
            (count, _, size), x = pieces.powers.shape, f"x[{group.inputs[0]}]"
            ends, t = (
                self._table(f"ends_{label}", pieces.ends),
                self._translated(pieces.variable.formula(held)),
            )
            arrays = {
                name: self._table(f"{name}_{label}", getattr(pieces, name)) for name in ("scaling", "powers")
            }
            lines.append(write.find.format(piece=piece, held=held, x=x, ends=ends, count=count))
            lines.append(
                write.look_up.format(name=found, piece=piece, t=t, count=len(looked_up), size=size, **arrays)
            )
            lines += [
                write.define.format(name=name, value=f"{found}[{j}]") for j, name in enumerate(looked_up)
            ]
        lines += [
            write.define.format(name=name, value=self._translated(value)) for name, value in definitions
        ]
        phi = f"{group.prefix}phi"
        lines.append(write.gather.format(name=phi, functions=", ".join(functions)))
        for part, (terms, factors) in zip(_PARTS, group.factors, strict=False):
            if len(terms):
                rows, table = (
                    self._table(f"{part}_{label}_rows", terms),
                    self._table(f"{part}_{label}", factors[:, columns]),
                )
                lines.append(
                    write.multiply.format(
                        part=part, count=len(terms), rows=rows, table=table, size=len(columns), phi=phi
                    )
                )
        return lines

    def _translated(self, expression: str) -> str:
        """An ExprTk expression in the syntax that C and Python share."""
        tree = ast.parse(re.sub(r"\bx(\d+)\b", r"x[\1]", expression).replace("^", "**"), mode="eval")
        return ast.unparse(_Translation(self._language.functions).visit(tree))


class _Translation(ast.NodeTransformer):
    def __init__(self, functions: dict[str, str]) -> None:
        self._functions = functions

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(float(node.value))  # type: ignore[arg-type]

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            return ast.Call(ast.Name(self._functions["pow"]), [node.left, node.right], [])
        if isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare):
            node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)  # numpy's booleans do not add
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if (name := ast.unparse(node.func)) != "sum":
            return ast.Call(ast.Name(self._functions[name]), node.args, [])
        terms = node.args
        while len(terms) > 1:  # in pairs, as a long chain is too deep for Python's parser
            pairs = (terms[i : i + 2] for i in range(0, len(terms), 2))
            terms = [ast.BinOp(p[0], ast.Add(), p[1]) if len(p) > 1 else p[0] for p in pairs]
        return terms[0]


def numbers(values: Any) -> str:
    """Every digit of an array, a few numbers to a line. A complex number gives its two parts in turn."""
    flat = np.ravel(values)
    texts = list(map(repr, (flat.view(float) if np.iscomplexobj(flat) else flat).tolist()))
    width = 16 if flat.dtype.kind == "i" else 4
    return "".join(f"    {', '.join(texts[i : i + width])},\n" for i in range(0, len(texts), width))
