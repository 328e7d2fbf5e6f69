"""The graphs of a reliability study."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._samples import to_sample
from otslra.display._canvas import GREY, new_graph, nth_colour, plot

_DECADES = 2  # shown on each side of the last estimate, at most
_GRID = 200  # points along each axis of a limit state


def draw_convergence(history: FloatArray) -> ot.Graph:
    """The estimate against the runs. ``history`` has the runs, estimates and bounds in its columns."""
    graph = new_graph("Probability against runs", "runs of the model", "probability", "topright")
    runs, values = history[:, 0], history[:, 1:]
    last = values[-1, 0] or values[-1, 2]
    bottom = max(values.min(), last / 10**_DECADES) / 1.5
    top = min(values.max(), max(last, values[-1, 2]) * 10**_DECADES) * 2
    estimates, lows, highs = np.clip(values, bottom, top).T  # a logarithmic axis has no 0
    plot(graph, runs, estimates, nth_colour(0))
    plot(graph, runs, estimates, nth_colour(0), "fcircle", "estimate")
    plot(graph, runs, lows, nth_colour(1), "dashed", "95% interval")
    plot(graph, runs, highs, nth_colour(1), "dashed")
    graph.setBoundingBox(ot.Interval([0.0, bottom], [1.05 * runs.max() + 1, top]))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    return graph


def draw_limit_state(
    margin: Callable[[FloatArray], FloatArray],
    runs: FloatArray,
    fails: BoolArray,
    design_points: FloatArray,
    pair: list[int],
    names: Sequence[str],
) -> ot.Graph:
    """The runs and the zero of ``margin`` against a ``pair`` of inputs, through the first design point."""
    title = "Limit state" + (", through the design point" if runs.shape[1] > 2 and len(design_points) else "")
    graph, shown = (
        new_graph(title, names[pair[0]], names[pair[1]], "topleft"),
        np.vstack([runs, design_points]),
    )
    low, high = shown[:, pair].min(axis=0), shown[:, pair].max(axis=0)
    border = np.where(high > low, (high - low) / 20, 1.0)
    axes = np.linspace(low, high, _GRID).T
    x = np.tile(design_points[0] if len(design_points) else np.median(runs, axis=0), (_GRID**2, 1))
    x[:, pair] = np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
    if (values := margin(x)).min() <= 0 < values.max():
        contour = ot.Contour(*map(to_sample, (*axes, values)))
        contour.setLevels([0.0])
        contour.setDrawLabels(False)
        contour.setColor("black")
        contour.setColorBarPosition("")
        contour.setLegend("limit state")
        graph.add(contour)
    for points, colour, style, legend in (
        (runs[~fails], GREY, "circle", "other runs"),
        (runs[fails], nth_colour(3), "fcircle", "runs in the event"),
        (design_points, nth_colour(0), "fsquare", "design points"),
    ):
        if len(points):
            plot(graph, points[:, pair[0]], points[:, pair[1]], colour, style, legend)
    graph.setBoundingBox(ot.Interval(low - border, high + border * [1, 6]))  # with room for the legend
    return graph
