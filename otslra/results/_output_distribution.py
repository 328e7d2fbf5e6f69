"""What a result says of its outputs' distribution, beyond the mean and the standard deviation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otslra.acquisition._rare import RAREST
from otslra.arguments._messages import listing, warn
from otslra.arguments._samples import to_sample
from otslra.arguments._values import as_boolean, as_real
from otslra.results._uncertainty import Uncertainty, as_level
from otslra.statistics._shape import Shape

_NOTABLE = 0.05  # a sampling error, over the moment or over 1, that calls for a warning


class OutputDistribution(Uncertainty):
    """The methods of ``LowRankResult`` that sample the metamodel."""

    @cached_property
    def _shape(self) -> Shape:
        return Shape(self._model, self._record.distribution)

    def computeQuantile(self, prob: Any, tail: bool = False) -> ot.Point | ot.Sample:
        """Return quantiles of each output of the metamodel.

        Parameters
        ----------
        prob : float or sequence of float
            Probabilities, at least 1e-12 away from 0 and from 1.
        tail : bool
            If True, they are the probabilities of exceeding the quantiles.

        Returns
        -------
        quantile : :class:`openturns.Point` or :class:`openturns.Sample`
            One value per output; for a sequence, one row per probability.

        Notes
        -----
        They come from 65536 weighted points, placed in the tail itself if its probability is below 1e-3.
        There the metamodel is usually beyond its runs: check with :meth:`computePredictionInterval`, or place
        runs with :class:`~otslra.LowRankReliabilityAlgorithm`.
        """
        single = np.ndim(prob) == 0
        levels = np.array(
            [as_real(each, "prob", RAREST, 1 - RAREST) for each in ([prob] if single else prob)]
        )
        found = self._shape.quantiles(levels, as_boolean(tail, "tail"))
        return ot.Point(found[0].tolist()) if single else to_sample(found, self._record.output_names)

    def computeQuantileInterval(self, probability: float, confidenceLevel: float = 0.95) -> ot.Interval:
        """Return an interval for a quantile of the simulator's mean response, with one component per output.

        Parameters
        ----------
        probability : float
            That of lying below the quantile, at least 1e-12 away from 0 and from 1.
        confidenceLevel : float
            Between 0 and 1.
        """
        probability, level = (
            as_real(probability, "probability", RAREST, 1 - RAREST),
            as_level(confidenceLevel),
        )
        outputs = range(len(self._record.output_names))
        margins = [self._intervals.quantile(self._shape, i, probability, level) for i in outputs]
        quantiles = self._shape.quantiles(np.array([probability]), False)
        return ot.Interval(*(quantiles + np.transpose(margins)).tolist())

    def getSkewness(self) -> ot.Point:
        """Return the skewness of each output of the metamodel, from 65536 points; NaN for a constant."""
        return self._moment(0, "skewness")

    def getKurtosis(self) -> ot.Point:
        """Return the kurtosis of each output of the metamodel, from 65536 points; 3 for a normal one."""
        return self._moment(1, "kurtosis")

    def _moment(self, row: int, name: str) -> ot.Point:
        values, errors = (each[row] for each in self._shape.moments)
        # Where even the variance comes from values too rare to sample, the sampling error tells nothing.
        beyond = [self._statistics.approximation_error(i) >= 1 for i in range(len(values))]
        if len(unsure := np.flatnonzero((errors > _NOTABLE * np.maximum(np.abs(values), 1.0)) | beyond)):
            names = listing(
                f"{self._record.output_names[i]} ({values[i]:.3g} +/- {errors[i]:.2g})" for i in unsure
            )
            warn(
                f"The {name} of {names} comes from a few rare points. It may be much larger, or infinite. "
                "Describe the tails with computeQuantile instead."
            )
        return ot.Point(values.tolist())
