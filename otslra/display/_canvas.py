"""The pieces that every graph is made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._samples import to_sample
from otslra.display._report import printable

CURVES = 10
GREY, LIGHT_GREY = "#777777", "#dddddd"
BLUE, LIGHT_BLUE, ORANGE = "#1f6fb4", "#b8d4ec", "#e8710a"
_LONGEST_NAME = 28
_LETTER = 0.0135  # the width of a letter, over that of the axes in a figure of the default size


class Panels(ot.GridLayout):
    """Graphs side by side. It also answers to the methods of ``ot.Graph``, which earlier releases returned.

    Setters act on every panel, drawables and legends are listed together, and the rest go to the first.
    """

    def __init__(self, title: str, graphs: Sequence[ot.Graph], columns: int) -> None:
        super().__init__(-(-len(graphs) // columns), columns)
        self.setTitle(as_text(title))
        for place, graph in enumerate(graphs):
            self.setGraph(*divmod(place, columns), graph)

    def _whole(self) -> ot.Graph:
        whole = ot.Graph(self.getGraph(0, 0))
        whole.setDrawables([each for graph in self.getGraphCollection() for each in graph.getDrawables()])
        return whole

    def add(self, item: Any) -> None:
        """Add a drawable or a graph to the first panel, or a layout panel by panel."""
        (super().add if isinstance(item, ot.GridLayout) else self.__getattr__("add"))(item)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith(("_", "this")) or not hasattr(ot.Graph, name):
            raise AttributeError(name)
        if name.startswith("get"):
            return getattr(self._whole(), name)  # type: ignore[no-any-return]

        def change(*arguments: Any) -> None:
            graphs = [graph for graph in self.getGraphCollection() if len(graph.getDrawables())]
            every = name.startswith("set") and not name.startswith(("setDrawable", "setColors", "setLegends"))
            for place, graph in enumerate(graphs if every else graphs[:1]):
                getattr(graph, name)(*arguments)
                self.setGraph(*divmod(place, self.getNbColumns()), graph)

        return change


def columns_for(count: int) -> int:
    """How many of ``count`` panels go in a row."""
    return count if count <= 3 else 3 if count in (5, 6, 9) else 4


def nth_colour(index: int) -> str:
    """A colour of OpenTURNS' palette."""
    return str(ot.Drawable.BuildDefaultPalette(CURVES)[index % CURVES])


def as_text(label: str) -> str:
    """A label that Matplotlib shows as it is, where it would read mathematics between dollar signs."""
    return printable(label).replace("$", r"\$")


def short(name: str, length: int = _LONGEST_NAME) -> str:
    """A name without its middle, if it is too long for a graph."""
    return name if len(name) <= length else f"{name[: length // 2]}\u2026{name[1 - length // 2 :]}"


def new_graph(title: str, x_title: str, y_title: str, legend: str = "") -> ot.Graph:
    """An empty graph with axes and a grid. ``legend`` is the legend's position."""
    graph = ot.Graph(as_text(title))
    graph.setXTitle(as_text(x_title))
    graph.setYTitle(as_text(y_title))
    graph.setAxes(True)
    graph.setGrid(True)
    graph.setLegendPosition(legend)
    return graph


def legend_beside(graph: ot.Graph) -> None:
    """Put the legend to the right of the axes, where it hides nothing."""
    graph.setLegendPosition("topleft")
    graph.setLegendCorner([1.0, 1.0])


def named_rows(title: str, names: Sequence[str], width: float, top: float, bottom: float) -> ot.Graph:
    """A graph without axes, with row k at height -k, from 0 to ``width``, and its name to the left.

    The margins ``top`` and ``bottom`` are counted in rows.
    """
    graph, names = new_graph(title, "", ""), [short(name) for name in names]
    graph.setAxes(False)
    graph.setGrid(False)
    add_labels(graph, [-0.015 * width] * len(names), -np.arange(len(names)), names, "left")
    share = _LETTER * max(map(len, names)) + 0.02
    left = -width * share / (1 - share)
    graph.setBoundingBox(ot.Interval([left, 0.5 - len(names) - bottom], [1.02 * width, 0.5 + top]))
    return graph


def frame(graph: ot.Graph, x: Any, y: Any, below: float = 0.05, above: float = 0.05) -> None:
    """Have the axes span these values, with margins that are shares of their range."""
    box = []
    for values, before, after in (x, 0.04, 0.04), (y, below, above):
        low, high = float(np.min(values)), float(np.max(values))
        span = max(high - low, 1e-9 * abs(high)) if high > low else abs(high) or 1.0
        box.append([low - before * span, high + after * span])
    graph.setBoundingBox(ot.Interval(*np.transpose(box).tolist()))


def plot(graph: ot.Graph, x: Any, y: Any, colour: str, style: str = "solid", legend: str = "") -> None:
    """Add a curve, or markers if ``style`` is not that of a line."""
    points = to_sample(np.column_stack([x, y]))
    if style in ("solid", "dashed"):
        drawable = ot.Curve(points)
        drawable.setLineStyle(style)
        drawable.setLineWidth(1.0 if colour in (GREY, LIGHT_GREY, "black") else 1.8)
    else:
        drawable = ot.Cloud(points)
        drawable.setPointStyle(style)
    drawable.setColor(colour)
    drawable.setLegend(as_text(legend))
    graph.add(drawable)


def fill(graph: ot.Graph, x: Any, low: Any, high: Any, colour: str = LIGHT_BLUE, legend: str = "") -> None:
    """Add the band between two curves."""
    band = ot.Polygon(to_sample(np.column_stack([np.append(x, x[::-1]), np.append(low, high[::-1])])))
    band.setColor(colour)
    band.setEdgeColor(colour)
    band.setLegend(legend)
    graph.add(band)


def add_boxes(graph: ot.Graph, left: Any, right: Any, low: Any, high: Any, colour: str) -> None:
    """Add rectangles, as one drawable."""
    left, right, low, high = (np.ravel(each) for each in np.broadcast_arrays(left, right, low, high))
    if len(left):
        corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
        graph.add(ot.PolygonArray(to_sample(corners.reshape(-1, 2)), 4, [colour] * len(left)))


def add_labels(
    graph: ot.Graph, x: Any, y: Any, texts: Sequence[str], position: str, rotation: float = 0
) -> None:
    """Write texts at the ``position`` of some points: "top", "bottom", "left" or "right"."""
    text = ot.Text(to_sample(np.column_stack([x, y])), [as_text(each) for each in texts], position)
    text.setColor("black")
    text.setTextSize(0.9)
    text.setRotation(rotation)
    graph.add(text)


def name_ticks(graph: ot.Graph, names: Sequence[str], y: Any, room: int) -> None:
    """Span the axes over ``y``, and name the ticks 0, 1, ... Names slant if they exceed ``room`` letters."""
    names = [short(name, 14) for name in names]
    step, longest = -(-4 * len(names) // room), max(map(len, names))
    slanted = (longest + 1) * len(names) > room
    frame(graph, [-0.4, len(names) - 0.6], y)
    low, high = graph.getBoundingBox().getLowerBound()[1], graph.getBoundingBox().getUpperBound()[1]
    places = np.arange(len(names))[::step]
    heights = np.full(len(places), low - (0.06 if slanted else 0.04) * (high - low))
    add_labels(graph, places, heights, names[::step], "left" if slanted else "bottom", 35 * slanted)
    graph.setXTitle("\n" * (1 + longest // 4 * slanted) + graph.getXTitle())  # below the names
    graph.setTickLocation(ot.GraphImplementation.TICKY)
    graph.setIntegerXTick(True)
