"""Held-out predictions against the runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otslra._utils._types import BoolArray, FloatArray
from otslra.display._canvas import (
    BLUE,
    GREY,
    LIGHT_BLUE,
    ORANGE,
    Panels,
    add_boxes,
    frame,
    new_graph,
    plot,
    short,
)
from otslra.display._study import Figures
from otslra.display._words import describe_error

_MOST_BARS = 400


class HeldOut(NamedTuple):
    """One output's runs, each with the prediction of a fit that did not see it."""

    observed: FloatArray
    predicted: FloatArray
    bounds: FloatArray | None  # the 95% intervals: their lower ends, then their upper ends
    outside: BoolArray

    @property
    def coverage(self) -> str:
        """How many runs miss their interval, and how many should."""
        count, size = self.outside.sum(), len(self.observed)
        return f"{count} of {size} runs outside their interval ({0.05 * size:.0f} expected)"


def held_out(figures: Figures) -> HeldOut:
    """Raises a ``RuntimeError`` if there was no cross validation."""
    record, i = figures.study.record, figures.index
    rows = np.isfinite(record.runs.y[:, i])
    observed, predicted = record.runs.y[rows, i], figures.study.result._validated()[0][rows, i]
    if not figures.study.has_posterior:
        return HeldOut(observed, predicted, None, np.zeros(len(observed), bool))
    bounds = np.array(record.posterior.held_out_interval(i, record.runs.x[rows], predicted))
    rounding = 1e-12 * np.abs(observed)
    return HeldOut(
        observed, predicted, bounds, (observed < bounds[0] - rounding) | (observed > bounds[1] + rounding)
    )


def draw_validation(figures: Figures, runs: HeldOut) -> Panels:
    """The predictions against the runs, and the residuals with their intervals."""
    observed, predicted, bounds, outside = runs
    name, residuals = short(figures.name), observed - predicted
    left = new_graph(
        f"error {describe_error(figures.validation_error or 0.0)}", f"observed {name}", "predicted"
    )
    both = np.append(observed, predicted)
    plot(left, [both.min(), both.max()], [both.min(), both.max()], GREY, "dashed")
    plot(left, observed, predicted, BLUE, "bullet")
    frame(left, both, both)
    title = "residuals" if bounds is None else runs.coverage
    right = new_graph(title, f"predicted {name}", "observed \u2212 predicted", "top" * (bounds is not None))
    reach = np.abs(residuals).max()
    if bounds is not None:
        reach = max(reach, np.quantile(np.abs(bounds - predicted).clip(max=10 * reach), 0.9))
        some, half = slice(None, None, -(-len(observed) // _MOST_BARS)), np.ptp(predicted) / 300
        low, high = np.clip(bounds - predicted, -1.1 * reach, 1.1 * reach)[:, some]
        add_boxes(right, predicted[some] - half, predicted[some] + half, low, high, LIGHT_BLUE)
        plot(right, predicted[[0, 0]], [low[0], high[0]], LIGHT_BLUE, legend="95% interval")
    plot(right, [predicted.min(), predicted.max()], [0.0, 0.0], GREY, "dashed")
    plot(right, predicted, residuals, BLUE, "bullet")
    if outside.any():
        plot(left, observed[outside], predicted[outside], ORANGE, "bullet")
        plot(right, predicted[outside], residuals[outside], ORANGE, "bullet", "outside it")
    frame(right, predicted, [-reach, reach], above=0.05 if bounds is None else 0.28)
    return Panels(f"Cross validation of {figures.name}", [left, right], 2)
