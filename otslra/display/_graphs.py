"""Graphs of how a metamodel is made: its error as it grows, its factors and its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._messages import counted
from otslra.bases._product import ProductBasis
from otslra.display._canvas import (
    BLUE,
    CURVES,
    LIGHT_GREY,
    ORANGE,
    add_boxes,
    add_labels,
    frame,
    legend_beside,
    named_rows,
    new_graph,
    nth_colour,
    plot,
    short,
)
from otslra.display._indices import MOST_ROWS
from otslra.display._study import Figures
from otslra.distributions._structure import marginals, quantiles
from otslra.tensor._canonical import CanonicalTensor, Kind
from otslra.tensor._evaluation import varying

_LEVELS = (np.arange(200) + 0.5) / 200
_MOST_PRODUCTS = 8  # in the graph of coefficients
_KINDS = {
    Kind.PRODUCT: "sparse product",
    Kind.CONSTANT: "constant",
    Kind.ADDITIVE: "additive",
    Kind.REMAINDER: "Gaussian process",
}


def _errors(title: str, x_title: str, steps: Any, errors: FloatArray, final: float, name: str) -> ot.Graph:
    graph = new_graph(title, x_title, "error, over the standard deviation")
    plot(graph, [min(steps) - 0.5, max(steps) + 0.5], [final, final], ORANGE, "dashed", "final model")
    plot(graph, steps, errors, BLUE)
    plot(graph, steps, errors, BLUE, "fcircle", name)
    graph.setIntegerXTick(True)
    legend_beside(graph)
    return graph


def draw_history(figures: Figures, ranks: Sequence[int], errors: FloatArray, final: float) -> ot.Graph:
    """The error against the rank, or against the inputs kept if the fit built no sequence of ranks."""
    known = np.flatnonzero(np.isfinite(errors))
    if len(known) < 2:
        return _draw_inputs_kept(figures, final)
    shown, steps = np.maximum(np.append(errors[known], final), 1e-16), [ranks[k] for k in known.tolist()]
    title = f"Cross-validation error of {figures.name} against the rank"
    graph = _errors(title, "rank", steps, shown[:-1], shown[-1], "greedy sequence")
    graph.setBoundingBox(ot.Interval([steps[0] - 0.5, shown.min() / 3], [steps[-1] + 0.5, shown.max() * 3]))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    return graph


def _draw_inputs_kept(figures: Figures, final: float) -> ot.Graph:
    sobol, blocks = figures.study.sobol, figures.study.result._statistics.blocks
    totals = [sobol.getSobolGroupedTotalIndex(list(block), figures.index) for block in blocks.inputs]
    order = np.argsort(-np.round(totals, 12), kind="stable")[:MOST_ROWS].tolist()
    kept = [[i for b in order[:count] for i in blocks.inputs[b]] for count in range(1, len(order) + 1)]
    lost = np.array([1.0, *(1 - sobol.getSobolGroupedIndex(each, figures.index) for each in kept)])
    # What the other inputs explain is orthogonal to the metamodel's own error.
    errors = np.sqrt(final**2 + np.maximum(lost, 0.0) * max(1 - final**2, 0.0))
    steps = np.array([0.0, *map(len, kept)])
    title = f"Error of {figures.name} as its inputs are added"
    graph = _errors(
        title, "inputs kept, with the others averaged out", steps, errors, final, "leading inputs"
    )
    names = [f"  {short(blocks.label(b), 16)}" for b in order]
    add_labels(graph, steps[1:], errors[1:], names, "right", 90 * (max(map(len, names)) > 5))
    frame(
        graph, [-0.3, steps[-1] + 0.3], [0.0, errors[0], errors[1] + 0.03 * errors[0] * max(map(len, names))]
    )
    return graph


def _spreads(basis: ProductBasis, tensor: CanonicalTensor) -> FloatArray:
    """The standard deviation of each factor, of shape (groups, terms)."""
    pairs = zip(tensor.factors, basis._constants, strict=True)
    return np.array([np.linalg.norm(rows - np.outer(rows @ one, one), axis=1) for rows, one in pairs])


def leading_term(basis: ProductBasis, tensor: CanonicalTensor) -> int:
    """The real term that varies most."""
    squares = np.array([np.sum(rows**2, axis=1) for rows in tensor.factors])
    variances = squares.prod(axis=0) - (squares - _spreads(basis, tensor) ** 2).prod(axis=0)
    sizes = np.abs(tensor.weights) * np.sqrt(np.maximum(variances, 0.0))
    return int(np.argmax(np.where(tensor.kinds == Kind.CONSTANT, -1.0, sizes)))


def draw_factors(basis: ProductBasis, tensor: CanonicalTensor, term: int, names: Sequence[str]) -> ot.Graph:
    """A factor of several inputs is drawn along each of them, the others at their medians."""
    title = f"Factors of term {term} ({_KINDS[Kind(tensor.kinds[term])]}, weight {tensor.weights[term]:.4g})"
    graph = new_graph(title, "quantile level of the input", "factor")
    rows, spreads = [factor[term] for factor in tensor.factors], _spreads(basis, tensor)[:, term]
    leading = [k for k in np.argsort(-spreads, kind="stable") if spreads[k] > 1e-12 * np.linalg.norm(rows[k])]
    curves = []
    for k in leading[:CURVES]:
        own = marginals(basis._bases[k]._measure)
        for j, i in enumerate(basis._groups[k]):
            x = np.tile([quantiles(each, [0.5])[0] for each in own], (len(_LEVELS), 1))
            x[:, j] = quantiles(own[j], _LEVELS)
            curves.append(rows[k] @ basis._bases[k]._values(x))
            plot(graph, _LEVELS, curves[-1], nth_colour(len(curves) - 1), legend=short(names[i]))
    if not leading:
        curves.append(np.ones(len(_LEVELS)))
        plot(graph, _LEVELS, curves[0], BLUE, legend="depends on no input")
    if len(leading) > CURVES:
        graph.setXTitle(f"quantile level of the input (the {CURVES} of {len(leading)} that vary most)")
    frame(graph, [0.0, 1.0], curves)
    legend_beside(graph)
    return graph


def draw_sparsity(figures: Figures, basis: ProductBasis, tensor: CanonicalTensor) -> ot.Graph:
    """A row for each input and a column for each term, with a cell for each function of the input's basis."""
    products = np.flatnonzero(tensor.kinds == Kind.PRODUCT)
    columns = {f"term {r}": np.array([r]) for r in products[:_MOST_PRODUCTS]}
    if len(rest := products[_MOST_PRODUCTS:]):
        columns[f"{len(rest)} more"] = rest
    for kind in Kind.ADDITIVE, Kind.REMAINDER:
        if len(terms := np.flatnonzero(tensor.kinds == kind)) or (kind == Kind.REMAINDER and tensor.waves):
            columns[_KINDS[kind]] = terms
    columns = columns or {"constant": products}
    place = np.argsort(figures.order)
    groups = sorted(range(len(basis._groups)), key=lambda k: place[list(basis._groups[k])].min())
    names = [", ".join(figures.study.inputs.names[i] for i in basis._groups[k]) for k in groups[:MOST_ROWS]]
    line, crowded = (len(names) + 3) / 18, len(columns) > 5
    title = f"Coefficients of {figures.name} that are not zero"
    graph = named_rows(title, names, len(columns), (3 if crowded else 1.4) * line, 1.6 * line)
    most, cells = max(len(basis._constants[k]) for k in groups[:MOST_ROWS]), []
    for column, (label, terms) in enumerate(columns.items()):
        for row, k in enumerate(groups[:MOST_ROWS]):
            rows = tensor.factors[k][terms]
            if label == _KINDS[Kind.REMAINDER] and tensor.waves:
                rows = np.vstack([rows, tensor.waves.factors[k]])
            if not label.startswith("term"):  # a sum of terms shows those that depend on this input
                rows = rows[varying(rows, basis._bases[k]._constant)]
            cells += [
                (column + 0.9 * j / most, -row, used)
                for j, used in enumerate(np.count_nonzero(rows, axis=0) > 0)
            ]
    left, height, used = np.transpose(cells)
    for chosen, colour in (used == 0, LIGHT_GREY), (used == 1, BLUE):
        x, y = left[chosen], height[chosen]
        add_boxes(
            graph, x, x + (0.75 if most * len(columns) < 80 else 0.9) / most, y - 0.35, y + 0.35, colour
        )
    starts = np.arange(len(columns)) + 0.2 * crowded
    add_labels(graph, starts, np.full(len(columns), 0.5 + 0.5 * line), list(columns), "right", 35 * crowded)
    hidden = f"; {counted(len(groups) - len(names), 'input')} not shown" * (len(groups) > len(names))
    key = f"one cell per basis function, blue if used{hidden}"
    add_labels(graph, [len(columns) / 2], [0.5 - len(names) - 0.4 * line], [key], "bottom")
    return graph
