"""Draws of the posterior as a function of OpenTURNS."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import FloatArray
from otslra.bases._categorical import CategoricalBasis
from otslra.model._record import Record

_STEP = 1e-4  # of central differences, over the runs' range


@stored("Realizations", lambda self: self._arguments, lambda kind, arguments: kind(*arguments))
class Realizations(ot.OpenTURNSPythonFunction):
    """``size`` plausible simulators of a record's only output. The seed makes them again after a pickle."""

    def __init__(self, record: Record, size: int, seed: int) -> None:
        super().__init__(len(record.input_names), size)
        self.setInputDescription(list(record.input_names))
        self.setOutputDescription([f"{record.output_names[0]}_{j}" for j in range(size)])
        self._arguments, self._record = (record, size, seed), record
        self._draws = record.posterior.draws(size, np.random.default_rng(seed))

    def __deepcopy__(self, memo: dict[int, Any]) -> Realizations:
        return self  # OpenTURNS copies a function freely, and nothing ever changes this one

    def _values(self, x: FloatArray) -> FloatArray:
        self._record.model(x)  # it names the input and the row where the metamodel has no value
        return np.ascontiguousarray(self._draws(x).T)

    def _exec(self, point: Any) -> list[float]:
        return self._values(np.array([point], dtype=float))[0].tolist()

    def _exec_sample(self, sample: Any) -> FloatArray:
        x = np.array(sample, dtype=float)
        return self._values(x) if len(x) else np.empty((0, self.getOutputDimension()))

    def _gradient(self, point: Any) -> list[Any]:
        """By differences, with steps that suit each input's unit. It is 0 along a category."""
        x, runs, basis = (
            np.array(point, dtype=float),
            self._record.runs.x,
            self._record.model.components[0][0],
        )
        steps = _STEP * np.ptp(runs, axis=0)
        for each, group in zip(basis._bases, basis._groups, strict=True):
            steps[list(group)] *= not isinstance(each, CategoricalBasis)
        # The metamodel has values between the runs and this point, but maybe none beyond.
        points = np.vstack([x + np.diag(steps), x - np.diag(steps)])
        points = np.clip(points, np.minimum(runs.min(axis=0), x), np.maximum(runs.max(axis=0), x))
        spans = np.subtract(*np.split(points, 2)).diagonal()
        return (np.subtract(*np.split(self._values(points), 2)) / np.where(spans, spans, 1)[:, None]).tolist()
