"""Held-out predictions against the runs."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.display._canvas import GREY, new_graph, nth_colour, plot
from otslra.display._summary import describe_error

_BAR = "#b8cfe5"
_MOST_BARS = 400


def validation(
    observed: FloatArray,
    predicted: FloatArray,
    band: tuple[FloatArray, FloatArray] | None,
    error: float,
    name: str,
) -> ot.Graph:
    """A run's bar crosses the diagonal if its interval holds it."""
    title = f"Cross validation of {name}: error {describe_error(error)}"
    graph = new_graph(title, "observed", "predicted", "topleft" if band else "")
    ends = [observed.min(), observed.max()]
    plot(graph, ends, ends, GREY, "dashed")
    plot(graph, observed, predicted, nth_colour(0), "bullet")
    if band:
        # The first two drawables keep their places, and a copy of the points goes over the bars.
        span = np.ptp(np.append(observed, predicted))
        low, high = np.clip(
            band, min(ends[0], predicted.min()) - span / 4, max(ends[1], predicted.max()) + span / 4
        )
        for i in range(0, len(observed), -(-len(observed) // _MOST_BARS)):
            plot(graph, [observed[i]] * 2, [low[i], high[i]], _BAR, legend="" if i else "95% interval")
        missed = (observed < band[0]) | (observed > band[1])
        plot(graph, observed, predicted, nth_colour(0), "bullet")
        if missed.any():
            plot(graph, observed[missed], predicted[missed], nth_colour(1), "bullet", "outside its interval")
    return graph
