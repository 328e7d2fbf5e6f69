"""What a result says of its own error."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._finding import Finding
from otslra.arguments._samples import as_array, to_sample
from otslra.arguments._values import as_integer, as_real
from otslra.diagnostics._review import review
from otslra.model._posterior import Posterior
from otslra.results._core import ResultCore
from otslra.results._realizations import Realizations
from otslra.statistics._intervals import Intervals

_MOST_REALIZATIONS = 100_000
ROUNDING = 1e-10  # in a statistic itself, which is all that is left when a fit is exact


def as_level(value: Any) -> float:
    if not 0 < as_real(value, "confidenceLevel") < 1:
        raise ValueError(f"confidenceLevel must lie strictly between 0 and 1, got {value}.")
    return float(value)


class Uncertainty(ResultCore):
    """The methods of ``LowRankResult`` that rest on its folds and on its posterior."""

    @cached_property
    def _intervals(self) -> Intervals:
        self._posterior()
        return Intervals(self._record, self._errors, self._by_input)

    @cached_property
    def _findings(self) -> tuple[Finding, ...]:
        """What the run warned of. A result that does not hold it is reviewed anew."""
        stored = self._record.findings
        return tuple(review(self._record, self._model, self._errors)) if stored is None else stored

    def _posterior(self) -> Posterior:
        if not self._errors.available:
            raise RuntimeError(
                "This result has no posterior: it was stored by an earlier release of otslra, or its fit was "
                "stopped before it began. Fit its runs again: otslra.SparseLowRankAlgorithm("
                "result.getInputSample(), result.getOutputSample(), result.getDistribution())."
            )
        return self._record.posterior

    def _points(self, sample: Any) -> FloatArray:
        x = as_array(self._reader(sample), "sample", len(self._record.input_names))
        self._model(x)  # it names the input and the row where the metamodel has no value
        return x

    def getErrorEstimate(self) -> ot.Point:
        r"""Return the best estimate of :math:`\sqrt{1 - Q^2}` under the distribution, for each output.

        It is the posterior's error, calibrated on the held-out runs. Unlike :meth:`getCrossValidationError`
        it counts the regions that no run reached, such as the tails. See :doc:`/uncertainty`.
        """
        self._posterior()
        return ot.Point(self._errors.relative.tolist())

    def computePredictionVariance(self, sample: Any) -> ot.Sample:
        """Return the variance of a new run about the metamodel, noise included.

        Parameters
        ----------
        sample : 2-d sequence of float
            The points, one per row.

        Returns
        -------
        variance : :class:`openturns.Sample`
            One row per point and one column per output.
        """
        return to_sample(self._posterior().std(self._points(sample)) ** 2, self._record.output_names)

    def computeNoiseVariance(self, sample: Any) -> ot.Sample:
        """Return the variance of repeated runs at each point.

        Parameters
        ----------
        sample : 2-d sequence of float
            The points, one per row.

        Returns
        -------
        variance : :class:`openturns.Sample`
            One row per point and one column per output.

        Notes
        -----
        Without replicates, detail that is too fine for the runs to show looks like noise, and counts here.
        """
        return to_sample(self._posterior().noise_std(self._points(sample)) ** 2, self._record.output_names)

    def computePredictionCovariance(self, sample: Any, marginalIndex: int = 0) -> ot.CovarianceMatrix:
        """Return the covariance of the metamodel's error between some points, without the noise.

        Its diagonal and :meth:`computeNoiseVariance` add up to :meth:`computePredictionVariance`.

        Parameters
        ----------
        sample : 2-d sequence of float
            The points, one per row.
        marginalIndex : int
            The output.

        Returns
        -------
        covariance : :class:`openturns.CovarianceMatrix`
            One row and one column per point.
        """
        matrix = self._posterior().covariance(self._points(sample), self._output(marginalIndex))
        return ot.CovarianceMatrix(len(matrix), ot.Point(matrix.ravel()))

    def getRealizations(self, size: int, marginalIndex: int = 0) -> ot.Function:
        """Return simulators that the runs leave plausible, without their noise.

        Repeat any study on each of them: the scatter of its answers is due to the metamodel's error.

        Parameters
        ----------
        size : int
            How many. Evaluating a few hundred at a point takes about as long as evaluating one.
        marginalIndex : int
            The output.

        Returns
        -------
        realizations : :class:`openturns.Function`
            With ``size`` outputs: ``getMarginal(j)`` is one simulator. They are drawn from
            :class:`openturns.RandomGenerator`, and then stay the same at every evaluation.
        """
        size, output = as_integer(size, "size", 1, _MOST_REALIZATIONS), self._output(marginalIndex)
        self._posterior()
        seed = int(ot.RandomGenerator.IntegerGenerate(2**31))
        return ot.Function(Realizations(self._record.marginal([output]), size, seed))

    def computePredictionInterval(
        self, sample: Any, confidenceLevel: float = 0.95
    ) -> tuple[ot.Sample, ot.Sample]:
        """Return bounds for a new run. They are skewed if the output was fitted on another scale.

        Parameters
        ----------
        sample : 2-d sequence of float
            The points, one per row.
        confidenceLevel : float
            The share of new runs that the bounds should hold, between 0 and 1.

        Returns
        -------
        lower, upper : :class:`openturns.Sample`
            One row per point and one column per output.
        """
        lower, upper = self._posterior().interval(self._points(sample), as_level(confidenceLevel))
        return to_sample(lower, self._record.output_names), to_sample(upper, self._record.output_names)

    def _moment_bounds(self, moment: int, level: Any) -> FloatArray:
        """The lower bounds on each output's mean (0) or standard deviation (1), then the upper."""
        level, statistics, outputs = as_level(level), self._statistics, range(len(self._record.output_names))
        margins = np.transpose([self._intervals.moments(i, level)[:, moment] for i in outputs])
        slack = np.array([statistics.approximation_error(i) + ROUNDING for i in outputs]) * statistics.std
        return (statistics.mean, statistics.std)[moment] + [[-1], [1]] * np.hypot(margins, slack)

    def getMeanInterval(self, confidenceLevel: float = 0.95) -> ot.Interval:
        """Return an interval for the simulator's mean, with one component per output.

        Parameters
        ----------
        confidenceLevel : float
            Between 0 and 1.
        """
        return ot.Interval(*self._moment_bounds(0, confidenceLevel).tolist())

    def getStandardDeviationInterval(self, confidenceLevel: float = 0.95) -> ot.Interval:
        """Return an interval for the simulator's standard deviation, with one component per output.

        Parameters
        ----------
        confidenceLevel : float
            Between 0 and 1.

        Notes
        -----
        The upper bound counts the noise, and the lower one does not. So the interval holds the standard
        deviation of the mean response, and that of the runs.
        """
        low, high = self._moment_bounds(1, confidenceLevel)
        low = np.maximum(low, 0.0) * np.sqrt(1 - self._errors.undrawn)
        return ot.Interval(low.tolist(), np.hypot(high, self._errors.noise_std).tolist())

    @cached_property
    def _suspects(self) -> list[int]:
        from otslra.diagnostics._suspects import suspect_rows  # it imports scipy.linalg, which is slow

        return suspect_rows(self._record, self._model)

    def getSuspectRuns(self) -> ot.Indices:
        """Return the rows of the samples, from 0, that the other runs contradict.

        They may have diverged, or hold a fill value such as -999. They were fitted like the others.
        """
        return ot.Indices(self._suspects)

    def getCrossValidationError(self) -> ot.Point:
        r"""Return :math:`\sqrt{1 - Q^2}` for each output, from runs that the fit did not see.

        Raises
        ------
        RuntimeError
            If cross validation was skipped.
        """
        return ot.Point(self._validated()[1].tolist())

    def getCrossValidationPredictions(self) -> ot.Sample:
        """Return each run's outputs as predicted by the fit of the fold that left it out."""
        return to_sample(self._validated()[0], self._record.output_names)

    def computeNextPoints(self, size: int, pendingSample: Any = None) -> ot.Sample:
        """Return the points where new runs would most reduce the outputs' uncertainty, the best first.

        Parameters
        ----------
        size : int
            How many, at most 1000. Only a discrete distribution that has no more points gives fewer.
        pendingSample : 2-d sequence of float, optional
            Points that are still running, or that failed. They count as explored.

        Notes
        -----
        The candidates are drawn from :class:`openturns.RandomGenerator`. See :doc:`/designs`.
        """
        from otslra.results._next_points import propose  # it loads the default's fit, which is slow to import

        return propose(self._record, size, pendingSample)
