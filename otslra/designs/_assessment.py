"""The fit after a batch, with an error that holds for the distribution, and the graph of those errors."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otslra._algorithm import LowRankAlgorithm
from otslra._arguments import OtslraWarning
from otslra._types import FloatArray
from otslra.results import _graphs
from otslra.results._result import LowRankResult

_FLOOR = 1e-16  # of a logarithmic axis


@dataclass(frozen=True)
class Assessment:
    result: LowRankResult
    runs: int  # how many it was given
    folds: int
    cautions: tuple[str, ...]  # the fit's warnings, which matter only if it turns out to be the last


def assess(algorithm: LowRankAlgorithm, name: str) -> Assessment:
    """Run the algorithm, and correct its cross-validation errors for the placing of the runs."""
    from otslra.designs._uncertainty import honest_errors

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OtslraWarning)
        algorithm.run()
    result = algorithm.getResult()
    record = replace(result._record, algorithm=name)
    if record.held_out is not None and record.errors is not None:
        absolute = honest_errors(record.distribution, record.x, record.y, record.held_out)
        # The runs' own spread is too wide for the distribution, and a wild metamodel's would hide its error.
        deviations = np.minimum(np.array(result.getStandardDeviation()), record.y.std(axis=0))
        relative = absolute / np.maximum(np.hypot(deviations, absolute), 1e-300)
        record = replace(record, errors=np.where(record.errors > 0, relative, 0.0))
    cautions = tuple(str(each.message) for each in caught if each.category is OtslraWarning)
    runs = algorithm.getInputSample().getSize()
    return Assessment(LowRankResult(record), runs, algorithm.getFoldsNumber(), cautions)


def draw_history(history: FloatArray, target: float) -> ot.Graph:
    """``history`` has the calls in one column and the errors in the other."""
    graph = _graphs._graph("Error against calls", "calls of the model", "estimated error", "topright")
    calls, errors = history[:, 0], np.maximum(history[:, 1], _FLOOR)
    ends = [0.0, 1.05 * calls.max() + 1]
    _graphs._plot(graph, calls, errors, _graphs._colour(0))
    _graphs._plot(graph, calls, errors, _graphs._colour(0), "fcircle", "after each batch")
    if target > 0:
        _graphs._plot(graph, ends, [target, target], _graphs._colour(1), "dashed", "target")
        errors = np.append(errors, target)
    graph.setBoundingBox(ot.Interval([ends[0], errors.min() / 4], [ends[1], errors.max() * 4]))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    return graph
