"""What every part of a result relies on."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._tables import Columns
from otslra.arguments._values import as_index
from otslra.model._model import Model
from otslra.model._record import Record
from otslra.statistics._by_input import ByInput
from otslra.statistics._errors import Errors
from otslra.statistics._statistics import Statistics


class ResultCore:
    """A record, and what is derived from it on demand."""

    _record: Record

    @property
    def _model(self) -> Model:
        return self._record.model

    @cached_property
    def _errors(self) -> Errors:
        return Errors(self._record)

    @cached_property
    def _statistics(self) -> Statistics:
        record, errors = self._record, self._errors

        def relative() -> FloatArray:
            return errors.relative if errors.available else np.zeros(len(record.output_names))

        return Statistics(self._model, record.distribution, relative, record.inferred)

    @cached_property
    def _by_input(self) -> ByInput:
        errors = self._record.errors
        error = 0.0 if errors is None else np.nan_to_num(errors).min()
        if self._record.inferred:
            error = max(error, len(self._record.runs.x) ** -0.5)
        return ByInput(self._statistics, self._record.distribution, error)

    @property
    def _reader(self) -> Columns:
        """Turns a data frame of inputs into an array, by its names and labels. Other points pass through."""
        return self._record.runs.columns

    def _output(self, index: Any) -> int:
        return as_index(index, "marginalIndex", len(self._record.output_names))

    def _validated(self) -> tuple[FloatArray, FloatArray]:
        """The held-out predictions and their errors."""
        if self._record.held_out is None or self._record.errors is None:
            raise RuntimeError(
                "No error estimate is available: cross validation was skipped or stopped. Run the algorithm "
                "to its end with setFoldsNumber(k), k >= 2, or validate the metamodel on other runs."
            )
        return self._record.held_out, self._record.errors
