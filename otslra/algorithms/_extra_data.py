"""What may be known besides the values of the runs: their noise, their gradients, and cheaper runs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.algorithms._base import LowRankAlgorithm
from otslra.arguments._finding import Finding
from otslra.fitting._observations import Observations
from otslra.training import _checks, _extra_samples


class ExtraData(LowRankAlgorithm):
    """A mixin for an algorithm whose learner uses all of its ``Observations``."""

    _noise: FloatArray | None = None  # (rows, outputs)
    _gradients: FloatArray | None = None  # (rows, inputs, outputs)
    _cheap_samples: tuple[tuple[FloatArray, FloatArray], ...] = ()  # x has NaN for the inputs that it lacks

    def setNoise(self, variances: Any) -> None:
        """Give the known variance of each run's noise, such as that of a Monte Carlo estimate.

        Parameters
        ----------
        variances : sequence of float, or 2-d sequence of float
            One variance per run, in the output's units squared, or one column of them per output. None
            removes them: the noise is then learned from the runs.
        """
        noise = None
        if variances is not None:
            _checks.check_row_labels(self._row_labels, variances, "variances")
            noise = _extra_samples.read_noise(variances, self._y, self._output_names)
        self._noise = noise

    def setGradientSample(self, gradients: Any) -> None:
        """Give the gradients of the outputs at the runs, such as those of an adjoint solver.

        Parameters
        ----------
        gradients : array or data frame
            The derivatives with respect to the inputs as they are in `inputSample`, of shape (runs, inputs)
            for one output, or (runs, inputs, outputs). NaN stands for one that is not known. A data frame's
            columns are matched to the inputs by name, and may lack some. None removes the gradients.
        """
        array = None
        if gradients is not None:
            _checks.check_row_labels(self._row_labels, gradients, "gradients")
            array = _extra_samples.read_gradients(gradients, self._columns, *self._y.shape)
        self._gradients = array

    def addLowFidelitySample(self, inputSample: Any, outputSample: Any) -> None:
        """Add the runs of a cheaper model of the same outputs, such as a coarser mesh.

        Call it once for each such model. The metamodel, its errors and its intervals remain those of the
        costly model.

        Parameters
        ----------
        inputSample : 2-d sequence of float
            The points, which need not be those of the costly runs. A data frame's columns are matched by
            name, and may lack the inputs that the cheaper model does not have.
        outputSample : 2-d sequence of float
            Its outputs, one row per point. With several outputs, a data frame's columns are matched by name,
            and may lack some. Failed runs are refused, unless `dropFailedRuns` was given.
        """
        x = _extra_samples.read_cheap_inputs(inputSample, self._columns, self._x)
        y = _extra_samples.read_cheap_outputs(outputSample, len(x), self._output_names, self._drops_failures)
        _checks.check_row_labels(_checks.row_labels(inputSample), outputSample, "outputSample")
        self._cheap_samples = (*self._cheap_samples, (x, y))

    def _observations(self, rows: IntArray, points: FloatArray) -> tuple[Observations, list[Finding]]:
        observations, findings = super()._observations(rows, points)
        noise, gradients = (None if each is None else each[rows] for each in (self._noise, self._gradients))
        if gradients is not None:
            gradients[:, self._columns.categorical] = np.nan
            gradients = None if np.isnan(gradients).all() else gradients
        cheap = []
        for number, (x, y) in enumerate(self._cheap_samples):
            model, left_out = _extra_samples.cheap_model(
                number, x, y, self._distribution, self._columns, self._inferred
            )
            cheap.append(model)
            findings += left_out
        return replace(observations, noise=noise, gradients=gradients, cheap=tuple(cheap)), findings
