"""Every point that the model was given, with what came back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.arguments._samples import as_array, column_names, to_sample
from otslra.bases._sampling import _unseen
from otslra.designs._rows import read_rows
from otslra.diagnostics._plausibility import check_inputs
from otslra.distributions._structure import marginals
from otslra.training import _checks

#: The two base classes of the functions of OpenTURNS.
FUNCTIONS = (ot.Function, ot.FunctionImplementation)


@stored("Ledger")
@dataclass(frozen=True)
class Ledger:
    """The calls of one model. A failed run has NaN for outputs.

    A ledger is replaced whole, so no interruption can split it.
    """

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
        if not isinstance(model, FUNCTIONS):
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

    @property
    def runs(self) -> int:
        """The number of runs that succeeded."""
        return int(self.good.sum())

    def samples(self, rows: IntArray | slice = slice(None)) -> tuple[ot.Sample, ot.Sample]:
        """The inputs and the outputs of some of the runs that succeeded."""
        x, y = self.x[self.good][rows], self.y[self.good][rows]
        return to_sample(x, self.input_names), to_sample(y, self.output_names)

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


def merged(ledgers: Sequence[Ledger]) -> tuple[FloatArray, list[FloatArray]]:
    """The points of the runs that succeeded, and each model's outputs there, with NaN where it has none."""
    xs, ys = [each.x[each.good] for each in ledgers], [each.y[each.good] for each in ledgers]
    if len(ledgers) == 1:
        return xs[0], ys
    x = np.vstack(xs)[np.argsort(np.concatenate([np.arange(len(each)) for each in xs]), kind="stable")]
    x = x[_unseen(x, x[:0])]
    rows = {tuple(point): row for row, point in enumerate(x)}
    tables = [np.full((len(x), y.shape[1]), np.nan) for y in ys]
    for table, points, y in zip(tables, xs, ys, strict=True):
        table[[rows[tuple(point)] for point in points]] = y
    return x, tables


def started(
    ledgers: Sequence[Ledger], inputs: Any, outputs: Any, distribution: ot.Distribution
) -> list[Ledger]:
    """The ledgers with the user's runs in front. ``outputs`` has the models' columns side by side.

    A row that has no output at all is a failed run. Otherwise NaN says that a model was not called.
    """
    if len(ledgers) == 1:
        return [ledgers[0].started_from(inputs, outputs, distribution)]
    widths = [each.y.shape[1] for each in ledgers]
    whole = Ledger(ledgers[0].x[:0], np.empty((0, sum(widths))), ledgers[0].input_names)
    whole = whole.started_from(inputs, outputs, distribution)
    failed, found = ~np.isfinite(whole.y).any(axis=1), []
    for ledger, y in zip(ledgers, np.split(whole.y, np.cumsum(widths)[:-1], axis=1), strict=True):
        rows = failed | np.isfinite(y).any(axis=1)
        found.append(ledger.started_from(whole.x[rows], y[rows], distribution))
    return found
