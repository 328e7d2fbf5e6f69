"""Conversion of users' arguments. Each error names the argument, the cause and the remedy."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._types import FloatArray


class OtslraWarning(UserWarning):
    """A result is available, but something about it calls for care."""


def warn(message: str) -> None:
    """Raise an ``OtslraWarning`` that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OtslraWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 10) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"a value of type {type(value).__name__}"


def _check_range(value: float, name: str, minimum: float | None, maximum: float | None) -> None:
    if (minimum is None or value >= minimum) and (maximum is None or value <= maximum):
        return
    if minimum is not None and maximum is not None:
        raise ValueError(f"{name} must be between {minimum} and {maximum}, got {value}.")
    bound = f"at least {minimum}" if maximum is None else f"at most {maximum}"
    raise ValueError(f"{name} must be {bound}, got {value}.")


def as_integer(value: Any, name: str, minimum: int | None = None, maximum: int | None = None) -> int:
    """A Python or numpy integer within the bounds, which are included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {_shown(value)}.")
    _check_range(int(value), name, minimum, maximum)
    return int(value)


def as_real(value: Any, name: str, minimum: float | None = None, maximum: float | None = None) -> float:
    """A finite number within the bounds, which are included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {_shown(value)}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}.")
    _check_range(float(value), name, minimum, maximum)
    return float(value)


def as_boolean(value: Any, name: str) -> bool:
    """True or False; 0 and 1 pass too."""
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {_shown(value)}.")
    return bool(value)


def as_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    """One of the given words."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {_shown(value)}.")
    return str(value)


def as_index(value: Any, name: str, size: int) -> int:
    """A position among ``size`` things. As in OpenTURNS, negative ones are refused."""
    index = as_integer(value, name)
    if not 0 <= index < size:
        allowed = f"it must be between 0 and {size - 1}" if size else "there is nothing to index"
        raise IndexError(f"{name} is out of range: got {index}, but {allowed}.")
    return index


def as_indices(value: Any, name: str, size: int) -> tuple[int, ...]:
    """One position or a sequence of distinct ones, in the order given. It may be empty."""
    if isinstance(value, numbers.Integral):
        return (as_index(value, name, size),)
    try:
        items = None if isinstance(value, str) else list(value)
    except TypeError:
        items = None
    if items is None:
        raise TypeError(f"{name} must be an integer or a sequence of integers, got {_shown(value)}.")
    indices = tuple(as_index(item, name, size) for item in items)
    if len(set(indices)) < len(indices):
        raise ValueError(f"{name} must not repeat an index, got {list(indices)}.")
    return indices


def _cell(value: Any, name: str, row: int) -> float:
    """One cell of a table of mixed types. An empty one becomes NaN."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return math.nan
    if isinstance(value, str | bytes) and not value.strip():
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must hold numbers, but row {row} has {_shown(value)}. "
            "Leave out headers and columns of text, or code categories as numbers."
        ) from None


def _numbers(sample: Any, name: str) -> FloatArray:
    """A float64 copy of any container, with NaN in its empty or masked cells."""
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
            f"{name} must be an ot.Sample, an array, a list of rows or a data frame, got {_shown(sample)}."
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
    if isinstance(sample, np.ma.MaskedArray):
        result[np.ma.getmaskarray(sample)] = np.nan
    return result


def as_array(sample: Any, name: str, dimension: int | None = None) -> FloatArray:
    """A finite, C-ordered copy with one row per point.

    A flat sequence is one column, or one point if ``dimension`` is above 1 and equals its length.
    """
    array = _numbers(sample, name)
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
    if not np.isfinite(array).all():
        rows = np.flatnonzero(~np.isfinite(array).all(axis=1))
        raise ValueError(
            f"{name} has NaN, infinite or empty cells in row{'s' * (len(rows) > 1)} {listing(rows)} "
            f"(counted from 0). Mend them, or drop these rows from the inputs and the outputs alike: with "
            "arrays, keep = np.isfinite(np.column_stack([X, Y])).all(axis=1), then X[keep] and Y[keep]."
        )
    return np.ascontiguousarray(array)


def column_names(sample: Any) -> tuple[str, ...] | None:
    """The names that the user gave to a sample's columns, or None if it has only automatic ones."""
    if isinstance(sample, ot.Sample):
        names = tuple(sample.getDescription())
        automatic = all(name in ("", f"v{k}", f"data_{k}") for k, name in enumerate(names))
    elif hasattr(sample, "columns"):
        names = tuple(str(column) for column in sample.columns)
        automatic = names == tuple(str(k) for k in range(len(names)))
    else:
        name = getattr(sample, "name", None)
        names, automatic = (str(name),), not isinstance(name, str) or not name
    return None if automatic else names


def as_distribution(value: Any, name: str, dimension: int | None = None) -> ot.Distribution:
    """A copy of an OpenTURNS distribution, behind the ``ot.Distribution`` interface."""
    if not isinstance(value, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution):
        hint = "such as ot.JointDistribution([ot.Normal(), ot.Uniform()])"
        if isinstance(value, list | tuple):
            hint = "so join a list of marginals with ot.JointDistribution(marginals)"
        elif hasattr(value, "ppf"):
            hint = "so wrap a scipy law in ot.SciPyDistribution(law)"
        raise TypeError(f"{name} must be an OpenTURNS distribution, {hint}; got {_shown(value)}.")
    distribution = ot.Distribution(value)
    if dimension is not None and distribution.getDimension() != dimension:
        raise ValueError(
            f"{name} has dimension {distribution.getDimension()}, but {dimension} is needed. "
            "Give one marginal per input."
        )
    return distribution


def to_sample(array: Any, names: Sequence[str] | None = None) -> ot.Sample:
    """An ``ot.Sample`` from an array with one row per point; a flat one is a column."""
    values = np.ascontiguousarray(array, dtype=np.float64)
    if values.ndim == 1:
        values = values[:, None]
    sample = ot.Sample(values) if values.size else ot.Sample(*values.shape)
    if names is not None:
        sample.setDescription(list(names))
    return sample
