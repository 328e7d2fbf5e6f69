"""What a fit returns."""

from __future__ import annotations

import os
from typing import Any

import openturns as ot

from otslra._pickling import stored
from otslra.arguments._samples import to_sample
from otslra.arguments._values import as_index, as_indices
from otslra.model._record import Record
from otslra.results._deferred import Deferred
from otslra.results._exports import Exports
from otslra.results._function import LowRankFunction
from otslra.results._output_distribution import OutputDistribution
from otslra.results._views import Views
from otslra.storage import _pickles, _storage  # noqa: F401 (the first says how a record is pickled)


@stored("LowRankResult", lambda self: self._record, lambda kind, record: kind(record))
class LowRankResult(Views, OutputDistribution, Exports, Deferred, ot.MetaModelResult):
    r"""A fitted low-rank metamodel, with its moments, its error and its terms.

    It comes from an algorithm's ``getResult()`` or from :meth:`Load`, and never changes. Where a method
    concerns one output, its last argument is ``marginalIndex``, 0 by default. Print it for a summary.

    See Also
    --------
    LowRankSobolIndices

    Notes
    -----
    Each output is a weighted sum of products of one function per group of inputs,

    .. math:: u(x) = \sum_r \alpha_r \prod_k v_r^{(k)}(x_{G_k}),

    whose factors are expanded in orthonormal bases. With independent groups, its moments are

    .. math::

        E[u] = \sum_r \alpha_r \prod_k E[v_r^{(k)}], \qquad
        E[u^2] = \sum_{r, s} \alpha_r \alpha_s \prod_k E[v_r^{(k)} v_s^{(k)}].

    Groups that depend on each other are integrated together, by quadrature. An output that was fitted on
    another scale is a function of such a sum, and its moments come from a tensor train [Oseledets2010]_.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> distribution = ot.JointDistribution([ot.Uniform(0.0, 2.0)] * 2)
    >>> X = distribution.getSample(40)
    >>> algo = otslra.SparseLowRankAlgorithm(X, ot.SymbolicFunction(["a", "b"], ["a * b"])(X), distribution)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> round(result.getMean()[0], 3), round(result.getMetaModel()([0.5, 1.5])[0], 3)
    (1.0, 0.75)
    """

    def __init__(self, record: Record) -> None:
        if not isinstance(record, Record):
            raise TypeError(
                "A LowRankResult comes from an algorithm's getResult() or from LowRankResult.Load."
            )
        self._record = record
        self._defer()

    def _build(self) -> ot.MetaModelResult:
        return ot.MetaModelResult(self.getInputSample(), self.getOutputSample(), self.getMetaModel())

    def getMetaModel(self) -> ot.Function:
        """Return the metamodel, with its exact gradient and Hessian.

        Returns
        -------
        metamodel : :class:`openturns.Function`
            Outside the distribution's support it extrapolates: see :doc:`/bases`. Where it has no value,
            such as at a negative input of a basis in log x, it raises an error.
            Called from Python on a data frame, it matches the columns by name and takes labels. In any other
            sample a label is given by its code: see :meth:`getLabels`.
        """
        return LowRankFunction(self._model, self._reader)

    def getDistribution(self) -> ot.Distribution:
        """Return the inputs' distribution."""
        return ot.Distribution(self._record.distribution)

    def isDistributionInferred(self) -> bool:
        """Return whether the distribution was built from the sample, because none was given."""
        return self._record.inferred

    def getInputSample(self) -> ot.Sample:
        """Return the inputs of the runs, with codes for labels."""
        return to_sample(self._record.runs.x, self._record.input_names)

    def getOutputSample(self) -> ot.Sample:
        """Return the outputs of the runs, with NaN where a run failed for some outputs only."""
        return to_sample(self._record.runs.y, self._record.output_names)

    def getFailedRuns(self) -> ot.Indices:
        """Return the rows of the user's samples, from 0, that ``dropFailedRuns`` left out for some output."""
        return ot.Indices(self._record.runs.failed)

    def getLabels(self, inputIndex: int) -> list[str]:
        """Return the labels of a categorical input.

        Parameters
        ----------
        inputIndex : int
            The input.

        Returns
        -------
        labels : list of str
            A label's position is its code, which stands for it in samples and in the distribution.
            The list is empty for an input that holds numbers.
        """
        return list(self._reader.labels.get(as_index(inputIndex, "inputIndex", len(self._reader.names)), ()))

    def getMean(self) -> ot.Point:
        """Return the mean of each output of the metamodel.

        It is computed from the coefficients, as are the covariance and the Sobol' indices. That is exact
        unless the inputs are dependent or the output was fitted on another scale: see :doc:`/sensitivity`.
        :meth:`getMeanInterval` bounds the mean of the simulator itself.
        """
        return ot.Point(self._statistics.mean.tolist())

    def getStandardDeviation(self) -> ot.Point:
        """Return the standard deviation of each output of the metamodel."""
        return ot.Point(self._statistics.std.tolist())

    def getCovariance(self) -> ot.CovarianceMatrix:
        """Return the covariance of the outputs of the metamodel."""
        covariance = self._statistics.covariance
        return ot.CovarianceMatrix(len(covariance), ot.Point(covariance.ravel()))

    def getConditionalExpectation(self, indices: Any) -> ot.Function:
        """Return the mean of the outputs given some inputs.

        Parameters
        ----------
        indices : int or sequence of int
            The positions of those inputs. Of inputs that depend on each other, give all or none.

        Returns
        -------
        expectation : :class:`openturns.Function`
            A function of those inputs, in the order given.
        """
        inputs = as_indices(indices, "indices", len(self._record.input_names))
        if not inputs:
            raise ValueError("indices is empty: give at least one input, or call getMean().")
        blocks = self._statistics.blocks.select(inputs, "indices", "Condition on the inputs {} instead.")
        return LowRankFunction(self._statistics.conditional(inputs, blocks), self._reader.select(inputs))

    def getMarginal(self, indices: Any) -> LowRankResult:
        """Return the result of some outputs.

        Parameters
        ----------
        indices : int or sequence of int
            Those outputs.
        """
        record = self._record
        rows = list(as_indices(indices, "indices", len(record.output_names)))
        if not rows:
            raise ValueError("indices is empty: give at least one output.")
        return LowRankResult(record.marginal(rows))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which replaces an earlier one only once it is complete.

        Parameters
        ----------
        path : str or path
            No extension is added; ``.otslra`` is the usual one.
        """
        _storage.save(self._record, path)

    @staticmethod
    def Load(path: str | os.PathLike[str]) -> LowRankResult:
        """Read a file that :meth:`save` wrote. No code is run.

        Parameters
        ----------
        path : str or path
            The file.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, of a newer format, or unpacks to more megabytes than
            ``LowRankResult-MaximumFileSize`` in :class:`openturns.ResourceMap`.
        """
        return LowRankResult(_storage.load(path))

    def __repr__(self) -> str:
        runs, inputs = self._record.runs.x.shape
        outputs = len(self._record.output_names)
        return f"LowRankResult({self._record.algorithm}, runs={runs}, inputs={inputs}, outputs={outputs})"

    def _refuse(self, *arguments: Any) -> None:
        """Not available: the moments and indices would no longer be those of the metamodel.

        Parameters
        ----------
        *arguments
            Any raise a ``TypeError``.
        """
        raise TypeError(
            "A LowRankResult cannot be changed. Run the algorithm again, or use ot.MetaModelResult."
        )

    setMetaModel = setInputSample = setOutputSample = _refuse

    def __deepcopy__(self, memo: dict[int, Any]) -> LowRankResult:
        return type(self)(self._record)  # nothing ever changes a record
