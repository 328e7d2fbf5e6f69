"""The fit after a batch, with an error that holds for the distribution, and the graph of those errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import FloatArray
from otslra.algorithms._base import LowRankAlgorithm
from otslra.display._canvas import new_graph, nth_colour, plot
from otslra.results._result import LowRankResult

_FLOOR = 1e-16  # of a logarithmic axis


@stored("Assessment")
@dataclass(frozen=True)
class Assessment:
    """A fit of a sequential design."""

    result: LowRankResult
    runs: int  # how many it was given
    folds: int
    cautions: tuple[str, ...]  # the fit's warnings, which matter only if it turns out to be the last


def assess(algorithm: LowRankAlgorithm, name: str) -> Assessment:
    """Run the algorithm. Its held-out runs do not follow the distribution, so their errors are replaced."""
    cautions, fitted = tuple(algorithm._run()), algorithm.getResult()
    errors = None if fitted._record.errors is None else fitted._errors.relative
    result = LowRankResult(replace(fitted._record, algorithm=name, errors=errors))
    return Assessment(result, algorithm.getInputSample().getSize(), algorithm.getFoldsNumber(), cautions)


def draw_history(history: FloatArray, target: float) -> ot.Graph:
    """The error against the calls, which are the two columns of ``history``."""
    graph = new_graph("Error against calls", "calls of the model", "estimated error", "topright")
    calls, errors = history[:, 0], np.maximum(history[:, 1], _FLOOR)
    ends = [0.0, 1.05 * calls.max() + 1]
    plot(graph, calls, errors, nth_colour(0))
    plot(graph, calls, errors, nth_colour(0), "fcircle", "after each batch")
    if target > 0:
        plot(graph, ends, [target, target], nth_colour(1), "dashed", "target")
        errors = np.append(errors, target)
    graph.setBoundingBox(ot.Interval([ends[0], errors.min() / 4], [ends[1], errors.max() * 4]))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    return graph
