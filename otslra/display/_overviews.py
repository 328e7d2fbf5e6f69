"""Graphs that only the report has: distributions, and many outputs at once."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.display._canvas import (
    BLUE,
    LIGHT_BLUE,
    ORANGE,
    Panels,
    add_boxes,
    columns_for,
    fill,
    frame,
    legend_beside,
    new_graph,
    nth_colour,
    plot,
    short,
)
from otslra.display._effects import axis_of, span
from otslra.display._study import Figures, Study, by_influence
from otslra.distributions._draws import repeatable_sample
from otslra.distributions._structure import on_points

_SAMPLE = 2**15
_MOST_MARKS = 500
_LEADING = 6  # inputs whose indices are followed along the outputs


def _histogram(graph: ot.Graph, values: FloatArray, ends: FloatArray, bins: int) -> FloatArray:
    """Add the density of the values between two ends, and give its heights."""
    counts = np.histogram((values - ends[0]) / np.ptp(ends), bins, (0.0, 1.0))[0]
    edges, heights = np.linspace(ends[0], ends[1], bins + 1), counts * bins / np.ptp(ends) / len(values)
    fill(graph, np.repeat(edges, 2)[1:-1], np.zeros(2 * bins), np.repeat(heights, 2))
    return heights


def draw_output(figures: Figures) -> ot.Graph:
    """The density of the metamodel's values under the inputs' distribution, above a mark for each run."""
    record = figures.study.record
    values = record.model.marginal([figures.index])(repeatable_sample(record.distribution, _SAMPLE))[:, 0]
    runs = record.runs.y[:, figures.index]
    runs = runs[np.isfinite(runs)]
    both = np.append(np.quantile(values, [0.001, 0.999]), runs)
    graph = new_graph(f"Distribution of {figures.name}", short(figures.name), "density")
    top = _histogram(graph, values, np.array([both.min(), both.max()]), 60).max()
    plot(graph, [both.min()] * 2, [0.0, 0.0], LIGHT_BLUE, legend="metamodel")
    marks = runs[:: -(-len(runs) // _MOST_MARKS)]
    plot(graph, marks, np.full(len(marks), -0.05 * top), BLUE, "plus", "runs")
    plot(graph, [figures.mean.value] * 2, [0.0, top], ORANGE, "dashed", "mean")
    frame(graph, both, [-0.05 * top, top])
    legend_beside(graph)
    return graph


def draw_inputs(study: Study, inputs: list[int]) -> Panels:
    """Each input's distribution, over the histogram of its runs."""
    graphs, columns = [], columns_for(len(inputs))
    for k in inputs:
        axis, runs = axis_of(study, k), study.x[:, k]
        graph = new_graph("", short(study.inputs.names[k], 24), "")
        density = on_points(study.record.distribution.getMarginal(k).computePDF, axis.x)
        if axis.discrete:
            heights = np.array([np.mean(runs == level) for level in axis.x])
            half = 0.3 * axis.step
            add_boxes(graph, axis.places - half, axis.places + half, 0.0, heights, LIGHT_BLUE)
            plot(graph, axis.places, density, BLUE, "bullet")
        else:
            ends = np.array([min(axis.x[0], runs.min()), max(axis.x[-1], runs.max())])
            heights = _histogram(graph, runs, ends, int(np.clip(np.sqrt(len(runs)), 5, 30)))
            density = np.minimum(density, 3 * heights.max())
            plot(graph, axis.x, density, BLUE)
            axis = axis._replace(x=ends)
        span(graph, axis, np.concatenate([[0.0], heights, density]), 90 // max(columns, 3))
        graph.setTickLocation(ot.GraphImplementation.TICKX if axis.labels is None else 0)
        graph.setGrid(False)
        graphs.append(graph)
    return Panels("", graphs, columns)


def draw_outputs(study: Study, outputs: list[Figures]) -> Panels:
    """The moments, the error and the total indices of many outputs, against their place in the table."""
    places = np.array([each.index for each in outputs])
    ends = [short(study.outputs[i].name, 14) for i in (0, -1)]
    x, title = places + 1.0, f"output, from 1 ({ends[0]}) to {len(study.outputs)} ({ends[1]})"
    mean, std = study.mean.value[places], study.std.value[places]
    graphs = [new_graph("", "", "value")]
    fill(graphs[0], x, mean - std, mean + std, legend="\u00b1 standard deviation")
    plot(graphs[0], x, mean, BLUE, legend="mean")
    frame(graphs[0], x, [mean - std, mean + std])
    if study.errors is not None:
        graphs.append(new_graph("", "", "estimated error"))
        plot(graphs[1], x, errors := np.minimum(study.errors[places], 2.0), ORANGE)
        frame(graphs[1], x, np.append(errors, 0.0))
    graphs.append(new_graph("", title, "total index"))
    totals = np.array([each.total_values for each in outputs])
    for count, k in enumerate(by_influence(totals.mean(axis=0), totals.mean(axis=0))[:_LEADING]):
        plot(graphs[-1], x, totals[:, k], nth_colour(count), legend=short(study.inputs.names[k], 18))
    frame(graphs[-1], x, np.append(totals, 0.0))
    for graph in graphs:
        legend_beside(graph)
        graph.setIntegerXTick(True)
    return Panels("", graphs, 1)
