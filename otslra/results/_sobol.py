"""Sensitivity indices of a result."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import FloatArray
from otslra.arguments._values import as_indices, as_integer
from otslra.display._indices import draw_indices
from otslra.display._study import Study
from otslra.display._summary import sensitivity
from otslra.results._core import ResultCore
from otslra.results._uncertainty import ROUNDING, as_level
from otslra.statistics._by_input import Estimate
from otslra.statistics._fold_bounds import fold_bounds
from otslra.statistics._interactions import largest_interactions
from otslra.tensor import _anova

_NEGLIGIBLE = 1e-12  # an interaction this small is not listed
_EFFORT = 5e9  # of a search for interactions: about a minute
_BLOCK_REMEDY = (
    "Ask for one input, or for whole blocks: getSobolGroupedIndex({0}) or getSobolGroupedTotalIndex({0})."
)


@stored("LowRankSobolIndices", lambda self: self._result, lambda kind, result: kind(result))
class LowRankSobolIndices:
    r"""Sobol' indices and Shapley effects of a low-rank metamodel.

    The methods that it shares with :class:`openturns.FunctionalChaosSobolIndices` take the same
    arguments. Print it for a table of the indices and of the largest interactions.

    Parameters
    ----------
    result : :class:`LowRankResult`
        The fit.

    Notes
    -----
    With :math:`m_r^{(k)}` the mean of factor :math:`k` of term :math:`r`, and :math:`c_{rs}^{(k)}` the
    covariance of two such factors, the variance that the set of inputs :math:`u` alone explains is

    .. math::

        V_u = \sum_{r, s} \alpha_r \alpha_s \prod_{k \in u} c_{rs}^{(k)}
        \prod_{k \notin u} m_r^{(k)} m_s^{(k)}, \qquad S_u = V_u / \operatorname{Var} u.

    All first-order and total indices together cost a time linear in the number of inputs.

    Inputs that are dependent, or that share a group of the basis, form a block (:meth:`getBlocks`). Sets of
    whole blocks have these closed forms. One input inside a block has the indices of [Kucherenko2012]_:

    .. math::

        S_i = \frac{\operatorname{Var} E[u \mid X_i]}{\operatorname{Var} u}, \qquad
        S_i^T = \frac{E \operatorname{Var}[u \mid X_{-i}]}{\operatorname{Var} u},

    which come from a repeatable sample of the metamodel; their intervals count its error. The first includes
    the effect of the inputs that move with :math:`X_i` and the second does not, so the first may be larger.

    The indices of a constant output are 0.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> distribution = ot.Normal([0.0, 0.0], ot.CovarianceMatrix([[1.0, 0.6], [0.6, 1.0]]))
    >>> X = distribution.getSample(40)
    >>> algo = otslra.SparseLowRankAlgorithm(X, ot.SymbolicFunction(["a", "b"], ["a + b"])(X), distribution)
    >>> algo.run()
    >>> sobol = otslra.LowRankSobolIndices(algo.getResult())
    >>> round(sobol.getSobolIndex(0), 2), round(sobol.getSobolTotalIndex(0), 2)
    (0.8, 0.2)
    """

    def __init__(self, result: Any) -> None:
        if not isinstance(result, ResultCore):
            raise TypeError(
                f"result must be a LowRankResult, not {type(result).__name__}: call run(), then getResult()."
            )
        self._result: Any = result
        self._statistics = result._statistics
        self._blocks = self._statistics.blocks
        self._by_input = result._by_input

    def getResult(self) -> Any:
        """Return the :class:`LowRankResult` that the indices come from."""
        return self._result

    def getBlocks(self) -> list[list[int]]:
        """Return the inputs of each block. With independent inputs and no group, each is alone."""
        return [list(block) for block in self._blocks.inputs]

    def _single(self, indices: Any, output: int, total: bool) -> float | None:
        """The index of one input or of one whole block; None for a set of several blocks."""
        inputs = as_indices(indices, "variableIndices", len(self._result._record.input_names))
        if len(inputs) == 1:
            return self._by_input.index(inputs[0], output, total)
        blocks = self._select(inputs)
        return float(self._by_input.of_blocks(output, total)[blocks[0]]) if len(blocks) == 1 else None

    def _of_set(self, indices: Any, output: Any, total: bool, quantity: Any) -> FloatArray:
        output = self._result._output(output)
        indices = as_indices(indices, "variableIndices", len(self._result._record.input_names))
        if (value := self._single(indices, output, total)) is not None:
            return np.array([value])
        return self._statistics.indices(output, quantity, self._select(indices))

    def _select(self, indices: Any) -> tuple[int, ...]:
        blocks = self._blocks.select(indices, "variableIndices", _BLOCK_REMEDY)
        if not blocks:
            raise ValueError("variableIndices is empty: give at least one input.")
        return blocks

    def getSobolIndex(self, variableIndices: Any, marginalIndex: int = 0) -> float:
        """Return the first-order index of an input, or the interaction index :math:`S_u` of a set.

        Parameters
        ----------
        variableIndices : int or sequence of int
            One input, or a set made of whole blocks.
        marginalIndex : int
            The output.
        """
        return float(self._of_set(variableIndices, marginalIndex, False, _anova.interaction)[0])

    def getSobolTotalIndex(self, variableIndices: Any, marginalIndex: int = 0) -> float:
        r"""Return the total index of an input, or of a set: :math:`\sum_{v \supseteq u} S_v`.

        Parameters
        ----------
        variableIndices : int or sequence of int
            One input, or a set made of whole blocks.
        marginalIndex : int
            The output.
        """
        return float(self._of_set(variableIndices, marginalIndex, True, _anova.interaction).max())

    def getSobolGroupedIndex(self, variableIndices: Any, marginalIndex: int = 0) -> float:
        r"""Return the closed index of a set of inputs: :math:`\sum_{v \subseteq u} S_v`.

        Parameters
        ----------
        variableIndices : int or sequence of int
            One input, or a set made of whole blocks.
        marginalIndex : int
            The output.
        """
        return float(self._of_set(variableIndices, marginalIndex, False, _anova.closed)[0])

    def getSobolGroupedTotalIndex(self, variableIndices: Any, marginalIndex: int = 0) -> float:
        r"""Return the total index of a set of inputs: :math:`\sum_{v \cap u \neq \emptyset} S_v`.

        Parameters
        ----------
        variableIndices : int or sequence of int
            One input, or a set made of whole blocks.
        marginalIndex : int
            The output.
        """
        inputs = as_indices(variableIndices, "variableIndices", len(self._result._record.input_names))
        total = float(self._of_set(inputs, marginalIndex, True, _anova.grouped_total)[0])
        return total if len(inputs) == 1 else max(total, self.getSobolGroupedIndex(inputs, marginalIndex))

    def getFirstOrderIndices(self, marginalIndex: int = 0) -> ot.Point:
        """Return the first-order index of each input.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return ot.Point(self._estimate("first", self._result._output(marginalIndex)).values.tolist())

    def getTotalOrderIndices(self, marginalIndex: int = 0) -> ot.Point:
        """Return the total index of each input.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return ot.Point(self._estimate("total", self._result._output(marginalIndex)).values.tolist())

    def getShapleyEffects(self, marginalIndex: int = 0) -> ot.Point:
        r"""Return each input's Shapley effect. They add up to 1, whether the inputs are dependent or not.

        It is the mean, over the orders of the inputs, of what knowing the input adds to the variance that is
        explained. With independent inputs that is :math:`\sum_{u \ni i} S_u / |u|`.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return ot.Point(self._by_input.shapley(self._result._output(marginalIndex)).values.tolist())

    def getBlockShapleyEffects(self, marginalIndex: int = 0) -> ot.Point:
        """Return the Shapley effect of each block of :meth:`getBlocks`, taken as one variable.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        output = self._result._output(marginalIndex)
        return ot.Point(self._statistics.indices(output, _anova.shapley).tolist())

    def _aggregated(self, total: bool) -> FloatArray:
        deviation = self._statistics.std
        if not deviation.any():
            return np.zeros(len(self._result._record.input_names))
        variances = (deviation / deviation.max()) ** 2
        indices = [self._by_input.indices(i, total).values for i in range(len(deviation))]
        return np.minimum(np.average(indices, axis=0, weights=variances), 1.0)

    def getAggregatedFirstOrderIndices(self) -> ot.Point:
        """Return the mean of the outputs' first-order indices, weighted by the outputs' variances."""
        return ot.Point(self._aggregated(total=False).tolist())

    def getAggregatedTotalOrderIndices(self) -> ot.Point:
        """Return the mean of the outputs' total indices, weighted by the outputs' variances."""
        return ot.Point(self._aggregated(total=True).tolist())

    def _estimate(self, kind: str, output: int) -> Estimate:
        """Each input's ``"first"``, ``"total"`` or ``"shapley"`` index."""
        by_input = self._by_input
        return by_input.shapley(output) if kind == "shapley" else by_input.indices(output, kind == "total")

    def _bounds(self, kind: str, output: int, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """Bounds on the simulator's indices of that kind, widened by the error of any sampling."""
        result, estimate = self._result, self._estimate(kind, output)
        if result._errors.available:
            bounds = estimate.values + result._intervals.indices(kind, output, estimate.values, level)
        else:
            result._validated()
            bounds = fold_bounds(result._record, output, estimate.values, level)
        slack = self._statistics.approximation_error(output)  # it can turn the angle of an index by this much
        slack *= slack + 2 * np.sqrt(estimate.values * (1 - estimate.values))
        low, high = np.clip(bounds + [[-1], [1]] * (estimate.margin(level) + slack + ROUNDING), 0.0, 1.0)
        return low, high

    def _interval(self, kind: str, index: Any, level: Any) -> ot.Interval:
        output = self._result._output(index)
        low, high = self._bounds(kind, output, as_level(level))
        return ot.Interval(low.tolist(), high.tolist())

    def getFirstOrderIndicesInterval(
        self, marginalIndex: int = 0, *, confidenceLevel: float = 0.95
    ) -> ot.Interval:
        """Return intervals for the first-order indices of the simulator.

        They come from draws of the posterior: see :doc:`/uncertainty`.

        Parameters
        ----------
        marginalIndex : int
            The output.
        confidenceLevel : float
            Between 0 and 1.

        Returns
        -------
        interval : :class:`openturns.Interval`
            With one component per input.
        """
        return self._interval("first", marginalIndex, confidenceLevel)

    def getTotalOrderIndicesInterval(
        self, marginalIndex: int = 0, *, confidenceLevel: float = 0.95
    ) -> ot.Interval:
        """Return intervals for the total indices, as :meth:`getFirstOrderIndicesInterval` does.

        Parameters
        ----------
        marginalIndex : int
            The output.
        confidenceLevel : float
            Between 0 and 1.
        """
        return self._interval("total", marginalIndex, confidenceLevel)

    def getShapleyEffectsInterval(
        self, marginalIndex: int = 0, *, confidenceLevel: float = 0.95
    ) -> ot.Interval:
        """Return intervals for the Shapley effects, as :meth:`getFirstOrderIndicesInterval` does.

        Parameters
        ----------
        marginalIndex : int
            The output.
        confidenceLevel : float
            Between 0 and 1.
        """
        return self._interval("shapley", marginalIndex, confidenceLevel)

    def getLargestInteractions(
        self, number: int = 10, marginalIndex: int = 0
    ) -> list[tuple[list[int], float]]:
        """Return the sets of inputs, of any size above one, with the largest interaction indices.

        Parameters
        ----------
        number : int
            How many at most. Indices below 1e-12 are left out.
        marginalIndex : int
            The output.

        Returns
        -------
        interactions : list of (list of int, float)
            Each set with its index, the largest first.
        """
        number, output = as_integer(number, "number", 1, 10_000), self._result._output(marginalIndex)
        found = largest_interactions(self._statistics, output, number, _NEGLIGIBLE, _EFFORT)
        if found is None:
            raise RuntimeError(
                "The interactions are too many and too alike to rank in a reasonable time. "
                "Give a smaller number, or ask for given sets with getSobolIndex."
            )
        return [(sorted(i for b in blocks for i in self._blocks.inputs[b]), value) for blocks, value in found]

    def draw(self, marginalIndex: int = 0) -> ot.Graph:
        """Draw the first-order and total indices of the 20 leading inputs, sorted, with their 95% intervals.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        study = Study(self._result, self)
        figures = study.outputs[self._result._output(marginalIndex)]
        return draw_indices(study, figures.name, figures.first, figures.total)

    def __repr__(self) -> str:
        return f"LowRankSobolIndices({self._result!r})"

    def __str__(self) -> str:
        return sensitivity(Study(self._result, self)).text()

    def _repr_html_(self) -> str:
        return sensitivity(Study(self._result, self)).html()
