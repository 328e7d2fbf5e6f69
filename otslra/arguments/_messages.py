"""The package's warning, and pieces of messages."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextvars import ContextVar

#: While the command runs: the name of the file, and the row of that file that each run is in.
FILE_ROWS: ContextVar[tuple[str, Sequence[int]] | None] = ContextVar("FILE_ROWS", default=None)


class OtslraWarning(UserWarning):
    """A result is available, but something about it calls for care.

    :doc:`/warnings` says what to do about each one.

    Examples
    --------
    >>> import warnings
    >>> import otslra
    >>> X = [[0.0], [0.5], [1.0], [1.5], [2.0], [2.5]]
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", otslra.OtslraWarning)
    ...     otslra.SparseLowRankAlgorithm(X, [1.0, -1.0, 0.0, 1.0, 0.0, -1.0]).run()
    Traceback (most recent call last):
    otslra.arguments._messages.OtslraWarning: The ...
    """


def warn(message: str) -> None:
    """Raise an ``OtslraWarning`` that points at the first caller outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OtslraWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 10) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def rows_named(rows: Iterable[int]) -> str:
    """Rows of the user's samples, numbered as the user sees them: "rows 4, 17 (counted from 0)"."""
    rows = list(rows)
    noun = "row" if len(rows) == 1 else "rows"
    if (source := FILE_ROWS.get()) is None:
        return f"{noun} {listing(rows)} (counted from 0)"
    name, numbers = source
    return f"{noun} {listing(numbers[row] for row in rows)} of {name}"


def shown(value: object) -> str:
    """A value for a message, or its type if it is long."""
    text = repr(value)
    return text if len(text) <= 60 else f"a value of type {type(value).__name__}"


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 run" or "2 runs"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
