"""The graph of Sobol' indices."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra.arguments._messages import counted
from otslra.display._canvas import BLUE, LIGHT_BLUE, LIGHT_GREY, add_boxes, add_labels, named_rows, plot
from otslra.display._study import Bounded, Study, by_influence

MOST_ROWS = 20


def draw_indices(study: Study, name: str, first: Bounded, total: Bounded) -> ot.Graph:
    """Two bars for each of the leading inputs, the largest at the top."""
    order = by_influence(first.value, total.value)
    shown, rest = order[:MOST_ROWS], order[MOST_ROWS:]
    largest = max(
        np.max(each.value if each.bounds is None else each.bounds[:, shown]) for each in (first, total)
    )
    step = next(each for each in (0.01, 0.02, 0.05, 0.1, 0.2, np.inf) if largest <= 6 * each)
    ticks = step * np.arange(max(np.ceil(largest / step - 1e-9), 1) + 1)
    line, width = (len(shown) + 5) / 18, ticks[-1]  # the height of a line of text, in rows
    remarks = ["share of the variance"]
    if rest:
        size = max(first.value[rest].max(), total.value[rest].max())
        remarks = [f"{remarks[0]} ({counted(len(rest), 'other input')}: up to {size:.2g})"]
    if study.dependent:
        remarks.append("With dependent inputs, a first order can exceed the total.")
    names = [study.inputs.names[k] for k in shown]
    graph = named_rows(
        f"Sobol' indices of {name}", names, width, 1.6 * line, (1.6 + 1.2 * len(remarks)) * line
    )
    graph.setXTitle(". ".join(remarks))
    rows, floor = -np.arange(len(shown)), 0.5 - len(shown)
    for tick in ticks:
        plot(graph, [tick, tick], [floor, 0.5], LIGHT_GREY)
    add_labels(graph, ticks, np.full(len(ticks), floor - 0.2 * line), [f"{t:.2g}" for t in ticks], "bottom")
    heights = floor - line * (1.6 + 1.2 * np.arange(len(remarks)))
    add_labels(graph, [width / 2] * len(remarks), heights, remarks, "bottom")
    key = 0.5 + 0.9 * line
    for indices, middle, colour, label, start in (
        (first, rows + 0.19, BLUE, "first order", 0.0),
        (total, rows - 0.19, LIGHT_BLUE, "total", 0.33 * width),
    ):
        add_boxes(graph, 0.0, indices.value[shown], middle - 0.19, middle + 0.19, colour)
        add_boxes(graph, start, start + 0.05 * width, key - 0.3 * line, key + 0.3 * line, colour)
        add_labels(graph, [start + 0.065 * width], [key], [label], "right")
        if indices.bounds is not None:
            for ends, height in zip(indices.bounds[:, shown].T, middle, strict=True):
                plot(graph, ends, [height, height], "black")
    if first.bounds is not None:
        plot(graph, [0.58 * width, 0.63 * width], [key, key], "black")
        add_labels(graph, [0.645 * width], [key], ["95% interval"], "right")
    return graph
