"""What a result says of its own error."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._samples import as_array, to_sample
from otslra.arguments._values import as_real
from otslra.model._posterior import Posterior
from otslra.results._core import ResultCore
from otslra.statistics._errors import Errors
from otslra.statistics._intervals import moment_margins
from otslra.statistics._projections import Projections


def as_level(value: Any) -> float:
    if not 0 < as_real(value, "confidenceLevel") < 1:
        raise ValueError(f"confidenceLevel must lie strictly between 0 and 1, got {value}.")
    return float(value)


class Uncertainty(ResultCore):
    """The methods of ``LowRankResult`` that rest on its folds and on its posterior."""

    @cached_property
    def _errors(self) -> Errors:
        return Errors(self._record.posterior, self._record.distribution)

    @cached_property
    def _projections(self) -> Projections:
        self._posterior()
        return Projections(self._record, self._model, self._errors)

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
        r"""Return the best estimate of :math:`\sqrt{1 - Q^2}` under the inputs' law, for each output.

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

    def getMeanInterval(self, confidenceLevel: float = 0.95) -> ot.Interval:
        """Return an interval for the true model's mean, with one component per output.

        Parameters
        ----------
        confidenceLevel : float
            Between 0 and 1.
        """
        margin = moment_margins(self._record, self._statistics, self._projections, as_level(confidenceLevel))[
            0
        ]
        return ot.Interval(
            (self._statistics.mean - margin).tolist(), (self._statistics.mean + margin).tolist()
        )

    def getStandardDeviationInterval(self, confidenceLevel: float = 0.95) -> ot.Interval:
        """Return an interval for the true model's standard deviation, with one component per output.

        Parameters
        ----------
        confidenceLevel : float
            Between 0 and 1.
        """
        margin = moment_margins(self._record, self._statistics, self._projections, as_level(confidenceLevel))[
            1
        ]
        deviation = self._statistics.deviation
        high = np.hypot(deviation + margin, self._errors.overall.total)  # with what the metamodel lacks
        return ot.Interval(np.maximum(deviation - margin, 0.0).tolist(), high.tolist())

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
