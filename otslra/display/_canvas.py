"""The pieces that every graph is made of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._samples import to_sample

CURVES = 10
GREY = "#888888"


def nth_colour(index: int) -> str:
    return str(ot.Drawable.BuildDefaultPalette(CURVES)[index % CURVES])


def new_graph(title: str, x_title: str, y_title: str, legend: str = "") -> ot.Graph:
    graph = ot.Graph(title)
    graph.setXTitle(x_title)
    graph.setYTitle(y_title)
    graph.setAxes(True)
    graph.setGrid(True)
    graph.setLegendPosition(legend)
    return graph


def plot(graph: ot.Graph, x: Any, y: Any, colour: str, style: str = "solid", legend: str = "") -> None:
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


def add_labels(
    graph: ot.Graph, x: Any, y: Any, texts: Sequence[str], position: str, rotation: float = 0
) -> None:
    text = ot.Text(to_sample(np.column_stack([x, y])), list(texts), position)
    text.setColor("black")
    text.setTextSize(0.9)
    text.setRotation(rotation)
    graph.add(text)
