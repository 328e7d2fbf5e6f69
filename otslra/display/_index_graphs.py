"""The graph of sensitivity indices, and what graphs and tables say of dependent inputs and of labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._messages import listing
from otslra.arguments._tables import Columns
from otslra.display._canvas import add_labels
from otslra.display._report import Report
from otslra.distributions._structure import quantiles
from otslra.statistics._blocks import Blocks
from otslra.statistics._by_input import ByInput


def sobol(
    labels: list[str], indices: Sequence[FloatArray], bounds: Sequence[Any], name: str, dependent: bool
) -> ot.Graph:
    arguments = [each.tolist() for each in indices]
    arguments += [ot.Interval(low.tolist(), high.tolist()) for low, high in bounds]
    graph = ot.SobolIndicesAlgorithm.DrawSobolIndices([as_text(label) for label in labels], *arguments)
    graph.setTitle(f"Sobol' indices of {as_text(name)}")
    if dependent:
        graph.setXTitle("A first order counts the inputs that move with it, and can exceed the total")
    return graph


def as_text(label: str) -> str:
    """A label that Matplotlib shows as it is, where it would read mathematics between dollar signs."""
    return label.replace("$", r"\$")


def label_levels(graph: ot.Graph, columns: Columns, distribution: ot.Distribution) -> ot.Graph:
    """Write each label on its step, in a graph with one curve per input against its quantile level."""
    for curve in graph.getDrawables():
        k = columns.names.index(curve.getLegend()) if curve.getLegend() in columns.names else -1
        if k in columns.labels:
            x, y = np.array(curve.getData()).T
            codes = np.rint(quantiles(distribution.getMarginal(k), x)).astype(int)
            steps = {columns.labels[k][code]: codes == code for code in np.unique(codes)}
            places = np.array([[x[step].mean(), y[step].mean()] for step in steps.values()])
            add_labels(graph, places[:, 0], places[:, 1], [as_text(label) for label in steps], "top")
    return graph


def explain_sampling(report: Report, by_input: ByInput, blocks: Blocks, outputs: Sequence[int]) -> Report:
    """Add which indices were sampled, with what error, and how to read them."""
    if by_input.sampled:
        joined = listing(blocks.label(b) for b, inputs in enumerate(blocks.inputs) if len(inputs) > 1)
        margin = max(by_input.indices(i, total).margin().max() for i in outputs for total in (False, True))
        report.line(f"The indices inside {joined} are sampled, with a sampling error up to {margin:.1g}.")
    if by_input.dependent:
        report.line(
            "With dependent inputs a first-order index can exceed the total. It includes the effect of the\n"
            "inputs that move with that one, whereas the total counts only what no other input explains.\n"
            "getShapleyEffects() gives shares that add up to 1."
        )
    return report
