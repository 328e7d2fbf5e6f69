"""What a reliability study returns."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
import scipy

from otslra._pickling import stored
from otslra._utils._types import FloatArray
from otslra.arguments._samples import to_sample
from otslra.arguments._values import as_integer
from otslra.designs.reliability._estimate import Estimate
from otslra.designs.reliability._event import Mode, System, system_margin
from otslra.designs.reliability._graphs import draw_limit_state
from otslra.results._result import LowRankResult
from otslra.results._uncertainty import as_level


def _state(result: LowRankReliabilityResult) -> dict[str, Any]:
    system = result._system and ([tuple(mode) for mode in result._system.modes], result._system.tree)
    return {**vars(result), "_estimate": tuple(result._estimate), "_system": system}


def _build(kind: Any, state: dict[str, Any]) -> LowRankReliabilityResult:
    self, system = kind.__new__(kind), state["_system"]
    system = system and System([], None, [Mode(*mode) for mode in system[0]], system[1])
    vars(self).update(state, _estimate=Estimate(*state["_estimate"]), _system=system)
    return self


@stored("LowRankReliabilityResult", _state, _build)
class LowRankReliabilityResult:
    """A probability of failure, with its interval, its design points and the metamodels that gave it.

    It comes from :meth:`LowRankReliabilityAlgorithm.getResult`, and never changes. Print it for a summary.

    Notes
    -----
    A *mode* is one comparison of an output with a threshold. Modes are numbered as they first appear in the
    event. A *region* is the part of the event that is nearest to one design point, in the standard space.
    Regions are numbered from the most probable. The standard space is that of Rosenblatt's transformation.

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
    >>> round(result.getPhysicalSpaceDesignPoint()[0], 2)
    -3.0
    """

    def __init__(
        self,
        _estimate: Estimate,
        _fits: list[LowRankResult],
        _metamodels: list[ot.Function | None],  # None where it is the fit's
        _system: System | None = None,
        _runs: tuple[FloatArray, FloatArray] | None = None,  # the points, and the output of each mode or NaN
        _regions: dict[str, FloatArray] | None = None,
    ) -> None:
        self._estimate, self._fits, self._metamodels = _estimate, _fits, _metamodels
        self._system, self._runs, self._regions = _system, _runs, _regions

    def __setstate__(self, state: dict[str, Any]) -> None:  # of a pickle that has one fit and no regions
        LowRankReliabilityResult.__init__(self, state["_estimate"], [state["_fit"]], [None])

    def getProbabilityEstimate(self) -> float:
        """Return the estimate of the event's probability.

        Notes
        -----
        It is the median of the probabilities that the runs leave plausible. If it is 0, no failure was found,
        and :meth:`getProbabilityInterval` gives an upper bound.
        """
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

    def getRegionShares(self) -> ot.Point:
        """Return each region's share of the probability. Regions of less than 1% join their neighbours."""
        return ot.Point(self._found("shares"))

    def getModeShares(self) -> ot.PointWithDescription:
        """Return the probability that each mode fails, given the event. Several can fail at once."""
        shares = self._found("modes")
        return _described(shares, [mode.name for mode in self._modes()])

    def getStandardSpaceDesignPoint(self, regionIndex: int = 0) -> ot.Point:
        """Return the point of a region's limit state that is nearest to the origin of the standard space.

        Parameters
        ----------
        regionIndex : int
            The region, 0 for the most probable.
        """
        return ot.Point(self._of_region("standard", regionIndex))

    def getPhysicalSpaceDesignPoint(self, regionIndex: int = 0) -> ot.PointWithDescription:
        """Return the inputs at a region's design point: its most likely point of failure.

        Parameters
        ----------
        regionIndex : int
            The region, 0 for the most probable.
        """
        return _described(self._of_region("physical", regionIndex), self._names())

    def getHasoferReliabilityIndex(self, regionIndex: int = 0) -> float:
        """Return the distance from the origin of the standard space to a region's design point.

        Parameters
        ----------
        regionIndex : int
            The region, 0 for the most probable.
        """
        return float(np.linalg.norm(self._of_region("standard", regionIndex)))

    def getImportanceFactors(self, regionIndex: int | None = None) -> ot.PointWithDescription:
        """Return the squared direction cosines of a design point in the standard space. Their sum is 1.

        Parameters
        ----------
        regionIndex : int, optional
            The region. By default the factors of all regions are averaged, each with its share.

        Notes
        -----
        With dependent inputs they depend on the inputs' order, as FORM's classical factors do.
        """
        squares = np.maximum(self._found("standard") ** 2, 1e-300)
        factors = squares / squares.sum(axis=1, keepdims=True)
        if regionIndex is None:
            return _described(self._found("shares") @ factors, self._names())
        return _described(factors[as_integer(regionIndex, "regionIndex", 0, len(factors) - 1)], self._names())

    def drawImportanceFactors(self) -> ot.Graph:
        """Draw the importance factors of the whole event."""
        factors = self.getImportanceFactors()
        return ot.SobolIndicesAlgorithm.DrawImportanceFactors(factors, "Importance factors")

    def drawLimitState(self, firstInput: int | None = None, secondInput: int | None = None) -> ot.Graph:
        """Draw the runs, the design points and the metamodel's limit state against two inputs.

        Parameters
        ----------
        firstInput, secondInput : int, optional
            By default, the inputs with the largest importance factors. The others are held at the first
            design point, so a run may appear on the wrong side of the curve.
        """
        modes, names = self._modes(), self._names()
        assert self._system and self._runs
        (x, y), tree = self._runs, self._system.tree
        given = {"firstInput": firstInput, "secondInput": secondInput}
        pair = [k if k is None else as_integer(k, name, 0, len(names) - 1) for name, k in given.items()]
        order = np.argsort(self.getImportanceFactors())[::-1] if self._regions else range(len(names))
        spare = sorted([int(k) for k in order if k not in pair][: pair.count(None)])
        if len({*pair, *spare} - {None}) < 2:
            raise ValueError(
                "A limit state is drawn against two different inputs. For one, use getMetaModel()."
            )
        units = np.fmax(np.nanmax(y, axis=0) - np.nanmin(y, axis=0), 1e-300)

        def margin(points: FloatArray) -> FloatArray:
            outputs = [np.ravel(self.getMetaModel(k)(to_sample(points))) for k in range(len(modes))]
            parts = zip(modes, outputs, units, strict=True)
            return system_margin(tree, [mode.sign * (v - mode.threshold) / unit for mode, v, unit in parts])

        fails = (
            system_margin(tree, [np.where(mode.fails(y[:, k]), 0.0, 1.0) for k, mode in enumerate(modes)])
            <= 0
        )
        points = self._regions["physical"] if self._regions else x[:0]
        return draw_limit_state(
            margin, x, fails, points, [spare.pop(0) if k is None else k for k in pair], names
        )

    def getMetaModel(self, modeIndex: int = 0) -> ot.Function:
        """Return the metamodel of a mode's output that gave the probability. It holds near the limit state.

        Parameters
        ----------
        modeIndex : int
            The mode, in a system event.

        Notes
        -----
        Where the model's output is clipped, the metamodel is not. If the output jumps, the metamodel may only
        tell on which side of the threshold it is.
        """
        fit = self.getMetaModelResult(modeIndex)
        function = self._metamodels[modeIndex]
        return fit.getMetaModel() if function is None else ot.Function(function)

    def getMetaModelResult(self, modeIndex: int = 0) -> LowRankResult:
        """Return the :class:`~otslra.LowRankResult` of the default fit to a mode's runs.

        Parameters
        ----------
        modeIndex : int
            The mode, in a system event.

        Notes
        -----
        Runs whose output is clipped are left out. If the output has a kink or a jump, the probability may
        come from kriging instead of this fit: :meth:`getMetaModel` always gives the metamodel that was used.
        """
        return self._fits[as_integer(modeIndex, "modeIndex", 0, len(self._fits) - 1)]

    def _modes(self) -> list[Mode]:
        if self._system is None:
            raise RuntimeError("An earlier release made this result without design points. Call run() again.")
        return self._system.modes

    def _names(self) -> list[str]:
        return list(self._fits[0]._record.input_names)

    def _found(self, key: str) -> FloatArray:
        if self._modes() and self._regions is not None:
            return self._regions[key]
        raise RuntimeError(
            "The metamodel has no limit state, so no design point. Read getProbabilityInterval()."
        )

    def _of_region(self, key: str, index: Any) -> FloatArray:
        rows = self._found(key)
        return rows[as_integer(index, "regionIndex", 0, len(rows) - 1)]

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def __repr__(self) -> str:
        low, high = self._estimate.bounds()
        runs = len(self._runs[0] if self._runs else self._fits[0]._record.runs.x)
        return (
            f"{self.getClassName()}(probability={self._estimate.probability:.4g}, "
            f"interval=[{low:.4g}, {high:.4g}], runs={runs})"
        )


def _described(values: FloatArray, names: list[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values.tolist()))
    point.setDescription(names)
    return point
