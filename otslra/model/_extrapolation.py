"""How wrong a metamodel may be beyond its runs, where no held-out run can check it.

Two other continuations are as plausible as its own: to stay constant from the edge of the runs, and to go on
as the cubic that describes it just inside them. Its error is the geometric mean of its distances to the two.
That is large where it levels off and the simulator may not, and where it climbs on and the simulator may not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _calibration

_NODES = 5  # those of a cubic, and one to check it
_FARTHEST = 1e3  # spacings: an input that is the same in every run has no range to measure a step by


def extrapolation_error(
    function: Callable[[FloatArray], FloatArray],
    values: FloatArray,
    edge: FloatArray,
    steps: FloatArray,
    distances: FloatArray,
    slope_share: float,
) -> FloatArray:
    """Its size at the points ``edge + steps``, where the function has these ``values``.

    ``distances`` are the steps' lengths, in ranges of the runs. Points lie along the last axis but one.
    """
    counts = np.maximum(distances / _calibration.SPACING, 1e-100)  # spacings in each step
    nodes = np.concatenate([edge - j * steps / counts[..., None] for j in range(_NODES)], axis=-2)
    counts = np.minimum(counts, _FARTHEST)  # only now, so that the nodes stay among the runs
    differences = np.array(np.split(function(nodes), _NODES, axis=-1))
    factors: FloatArray = np.ones(counts.shape)
    terms = []
    for order in range(_NODES):  # Newton's backward formula
        terms.append(factors * differences[0])
        differences, factors = differences[:-1] - differences[1:], factors * (counts + order) / (order + 1)
    move = np.abs(values - terms[0]) * distances / (distances + _calibration.REACH)
    gap = np.abs(values - np.sum(terms[:-1], axis=0))
    gap *= gap / np.maximum(np.hypot(gap, _calibration.WARINESS * terms[-1]), 1e-300)
    return np.hypot(np.sqrt(move) * np.sqrt(gap), slope_share * move)
