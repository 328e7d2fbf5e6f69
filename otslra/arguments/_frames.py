"""The columns of a pandas, polars or pyarrow table, read through narwhals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

_PLAIN = ("builtins", "numpy", "openturns")  # their containers are no tables, so narwhals is not imported


@dataclass(frozen=True)
class Column:
    """One column of a table, whatever library it came from."""

    name: str
    cells: Any  # a flat array of numbers, of dates or of Python objects
    is_category: bool = False  # whether its type says that its values have no order
    levels: tuple[Any, ...] | None = None  # the values that its type declares, in their order


@dataclass(frozen=True)
class Frame:
    """A table that the command has read, which needs no library of data frames."""

    columns: list[Column]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.column_stack([column.cells for column in self.columns])


def is_frame(sample: Any) -> bool:
    """Whether this is a table with named columns, as opposed to one column or to an array."""
    if type(sample).__module__.partition(".")[0] in _PLAIN:
        return False
    refuse_lazy(sample)
    return hasattr(sample, "columns")


def frame_names(frame: Any) -> tuple[str, ...]:
    """The names of a table's columns, as text."""
    if isinstance(frame, Frame):
        return tuple(column.name for column in frame.columns)
    names = frame.column_names if _is_arrow(frame) else frame.columns
    return tuple(map(str, names))


def frame_columns(sample: Any, places: list[int] | None = None) -> list[Column] | None:
    """The columns of a table, or those at some places. A series is one column, and anything else None."""
    if type(sample).__module__.partition(".")[0] in _PLAIN:
        return None
    if isinstance(sample, Frame):
        return [sample.columns[k] for k in places or range(len(sample.columns))]
    if not is_frame(sample):
        column = _column(str(getattr(sample, "name", None) or 0), sample)
        return None if column is None else [column]
    names = frame_names(sample)
    # Columns are taken by position, since narwhals refuses a table in which two have one name.
    found = [_column(names[k], _series(sample, k)) for k in places or range(len(names))]
    columns = [column for column in found if column is not None]
    return columns if len(columns) == len(found) else None


def _is_arrow(sample: Any) -> bool:
    return type(sample).__module__.startswith("pyarrow")


def refuse_lazy(sample: Any) -> None:
    """Raise an error for a table that is only a query."""
    if type(sample).__name__ == "LazyFrame":
        raise TypeError("A lazy frame holds no values yet: give frame.collect().")


def _series(frame: Any, place: int) -> Any:
    if _is_arrow(frame):
        return frame.column(place)
    return frame.iloc[:, place] if hasattr(frame, "iloc") else frame[frame.columns[place]]


def _column(name: str, native: Any) -> Column | None:
    import narwhals.stable.v2 as nw

    if _is_arrow(native) and not hasattr(native, "chunks"):
        import pyarrow

        native = pyarrow.chunked_array([native])
    series = nw.from_native(native, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return None
    kind = series.dtype
    if kind.is_numeric() or kind.is_temporal():
        return Column(name, series.to_numpy())
    cells = np.fromiter(series.to_list(), dtype=object, count=len(series))
    if kind == nw.Enum:
        return Column(name, cells, True, tuple(kind.categories))  # type: ignore[attr-defined]
    if kind == nw.Categorical and not series.implementation.is_polars():  # polars shares one list among all
        return Column(name, cells, True, tuple(series.cat.get_categories().to_list()))
    return Column(name, cells, kind == nw.Categorical)
