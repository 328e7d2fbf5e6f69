"""The interface of the low-rank fit that OpenTURNS removed in version 1.21."""

import re
from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra.algorithms._base import stored_algorithm
from otslra.algorithms._greedy import GreedyRankOneAlgorithm
from otslra.arguments._values import as_distribution, as_integer, as_real
from otslra.bases._basis import Basis
from otslra.bases._function import FAMILIES, FunctionBasis
from otslra.bases._polynomial import polynomial_basis
from otslra.distributions._structure import class_name, marginals
from otslra.results._result import LowRankResult
from otslra.results._tensor import LowRankTensor, _as_model, _from_model


@stored_algorithm
class TensorApproximationAlgorithm(GreedyRankOneAlgorithm):
    """The class that OpenTURNS had from 1.9 to 1.20, so that its scripts run once their import is changed.

    New code should use :class:`~otslra.SparseLowRankAlgorithm`.

    Parameters
    ----------
    inputSample, outputSample : 2-d sequence of float
        The runs.
    distribution : :class:`openturns.Distribution`
        The inputs' distribution.
    functionFactory : :class:`openturns.OrthogonalProductFunctionFactory`
        One family per input: polynomials, Fourier series or Haar wavelets.
    nk : sequence of int
        The number of functions of each input.
    maxRank : int, optional
        The number of greedy steps, 1 by default.

    Notes
    -----
    This is a :class:`~otslra.GreedyRankOneAlgorithm` with an imposed rank and no folds, so its factors
    are sparse and refitted together. Its result is a :class:`~otslra.LowRankResult` that also has
    ``getResiduals()`` and ``getRelativeErrors()``. Its tensors also have ``getDegrees()``, and their
    ``getCoefficients(term, 0)`` includes the term's weight.

    Polynomials are orthonormal for the input's own distribution. Where the family has another measure, the
    removed class composed it with an isoprobabilistic transformation; this one does not, so there is no
    composed metamodel and the coefficients differ.

    Examples
    --------
    >>> import openturns as ot
    >>> from otslra import TensorApproximationAlgorithm
    >>> distribution = ot.JointDistribution([ot.Uniform()] * 2)
    >>> x = distribution.getSample(50)
    >>> y = ot.SymbolicFunction(["a", "b"], ["(1 + a) * b^2"])(x)
    >>> family = ot.OrthogonalUniVariatePolynomialFunctionFactory(ot.LegendreFactory())
    >>> factory = ot.OrthogonalProductFunctionFactory([family] * 2)
    >>> algorithm = TensorApproximationAlgorithm(x, y, distribution, factory, [4, 4])
    >>> algorithm.run()
    >>> algorithm.getResult().getRelativeErrors()[0] < 1e-20
    True
    """

    def __init__(
        self,
        inputSample: Any,
        outputSample: Any,
        distribution: Any,
        functionFactory: Any,
        nk: Any,
        maxRank: int = 1,
    ):
        distributions = marginals(as_distribution(distribution, "distribution"))
        super().__init__(inputSample, outputSample, distribution, _bases(functionFactory, nk, distributions))
        self.setRank(as_integer(maxRank, "maxRank", 1))
        self.setFoldsNumber(0)
        self.setMaximumIterationNumber(100)
        self._radius_error = 1e-5

    def getResult(self) -> LowRankResult:
        """The result of the last run."""
        return _Result(super().getResult()._record)

    def getMaximumAlternatingLeastSquaresIteration(self) -> int:
        """The same as ``getMaximumIterationNumber``."""
        return self.getMaximumIterationNumber()

    def setMaximumAlternatingLeastSquaresIteration(
        self, maximumAlternatingLeastSquaresIteration: int
    ) -> None:
        """The same as ``setMaximumIterationNumber``. The default is 100.

        Parameters
        ----------
        maximumAlternatingLeastSquaresIteration : int
            The most sweeps over the inputs for one term.
        """
        self.setMaximumIterationNumber(maximumAlternatingLeastSquaresIteration)

    def getMaximumRadiusError(self) -> float:
        """The value last set."""
        return self._radius_error

    def setMaximumRadiusError(self, maximumRadiusError: float) -> None:
        """Accepted without effect: sweeps stop when their error stagnates, not their term's norm.

        Parameters
        ----------
        maximumRadiusError : float
            Not negative.
        """
        self._radius_error = as_real(maximumRadiusError, "maximumRadiusError", 0.0)

    def getMaximumResidualError(self) -> float:
        """The same as ``getTolerance``."""
        return self.getTolerance()

    def setMaximumResidualError(self, maximumResidualError: float) -> None:
        """The same as ``setTolerance``: a relative error, 1e-12 by default.

        Parameters
        ----------
        maximumResidualError : float
            The error at which the fit stops.
        """
        self.setTolerance(maximumResidualError)


@stored("TensorApproximationResult", lambda self: self._record, lambda kind, record: kind(record))
class _Result(LowRankResult):
    """A result with the removed class's methods."""

    def _squared_errors(self) -> Any:
        runs = self._record.runs
        return ((np.array(self.getMetaModel()(runs.x)) - runs.y) ** 2).mean(axis=0)

    def getResiduals(self) -> ot.Point:
        """Return each output's residual norm at the runs, divided by their number."""
        return ot.Point(np.sqrt(self._squared_errors() / len(self._record.runs.y)))

    def getRelativeErrors(self) -> ot.Point:
        """Return each output's mean squared residual at the runs over its variance; 0 for a constant."""
        variance = (self._record.runs.y - self._record.runs.y[0]).var(axis=0, ddof=1)
        return ot.Point(self._squared_errors() / np.where(variance > 0.0, variance, np.inf))

    def getTensor(self, marginalIndex: int = 0) -> LowRankTensor:
        """Return one output's terms.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return _Tensor(*self._tensor(marginalIndex))

    def __deepcopy__(self, memo: dict[int, Any]) -> LowRankResult:
        return _Result(self._record)


@stored("TensorApproximationTensor", _as_model, _from_model)
class _Tensor(LowRankTensor):
    """The removed class's view: the function is the plain sum of all the terms' products."""

    def getRank(self) -> int:
        """Return the number of terms, a constant one included."""
        return self.getTermsNumber()

    def getDegrees(self) -> ot.Indices:
        """Return the number of functions of each input."""
        return ot.Indices([factor.shape[1] for factor in self._tensor.factors])

    def getCoefficients(self, term: int, group: int) -> ot.Point:
        """Return one factor's coefficients. The first input's include the term's weight.

        Parameters
        ----------
        term : int
            From 0 to ``getRank() - 1``.
        group : int
            The input.
        """
        coefficients = super().getCoefficients(term, group)
        return coefficients if group else coefficients * float(self._tensor.weights[term])


def _bases(factory: Any, sizes: Any, distributions: list[ot.Distribution]) -> list[Basis]:
    if not hasattr(factory, "getFunctionFamilyCollection"):
        raise TypeError(
            f"functionFactory must be an ot.OrthogonalProductFunctionFactory, not a {type(factory).__name__}."
        )
    if not hasattr(sizes, "__len__"):
        raise TypeError(f"nk must be a list with one size per input, not a {type(sizes).__name__}.")
    # OpenTURNS 1.25 cannot hand the families themselves to Python, but it prints their classes.
    families = re.findall(r"UniVariateFunctionFamily implementation=class=(\w+)", repr(factory))
    if not len(families) == len(sizes) == len(distributions):
        raise ValueError(
            f"functionFactory has {len(families)} families and nk {len(sizes)} sizes for the "
            f"{len(distributions)} inputs of distribution: give one of each per input."
        )
    measures = marginals(factory.getMeasure())
    return [
        _basis(families[k], measures[k], as_integer(sizes[k], f"nk[{k}]", 1), marginal)
        for k, marginal in enumerate(distributions)
    ]


def _basis(family: str, measure: ot.Distribution, size: int, marginal: ot.Distribution) -> Basis:
    if family in FAMILIES:
        return FunctionBasis(getattr(ot, family)(), size)
    if class_name(measure) == class_name(marginal):
        # The family's polynomials are in x itself, where otslra might prefer log x or asinh x.
        try:
            basis = polynomial_basis(marginal, size - 1, "identity")
        except ValueError:
            basis = None
        if basis is not None and basis.getSize() == size:
            return basis
    return polynomial_basis(marginal, size - 1)
