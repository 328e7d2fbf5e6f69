"""Users' tables as arrays, and arrays as samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._frames import frame_names, is_frame, refuse_lazy
from otslra.arguments._messages import listing, rows_named, shown

_NESTED = (list, tuple, np.ndarray)


def is_missing(value: Any) -> bool:
    """Whether a cell is empty, in any of the ways that tables have."""
    if isinstance(value, str | bytes):
        return not value.strip()
    nan = isinstance(value, float | np.floating) and math.isnan(value)
    return nan or value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _cell(value: Any, name: str, row: int) -> float:
    """One cell of a table of mixed types. An empty one becomes NaN."""
    if is_missing(value):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must hold numbers, but row {row} has {shown(value)}. "
            "Mend it, or leave out headers. Labels go in an input's own column of a data frame."
        ) from None


def unmasked(sample: Any) -> Any:
    """The sample with an empty cell for each masked one, at any depth: ``np.asarray`` drops masks."""
    if isinstance(sample, np.ma.MaskedArray):
        kind = sample.dtype.kind
        cells = np.array(sample.data, dtype=float if kind in "biuf" else object if kind in "OUS" else None)
        if kind in "biufOUS":
            cells[np.ma.getmaskarray(sample)] = np.nan
        return cells[()]
    objects = isinstance(sample, np.ndarray) and sample.dtype.kind == "O" and sample.ndim > 0
    if not (objects or isinstance(sample, list | tuple)):
        return sample
    if any(issubclass(kind, _NESTED) for kind in set(map(type, sample))):
        return [unmasked(item) for item in sample]
    return sample


def as_numbers(sample: Any, name: str) -> FloatArray:
    """A float64 copy of any container, with NaN in its empty or masked cells."""
    sample = unmasked(sample)
    refuse_lazy(sample)
    try:
        array = np.asarray(sample)
    except ValueError:
        lengths = [np.size(row) for row in sample]
        usual = max(set(lengths), key=lengths.count)
        odd = listing(row for row, length in enumerate(lengths) if length != usual)
        where = f": most have {usual} values, but not rows {odd}" if odd else ""
        raise ValueError(f"{name} must have rows of one length{where}. Complete or drop them.") from None
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be an ot.Sample, an array, a list of rows or a data frame, got {shown(sample)}."
        )
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Give its real and imaginary parts as separate columns.")
    if array.dtype.kind in "OUS":
        cells = [_cell(value, name, place[0]) for place, value in np.ndenumerate(array.astype(object))]
        result = np.array(cells, dtype=np.float64).reshape(array.shape)
    elif array.dtype.kind in "biuf":
        result = np.array(array, dtype=np.float64, order="C")
    else:
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}. Convert it to floats.")
    return result


def as_array(sample: Any, name: str, dimension: int | None = None, finite: bool = True) -> FloatArray:
    """A C-ordered copy with one row per point, which must be finite unless the caller sees to that.

    A flat sequence is one column, or one point if ``dimension`` is above 1 and equals its length.
    """
    array = as_numbers(sample, name)
    if array.ndim == 1:
        if array.size == 0:
            array = array.reshape(0, dimension or 1)
        else:
            array = array[None, :] if array.size == dimension else array[:, None]
    if array.ndim != 2:
        raise ValueError(
            f"{name} must have one row per point and one column per variable, got shape {array.shape}. "
            "Flatten it with array.reshape(len(array), -1)."
        )
    if dimension is not None and array.shape[1] != dimension:
        hint = "It looks transposed: give" if len(array) == dimension else "Give"
        raise ValueError(
            f"{name} has {array.shape[1]} columns, but the dimension is {dimension}. "
            f"{hint} one row per point and one column per variable."
        )
    if finite and not np.isfinite(array).all():
        rows = np.flatnonzero(~np.isfinite(array).all(axis=1))
        refuse_empty_columns(array, name, column_names(sample))
        raise ValueError(
            f"{name} has NaN, infinite or empty cells in {rows_named(rows)}. "
            "Mend them, or drop these rows from the inputs and the outputs alike: with "
            "arrays, keep = np.isfinite(np.column_stack([X, Y])).all(axis=1), then X[keep] and Y[keep]."
        )
    return np.ascontiguousarray(array)


def refuse_empty_columns(array: FloatArray, name: str, names: Sequence[str] | None) -> None:
    """Name the columns that have no value at all: dropping their rows would leave none."""
    empty = np.flatnonzero(np.isnan(array).all(axis=0)).tolist()
    if len(array) > 1 and 0 < len(empty) < array.shape[1]:
        which = (
            listing(map(repr, (names[k] for k in empty))) if names else f"{listing(empty)} (counted from 0)"
        )
        raise ValueError(
            f"{name} has no value at all in column{'s' * (len(empty) > 1)} {which}. Fill in or drop what is "
            "empty. A separator at the end of each line of a CSV file makes such a column."
        )


def column_names(sample: Any) -> tuple[str, ...] | None:
    """The names that the user gave to a sample's columns, or None if it has only automatic ones."""
    if isinstance(sample, ot.Sample):
        names = tuple(sample.getDescription())
        automatic = all(name in ("", f"v{k}", f"data_{k}") for k, name in enumerate(names))
    elif is_frame(sample):
        names = frame_names(sample)
        automatic = all(name in (str(k), f"column_{k}") for k, name in enumerate(names))
    else:
        name = getattr(sample, "name", None)
        names, automatic = (str(name),), not isinstance(name, str) or not name
    return None if automatic else names


def to_sample(array: Any, names: Sequence[str] | None = None) -> ot.Sample:
    """An ``ot.Sample`` from an array with one row per point; a flat one is a column."""
    values = np.ascontiguousarray(array, dtype=np.float64)
    if values.ndim == 1:
        values = values[:, None]
    sample = ot.Sample(values) if values.size else ot.Sample(*values.shape)
    if names is not None:
        sample.setDescription(list(names))
    return sample
