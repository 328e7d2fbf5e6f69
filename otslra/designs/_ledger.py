"""Every point that the model was given, with what came back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._samples import as_array, column_names
from otslra.designs._rows import read_rows
from otslra.diagnostics._plausibility import check_inputs
from otslra.distributions._structure import marginals
from otslra.training import _checks


@dataclass(frozen=True)
class Ledger:
    """A failed run has NaN for outputs. A ledger is replaced whole, so no interruption can split it."""

    x: FloatArray
    y: FloatArray  # with no column until the number of outputs is known
    input_names: tuple[str, ...]
    output_names: tuple[str, ...] | None = None
    given: int = 0  # the first rows came from the user, and cost no call
    abandoned: int = 0  # calls that the user interrupted: they have no row, since they did not fail

    @classmethod
    def empty(cls, model: Any, distribution: ot.Distribution) -> Ledger:
        """The inputs take the distribution's names, or else the model's."""
        x, names = np.empty((0, distribution.getDimension())), _checks.input_names(None, distribution)
        if not isinstance(model, ot.Function | ot.FunctionImplementation):
            return cls(x, np.empty((0, 0)), names)
        own, outputs = tuple(model.getInputDescription()), tuple(model.getOutputDescription())
        if own != names and sorted(own) == sorted(names):
            raise ValueError(
                f"model takes its inputs in the order {own}, but distribution has {names}. "
                "Put them in the same order."
            )
        return cls(x, np.empty((0, len(outputs))), names if _checks._chosen(names) else own, outputs)

    @property
    def calls(self) -> int:
        return len(self.x) - self.given + self.abandoned

    @property
    def good(self) -> BoolArray:
        return np.isfinite(self.y).all(axis=1) & (self.y.shape[1] > 0)

    def charged(self, points: FloatArray) -> Ledger:
        """With these points entered as failed, before the model sees them."""
        unknown = np.full((len(points), self.y.shape[1]), np.nan)
        return replace(self, x=np.vstack([self.x, points]), y=np.vstack([self.y, unknown]))

    def settled(self, outputs: Any, size: int, strict: bool = True) -> Ledger:
        """With what the model returned for the last ``size`` points.

        A row that cannot be read is an error if ``strict``, and otherwise a failed run.
        """
        values, y, names = self._read(outputs, "The model's output", size, strict)
        return replace(self, y=np.vstack([y[:-size], values]), output_names=names)

    def started_from(self, inputs: Any, outputs: Any, distribution: ot.Distribution) -> Ledger:
        """With the user's runs in front. They are checked now, before any call is spent."""
        x = as_array(inputs, "inputSample", distribution.getDimension())
        values, y, names = self._read(outputs, "outputSample", len(x), True)
        _checks._check_row_labels(inputs, outputs)
        _checks.input_names(column_names(inputs), distribution)
        if len(x):
            check_inputs(
                x, np.ones(len(x)), np.arange(len(x)), marginals(distribution), self.input_names, False
            )
        x, y = np.vstack([x, self.x[self.given :]]), np.vstack([values, y[self.given :]])
        return replace(self, x=x, y=y, output_names=names, given=len(values))

    def _read(
        self, outputs: Any, name: str, size: int, strict: bool
    ) -> tuple[FloatArray, FloatArray, tuple[str, ...] | None]:
        """New outputs, which may be NaN, the earlier ones with as many columns, and the columns' names."""
        values = read_rows(outputs, name, size, self.y.shape[1], strict)
        width, names = values.shape[1], self.output_names or column_names(outputs)
        earlier = self.y if self.y.shape[1] else np.full((len(self.x), width), np.nan)
        return values, earlier, names if names and len(names) == width else None
