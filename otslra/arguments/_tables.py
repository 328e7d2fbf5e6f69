"""Tables of inputs, whose columns have names and may hold labels."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._frames import Column, frame_columns, is_frame
from otslra.arguments._messages import listing, warn
from otslra.arguments._samples import (
    as_array,
    as_numbers,
    column_names,
    is_missing,
    refuse_empty_columns,
    unmasked,
)

#: For each input that has labels: the label of code 0, of code 1 and so on.
Labels = Mapping[int, tuple[str, ...]]
FEW_LABELS = 12  # among more distinct values that are mostly numbers, a text is a slip and not a level


def chosen(names: tuple[str, ...] | None) -> bool:
    """Whether a person picked these names: OpenTURNS makes up X0, X1 and so on."""
    return names is not None and not all(re.fullmatch(r"(X\d+)?", name) for name in names)


@dataclass(frozen=True)
class Columns:
    """The inputs as the user knows them. Called on points, it turns a data frame into numbers."""

    names: tuple[str, ...]
    labels: Labels = field(default_factory=dict)
    categorical: tuple[int, ...] = ()  # the inputs whose levels have no order, with labels or not
    named: bool = False  # whether the names are those of the runs' own columns
    unused: frozenset[tuple[int, int]] = frozenset()  # inputs and codes that have a label and no probability

    def equality(self, k: int, value: float) -> str:
        return f"{self.names[k]} = {repr(self.labels[k][int(value)]) if k in self.labels else f'{value:g}'}"

    def between(self, k: int, low: float, high: float) -> str:
        """A condition on one input, for a message. Either bound may be infinite."""
        if low == high:
            return self.equality(k, low)
        if k in self.labels:
            within = [repr(label) for code, label in enumerate(self.labels[k]) if low <= code <= high]
            return f"{self.names[k]} is {' or '.join(within)}"
        if np.isfinite([low, high]).all():
            return f"{self.names[k]} is between {low:.4g} and {high:.4g}"
        return f"{self.names[k]} >= {low:.4g}" if np.isfinite(low) else f"{self.names[k]} <= {high:.4g}"

    def select(self, inputs: tuple[int, ...]) -> Columns:
        """The columns of a function of some inputs, in that order."""
        place = {k: j for j, k in enumerate(inputs)}
        return Columns(
            tuple(self.names[k] for k in inputs),
            {place[k]: labels for k, labels in self.labels.items() if k in place},
            tuple(sorted(place[k] for k in self.categorical if k in place)),
            self.named,
            frozenset((place[k], code) for k, code in self.unused if k in place),
        )

    def __call__(self, points: Any) -> Any:
        """An array from a frame, from one of its rows, or from rows that hold labels. Else ``points``."""
        if is_frame(points):
            found = frame_columns(points, self._places(column_names(points)))
            if found is None or len(found) != len(self.names):
                return points  # whoever reads it says so
            return np.column_stack([self._numbers(k, column.cells) for k, column in enumerate(found)])
        if hasattr(points, "iloc") and all(isinstance(key, str) for key in points.index):
            return self(points.to_frame().T)[0]
        if isinstance(points, list | tuple):
            points = unmasked(points)
        if self.labels and _holds_objects(points):
            points = unmasked(points)
            table = np.array(points, dtype=object)
            if table.ndim in (1, 2) and table.shape[-1] == len(self.names):
                columns = [self._numbers(k, column) for k, column in enumerate(np.atleast_2d(table).T)]
                return np.column_stack(columns).reshape(table.shape)
        return points

    def _places(self, given: tuple[str, ...] | None) -> list[int] | None:
        """Where each input is among a frame's columns, or None if they go by position."""
        if given is None or given == self.names or len(set(self.names)) < len(self.names):
            return None
        if missing := [name for name in self.names if name not in given]:
            if not self.named and (len(missing) == len(self.names) or not chosen(self.names)):
                return None
            raise ValueError(
                f"The data frame has no column {listing(map(repr, missing))}: it has "
                f"{listing(map(repr, given))}. Columns are matched by name. Rename them, or pass "
                "frame.to_numpy() to go by position."
            )
        if twice := [name for name in self.names if given.count(name) > 1]:
            raise ValueError(
                f"The data frame has several columns named {listing(map(repr, twice))}. Keep one."
            )
        return [given.index(name) for name in self.names]

    def _numbers(self, k: int, column: Any) -> FloatArray:
        if k not in self.labels:
            return as_numbers(column, f"The column {self.names[k]!r}")
        known = {label: code for code, label in enumerate(self.labels[k]) if (k, code) not in self.unused}
        # A number stands for a code only if it cannot be taken for a label.
        by_code = {} if any(map(_is_number, known)) else {code: code for code in known.values()}
        codes = np.empty(len(column))
        for row, value in enumerate(np.asarray(column, dtype=object)):
            code = np.nan if is_missing(value) else known.get(str(value))
            if code is None and isinstance(value, numbers.Real) and not isinstance(value, bool):
                code = by_code.get(value, known.get(f"{float(value):g}"))  # type: ignore[call-overload]
            if code is None:
                raise ValueError(
                    f"The label {value!r}, in row {row} of {self.names[k]!r}, is unknown: the fit had "
                    f"{listing(map(repr, known), 20)}. Mend it, or fit again with runs that have it."
                )
            codes[row] = code
        return codes


def _holds_objects(points: Any) -> bool:
    if isinstance(points, np.ndarray):
        return points.dtype.kind in "OU"
    return isinstance(points, list | tuple) or frame_columns(points) is not None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def read_inputs(sample: Any) -> tuple[FloatArray, dict[int, tuple[str, ...]], tuple[int, ...]]:
    """The inputs with codes for labels, those labels, and the inputs whose type makes them categories."""
    found = frame_columns(sample)
    if not found or not len(found[0].cells):
        return as_array(sample, "inputSample"), {}, ()
    columns, labels, categorical = [], {}, []
    for k, column in enumerate(found):
        if levels := _labels(column):
            codes, labels[k] = {label: code for code, label in enumerate(levels)}, levels
            columns.append(
                np.array([np.nan if is_missing(v) else codes[str(v)] for v in column.cells], dtype=float)
            )
        else:
            columns.append(as_numbers(column.cells, f"inputSample's column {column.name!r}"))
        if levels or column.is_category:
            categorical.append(k)
    x = np.column_stack(columns)
    refuse_empty_columns(x, "inputSample", [column.name for column in found])
    return as_array(x, "inputSample"), labels, tuple(categorical)


def _labels(column: Column) -> tuple[str, ...]:
    """A column's labels in the order of their codes. Numbers have none, even as text or as categories."""
    if column.cells.dtype.kind != "O":
        return ()
    name, declared = column.name, column.levels is not None
    values = [value for value in column.levels or column.cells if not is_missing(value)]
    if values and all(isinstance(value, bool | np.bool_) for value in values):
        return ("False", "True")
    labels = list(dict.fromkeys(map(str, values)))
    texts = {str(value) for value in values if not _is_number(value)}
    slips = len(labels) > max(FEW_LABELS, 2 * len(texts))
    if not texts or (slips and not column.is_category):
        return ()
    used = len(set(map(str, column.cells)))
    if used > max(len(column.cells) / 2, FEW_LABELS):
        raise ValueError(
            f"inputSample's column {name!r} has {used} different labels in {len(column.cells)} rows, "
            f"such as {labels[0]!r}: too many to learn their effects. Drop it if it names the runs, "
            "convert it if it holds numbers or dates, or merge its rare labels."
        )
    alike: dict[str, list[str]] = {}
    for label in labels:
        alike.setdefault("".join(label.casefold().split()), []).append(repr(label))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"inputSample's column {name!r} has labels that differ only by case or spaces: "
            f"{listing(twins, 5)}. They are taken as different levels. If they are one, mend them with "
            ".str.strip().str.lower()."
        )
    return tuple(labels if declared else sorted(labels))
