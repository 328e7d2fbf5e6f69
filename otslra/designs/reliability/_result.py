"""What a reliability study returns, and its graph."""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.designs.reliability._survey import Estimate
from otslra.display._canvas import new_graph, nth_colour, plot
from otslra.results._result import LowRankResult
from otslra.results._uncertainty import as_level

_DECADES = 2  # shown on each side of the last estimate, at most


class LowRankReliabilityResult:
    """A probability of failure, with its interval and the metamodel that gave it.

    It comes from :meth:`LowRankReliabilityAlgorithm.getResult`, and never changes. Print it for a summary.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> output = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x^3"), ot.RandomVector(ot.Normal()))
    >>> algo = otslra.LowRankReliabilityAlgorithm(ot.ThresholdEvent(output, ot.Less(), -27.0))
    >>> algo.run()
    >>> result = algo.getResult()
    >>> round(result.getGeneralisedReliabilityIndex(), 1), round(result.getMetaModel()([2.0])[0], 3)
    (3.0, 8.0)
    """

    def __init__(self, _estimate: Estimate, _fit: LowRankResult) -> None:
        self._estimate, self._fit = _estimate, _fit

    def getProbabilityEstimate(self) -> float:
        """Return the probability that the metamodel is in the event. If it is 0, read the interval."""
        return self._estimate.probability

    def getProbabilityInterval(self, confidenceLevel: float = 0.95) -> ot.Interval:
        """Return an interval for the true model's probability. It counts the fit's error and sampling's.

        Parameters
        ----------
        confidenceLevel : float
            Between 0 and 1. The ends are quantiles of 1000 draws, so they are coarse above 0.99.
        """
        return ot.Interval(*self._estimate.bounds(as_level(confidenceLevel)))

    def getGeneralisedReliabilityIndex(self) -> float:
        r"""Return :math:`-\Phi^{-1}(p)` for the estimate :math:`p`, to compare with FORM's index."""
        return float(-scipy.special.ndtri(self._estimate.probability))

    def getMetaModel(self) -> ot.Function:
        """Return the metamodel of the event's function. It is most accurate near the limit state."""
        return self._fit.getMetaModel()

    def getMetaModelResult(self) -> LowRankResult:
        """Return the :class:`~otslra.LowRankResult` of that metamodel, which holds the runs."""
        return self._fit

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def __repr__(self) -> str:
        low, high = self._estimate.bounds()
        return (
            f"{self.getClassName()}(probability={self._estimate.probability:.4g}, "
            f"interval=[{low:.4g}, {high:.4g}], runs={len(self._fit._record.x)})"
        )


def draw_convergence(history: FloatArray) -> ot.Graph:
    """``history`` has the runs, the estimates, and the intervals' ends in its columns."""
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
