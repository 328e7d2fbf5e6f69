"""Graphs of a result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.display._canvas import CURVES, add_labels, new_graph, nth_colour, plot
from otslra.distributions._structure import marginals, quantiles
from otslra.statistics._statistics import Statistics
from otslra.tensor import _anova
from otslra.tensor._canonical import CanonicalTensor, Kind

_LEVELS = (np.arange(200) + 0.5) / 200


def history(built: Sequence[int], errors: FloatArray, final: float, name: str) -> ot.Graph:
    graph = new_graph(f"Error against rank for {name}", "rank", "cross-validation error", "topright")
    known = np.flatnonzero(np.isfinite(errors))
    ranks = np.array(built, np.int64)[known]
    errors, final = np.maximum(errors[known], 1e-16), max(final, 1e-16)  # the scale is logarithmic
    end = ranks.max(initial=2) + 0.5
    plot(graph, [0.5, end], [final, final], nth_colour(1), "dashed", "final model")
    if len(ranks):
        plot(graph, ranks, errors, nth_colour(0))
        plot(graph, ranks, errors, nth_colour(0), "fcircle", "greedy sequence")
    shown = np.append(errors, final)
    graph.setBoundingBox(ot.Interval([0.5, shown.min() / 10], [end, shown.max() * 10]))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    graph.setIntegerXTick(True)
    return graph


def factors(basis: ProductBasis, tensor: CanonicalTensor, term: int, names: Sequence[str]) -> ot.Graph:
    """A factor of several inputs is drawn along each of them, the others at their medians."""
    title = (
        f"Factors of term {term} ({Kind(tensor.kinds[term]).name.lower()}, weight {tensor.weights[term]:.4g})"
    )
    graph = new_graph(title, "quantile level of the input", "factor", "topleft")
    rows = [factor[term] for factor in tensor.factors]
    spreads = [
        np.linalg.norm(row - (row @ one) * one) for row, one in zip(rows, basis._constants, strict=True)
    ]
    leading = [k for k in np.argsort(spreads)[::-1][:CURVES] if spreads[k] > 1e-12 * np.linalg.norm(rows[k])]
    for k in sorted(leading) or [0]:
        laws = marginals(basis._bases[k]._measure)
        for j, i in enumerate(basis._groups[k]):
            x = np.tile([quantiles(law, [0.5])[0] for law in laws], (len(_LEVELS), 1))
            x[:, j] = quantiles(laws[j], _LEVELS)
            colour = nth_colour(i if len(names) <= CURVES else len(graph.getDrawables()))
            plot(graph, _LEVELS, rows[k] @ basis._bases[k]._values(x), colour, legend=names[i])
    return graph


def main_effects(statistics: Statistics, distribution: ot.Distribution, output: int) -> ot.Graph:
    model, blocks = statistics.model, statistics.blocks
    name = model.output_names[output]
    graph = new_graph(f"Main effects on {name}", "quantile level of the input", f"mean of {name}", "topleft")
    order = np.argsort(-statistics.indices(output, _anova.first_order), kind="stable").tolist()
    single = [b for b in order if len(blocks.inputs[b]) == 1]
    if not single:
        raise ValueError(f"{blocks.why_joined(0)} Draw getConditionalExpectation({list(blocks.inputs[0])}).")
    for count, b in enumerate(sorted(single[:CURVES])):
        (i,) = blocks.inputs[b]
        x = quantiles(distribution.getMarginal(i), _LEVELS)
        effect = statistics.conditional([i], [b]).marginal([output])(x[:, None])
        colour = nth_colour(i if len(model.input_names) <= CURVES else count)
        plot(graph, _LEVELS, effect, colour, legend=model.input_names[i])
    return graph


def sparsity(basis: ProductBasis, tensor: CanonicalTensor, names: Sequence[str]) -> ot.Graph:
    graph = new_graph("Coefficients that are not zero", "basis functions, input by input", "")
    graph.setGrid(False)
    graph.setAxes(False)
    products, additive = tensor.kinds == Kind.PRODUCT, tensor.kinds == Kind.ADDITIVE
    labels = [f"term {r}" for r in range(tensor.rank)] + ["additive"] * bool(additive.any())
    start, centres = 0, []
    for k, (factor, one) in enumerate(zip(tensor.factors, basis._constants, strict=True)):
        own = factor[additive & (factor != one).any(axis=1)].any(axis=0)
        pattern = np.vstack([factor[products] != 0, own])[: max(len(labels), 1)]
        for cells, colour, style in ((~pattern, "#dddddd", "bullet"), (pattern, nth_colour(k), "bullet")):
            if cells.any():
                row, column = np.nonzero(cells)
                plot(graph, start + column, -row, colour, style)
        centres.append(start + (len(one) - 1) / 2)
        start += len(one) + 1
    groups = [", ".join(names[i] for i in group) for group in basis._groups]
    add_labels(graph, centres, [0.3] * len(centres), groups, "top")
    labels = labels or ["no sparse term"]
    add_labels(graph, [-1] * len(labels), -np.arange(len(labels)), labels, "left")
    graph.setBoundingBox(ot.Interval([-1 - 0.15 * start, -len(labels)], [start, 1.0]))
    return graph
