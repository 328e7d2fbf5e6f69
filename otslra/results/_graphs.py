"""Graphs of a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._arguments import to_sample
from otslra._types import FloatArray
from otslra.bases._laws import marginals, quantiles
from otslra.bases._product import ProductBasis
from otslra.results._statistics import Statistics
from otslra.results._summary import describe_error
from otslra.tensor import _anova
from otslra.tensor._canonical import CanonicalTensor, Kind

_LEVELS = (np.arange(200) + 0.5) / 200
_CURVES = 10
_GREY = "#888888"


def _colour(index: int) -> str:
    return str(ot.Drawable.BuildDefaultPalette(_CURVES)[index % _CURVES])


def _graph(title: str, x_title: str, y_title: str, legend: str = "") -> ot.Graph:
    graph = ot.Graph(title)
    graph.setXTitle(x_title)
    graph.setYTitle(y_title)
    graph.setAxes(True)
    graph.setGrid(True)
    graph.setLegendPosition(legend)
    return graph


def _plot(graph: ot.Graph, x: Any, y: Any, colour: str, style: str = "solid", legend: str = "") -> None:
    """Add a curve, or markers if ``style`` is not that of a line."""
    points = to_sample(np.column_stack([x, y]))
    if style in ("solid", "dashed"):
        drawable = ot.Curve(points)
        drawable.setLineStyle(style)
    else:
        drawable = ot.Cloud(points)
        drawable.setPointStyle(style)
    drawable.setColor(colour)
    drawable.setLegend(legend)
    graph.add(drawable)


def _label(graph: ot.Graph, x: Any, y: Any, texts: Sequence[str], position: str, rotation: float = 0) -> None:
    text = ot.Text(to_sample(np.column_stack([x, y])), list(texts), position)
    text.setColor("black")
    text.setTextSize(0.9)
    text.setRotation(rotation)
    graph.add(text)


def validation(observed: FloatArray, predicted: FloatArray, error: float, name: str) -> ot.Graph:
    graph = _graph(f"Cross validation of {name}: error {describe_error(error)}", "observed", "predicted")
    ends = [observed.min(), observed.max()]
    _plot(graph, ends, ends, _GREY, "dashed")
    _plot(graph, observed, predicted, _colour(0), "bullet")
    return graph


def history(errors: FloatArray, final: float, name: str) -> ot.Graph:
    graph = _graph(f"Error against rank for {name}", "rank", "cross-validation error", "topright")
    ranks = np.flatnonzero(np.isfinite(errors)) + 1
    errors, final = np.maximum(errors[ranks - 1], 1e-16), max(final, 1e-16)  # the scale is logarithmic
    end = ranks.max(initial=2) + 0.5
    _plot(graph, [0.5, end], [final, final], _colour(1), "dashed", "final model")
    if len(ranks):
        _plot(graph, ranks, errors, _colour(0))
        _plot(graph, ranks, errors, _colour(0), "fcircle", "greedy sequence")
    shown = np.append(errors, final)
    graph.setBoundingBox(ot.Interval([0.5, shown.min() / 4], [end, shown.max() * 4]))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    graph.setIntegerXTick(True)
    return graph


def factors(basis: ProductBasis, tensor: CanonicalTensor, term: int, names: Sequence[str]) -> ot.Graph:
    """A factor of several inputs is drawn along each of them, the others at their medians."""
    title = (
        f"Factors of term {term} ({Kind(tensor.kinds[term]).name.lower()}, weight {tensor.weights[term]:.4g})"
    )
    graph = _graph(title, "quantile level of the input", "factor", "topleft")
    rows = [factor[term] for factor in tensor.factors]
    spreads = [
        np.linalg.norm(row - (row @ one) * one) for row, one in zip(rows, basis._constants, strict=True)
    ]
    leading = [k for k in np.argsort(spreads)[::-1][:_CURVES] if spreads[k] > 1e-12 * np.linalg.norm(rows[k])]
    for k in sorted(leading) or [0]:
        laws = marginals(basis._bases[k]._measure)
        for j, i in enumerate(basis._groups[k]):
            x = np.tile([quantiles(law, [0.5])[0] for law in laws], (len(_LEVELS), 1))
            x[:, j] = quantiles(laws[j], _LEVELS)
            colour = _colour(i if len(names) <= _CURVES else len(graph.getDrawables()))
            _plot(graph, _LEVELS, rows[k] @ basis._bases[k]._values(x), colour, legend=names[i])
    return graph


def main_effects(statistics: Statistics, distribution: ot.Distribution, output: int) -> ot.Graph:
    model, blocks = statistics.model, statistics.blocks
    name = model.output_names[output]
    graph = _graph(f"Main effects on {name}", "quantile level of the input", f"mean of {name}", "topleft")
    order = np.argsort(-statistics.indices(output, _anova.first_order), kind="stable").tolist()
    single = [b for b in order if len(blocks.inputs[b]) == 1]
    if not single:
        raise ValueError(f"{blocks.why_joined(0)} Draw getConditionalExpectation({list(blocks.inputs[0])}).")
    for count, b in enumerate(sorted(single[:_CURVES])):
        (i,) = blocks.inputs[b]
        x = quantiles(distribution.getMarginal(i), _LEVELS)
        effect = statistics.conditional([i], [b]).marginal([output])(x[:, None])
        colour = _colour(i if len(model.input_names) <= _CURVES else count)
        _plot(graph, _LEVELS, effect, colour, legend=model.input_names[i])
    return graph


def sparsity(basis: ProductBasis, tensor: CanonicalTensor, names: Sequence[str]) -> ot.Graph:
    graph = _graph("Coefficients that are not zero", "basis functions, input by input", "")
    graph.setGrid(False)
    graph.setAxes(False)
    products, additive = tensor.kinds == Kind.PRODUCT, tensor.kinds == Kind.ADDITIVE
    labels = [f"term {r}" for r in range(tensor.rank)] + ["additive"] * bool(additive.any())
    start, centres = 0, []
    for k, (factor, one) in enumerate(zip(tensor.factors, basis._constants, strict=True)):
        own = factor[additive & (factor != one).any(axis=1)].any(axis=0)
        pattern = np.vstack([factor[products] != 0, own])[: max(len(labels), 1)]
        for cells, colour, style in ((~pattern, "#dddddd", "bullet"), (pattern, _colour(k), "bullet")):
            if cells.any():
                row, column = np.nonzero(cells)
                _plot(graph, start + column, -row, colour, style)
        centres.append(start + (len(one) - 1) / 2)
        start += len(one) + 1
    groups = [", ".join(names[i] for i in group) for group in basis._groups]
    _label(graph, centres, [0.3] * len(centres), groups, "top")
    labels = labels or ["no sparse term"]
    _label(graph, [-1] * len(labels), -np.arange(len(labels)), labels, "left")
    graph.setBoundingBox(ot.Interval([-1 - 0.15 * start, -len(labels)], [start, 1.0]))
    return graph


def sobol(labels: list[str], indices: Sequence[FloatArray], bounds: Sequence[Any], name: str) -> ot.Graph:
    arguments = [each.tolist() for each in indices]
    arguments += [ot.Interval(low.tolist(), high.tolist()) for low, high in bounds]
    graph = ot.SobolIndicesAlgorithm.DrawSobolIndices(labels, *arguments)
    graph.setTitle(f"Sobol' indices of {name}")
    return graph
