"""A graph as an image that a page can hold."""

from __future__ import annotations

import base64
import contextlib
import importlib.util
import io
import warnings
from html import escape

import openturns as ot

WIDTH = 8.0  # inches, which the page scales to its column
_STYLE = {
    "svg.fonttype": "none",  # the browser has the letters of every script, and Matplotlib's font has not
    "svg.hashsalt": "otslra",  # or each report of one result would differ
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
}


def require_matplotlib() -> None:
    """Raise an ``ImportError`` that says what to install."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError(
            'The report needs Matplotlib, of the extras "cli" and "plot": in a clone of otslra, '
            'pip install ".[cli]".'
        )


def image(graph: ot.Graph | ot.GridLayout, height: float, width: float = WIDTH) -> str:
    """An ``img`` element with the graph inside it. Its title becomes the text alternative."""
    import matplotlib.style
    from matplotlib.figure import Figure
    from openturns.viewer import View

    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of missing glyphs and of tight layouts
        figure = Figure(figsize=(width, height))
        View(graph, figure=figure, legend_kw={"shadow": False, "fontsize": 8, "framealpha": 0.9})
        figure.suptitle("").set_in_layout(False)  # the page has headings
        for axes in figure.axes:
            with contextlib.suppress(AttributeError):  # an axis with no numbers
                axes.ticklabel_format(scilimits=(-4, 6))
            if isinstance(graph, ot.GridLayout) and graph.getNbColumns() > 2:
                axes.locator_params("x", nbins=3)
        figure.tight_layout()
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    title = escape(graph.getTitle().replace(r"\$", "$") or "graph")
    data = base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<img alt="{title}" style="width:{100 * width / WIDTH:.0f}%" src="data:image/svg+xml;base64,{data}">'
    )
