"""Conversion of users' arguments. Each error names the argument, the cause and the remedy."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._messages import shown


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
        raise TypeError(f"{name} must be an integer, got {shown(value)}.")
    _check_range(int(value), name, minimum, maximum)
    return int(value)


def as_real(value: Any, name: str, minimum: float | None = None, maximum: float | None = None) -> float:
    """A finite number within the bounds, which are included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {shown(value)}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}.")
    _check_range(float(value), name, minimum, maximum)
    return float(value)


def as_boolean(value: Any, name: str) -> bool:
    """True or False; 0 and 1 pass too."""
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {shown(value)}.")
    return bool(value)


def as_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    """One of the given words."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {shown(value)}.")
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
        raise TypeError(f"{name} must be an integer or a sequence of integers, got {shown(value)}.")
    indices = tuple(as_index(item, name, size) for item in items)
    if len(set(indices)) < len(indices):
        raise ValueError(f"{name} must not repeat an index, got {list(indices)}.")
    return indices


def as_distribution(value: Any, name: str, dimension: int | None = None) -> ot.Distribution:
    """A copy of an OpenTURNS distribution, behind the ``ot.Distribution`` interface."""
    if not isinstance(value, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution):
        hint = "such as ot.JointDistribution([ot.Normal(), ot.Uniform()])"
        if isinstance(value, list | tuple):
            hint = "so join a list of marginals with ot.JointDistribution(marginals)"
        elif hasattr(value, "ppf"):
            hint = "so wrap a scipy distribution in ot.SciPyDistribution"
        raise TypeError(f"{name} must be an OpenTURNS distribution, {hint}; got {shown(value)}.")
    distribution = ot.Distribution(value)
    if dimension is not None and distribution.getDimension() != dimension:
        raise ValueError(
            f"{name} has dimension {distribution.getDimension()}, but {dimension} is needed. "
            "Give one marginal per input."
        )
    return distribution


MAXIMUM_JOBS = 10_000


def as_folds(value: Any, size: int | None) -> int:
    folds = as_integer(value, "foldsNumber", 0, size)
    if folds == 1:
        raise ValueError("foldsNumber must be at least 2, or 0 to skip the cross validation; got 1.")
    return folds


def as_jobs(value: Any) -> int:
    jobs = as_integer(value, "jobsNumber", -1, MAXIMUM_JOBS)
    if jobs == 0:
        raise ValueError("jobsNumber must be at least 1, or -1 for one job per core; got 0.")
    return jobs


def as_callback(callback: Any) -> Any:
    if callback is not None and not callable(callback):
        raise TypeError(
            f"callback must be a function or None, got a value of type {type(callback).__name__}."
        )
    return callback
