"""A table with named columns, found among the titles, units, comments and totals that surround it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._messages import listing
from otslra.cli._grid import Dialect, Grid, letters, read_grids
from otslra.cli._names import expand, matches, suggestion
from otslra.cli._numbers import Cell, as_text, decimal_marks, is_no_value, is_number, number

_TOP = 100  # rows in which the header is looked for
_ASKED = 20  # names by which it is recognised
_STATISTIC = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|std|st\.? ?dev|standard deviation|"
    r"count|somme|summe|moyenne|mittelwert)\W*",
    re.IGNORECASE,
)


def read_table(path: Path, dialect: Dialect, wanted: Sequence[str]) -> Table:
    """The table whose header has the most of the ``wanted`` names."""
    grids = [grid for grid in read_grids(path, dialect) if grid.rows]
    found = [(_header(grid, dialect.header_row, wanted), grid) for grid in grids]
    (score, row), grid = max(found, key=lambda each: each[0][0])
    rivals = [other.name for (own, _), other in found if own[0] == score[0] > 0 and own[1] > 1]
    if len(rivals) > 1:
        raise ValueError(f"Several sheets have these columns: {listing(rivals)}. Choose one with --sheet.")
    return Table(grid, row, dialect)


def _header(grid: Grid, given: int | None, wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """The header's counts of wanted names and of words, and its row."""
    scores = {}
    for row, cells in (
        islice(grid.rows.items(), _TOP) if given is None else [(given, grid.rows.get(given, []))]
    ):
        names = _names(cells, grid.separator)
        words = sum(bool(name) and not is_number(name) for name in names)
        if words or given:
            scores[row] = sum(bool(expand(item, names)) for item in wanted[:_ASKED]), words
    if not scores:
        return (-1, 0), next(iter(grid.rows))
    best = max(scores, key=scores.__getitem__)
    return scores[best], best


def _names(cells: list[Cell], separator: str | None) -> list[str]:
    names = [" ".join(as_text(cell).split()) for cell in cells]
    if names and re.match(r"[#%] *[^\W\d]", names[0]):  # numpy and gnuplot write the header as a comment
        names[0] = names[0][1:].strip()
    return names[1:] if separator == " " and names[:1] in (["#"], ["%"]) else names


class Table:
    """Named columns of cells. ``rows`` holds each row under the number that a spreadsheet shows."""

    def __init__(self, grid: Grid, header: int, dialect: Dialect) -> None:
        self.name, self.notes, self._separator = grid.name, list(grid.notes), grid.separator
        self._decimal = dialect.decimal
        if header not in grid.rows:
            raise ValueError(f"{self.name}, row {header}, is empty. Give --header-row the row of the names.")
        names = _names(grid.rows[header], grid.separator)
        if all(is_number(name) or not name for name in names) and dialect.header_row is None:
            raise ValueError(f"{self.name} has no header. Add a first row that names each column.")
        self.rows = {
            row: cells
            for row, cells in grid.rows.items()
            if row > header and not any(row in span for span in dialect.skip_rows)
        }
        self._leave_out_text(grid.rows[header])
        self._check_lengths(len(names), header)
        self.lengths = {row: len(cells) for row, cells in self.rows.items()}
        width = max([len(names), *self.lengths.values()])
        for cells in self.rows.values():
            cells += [""] * (width - len(cells))
        names += [""] * (width - len(names))
        self.unnamed = {k for k, name in enumerate(names) if not name}
        self.names = [name or f"column {letters(k)}" for k, name in enumerate(names)]
        self._leave_out_units()
        if not self.rows:
            raise ValueError(f"{self.name} has no rows of values under its header, which is in row {header}.")

    def leave_out(self, rows: Sequence[int], reason: str) -> None:
        """Drop some rows, and note why."""
        if rows:
            self.notes.append(f"Left out {'row' if len(rows) == 1 else 'rows'} {listing(rows)}: {reason}.")
            for row in rows:
                del self.rows[row]

    def _leave_out_text(self, header: list[Cell]) -> None:
        self.leave_out([row for row, cells in self.rows.items() if cells == header], "the header again")
        comments = [
            row
            for row, (first, *_) in self.rows.items()
            if isinstance(first, str) and first.startswith("#") and (first == "#" or not is_no_value(first))
        ]
        if len(comments) < len(self.rows) / 2:  # else they are labels, such as #1 and #2
            self.leave_out(comments, "comments")
        if len(header) - header.count("") > 1:
            alone = [row for row, cells in self.rows.items() if len(cells) - cells.count("") == 1]
            texts = [row for row in alone if not any(map(is_number, self.rows[row]))]
            if len(texts) < len(self.rows) / 2:
                self.leave_out(texts, "a line of text")

    def _check_lengths(self, width: int, header: int) -> None:
        """A row with a cell too many, or between spaces one too few, has its values under the wrong names."""
        for row, cells in self.rows.items():
            longer = any(cell != "" for cell in cells[width:])
            if longer or (self._separator == " " and len(cells) < width and any(map(is_number, cells))):
                raise ValueError(
                    f"{self.name}, row {row}, has {len(cells)} cells, but the header in row {header} has "
                    f"{width}. Look for a decimal comma, a separator inside a text or a missing name. "
                    f"--separator and --header-row say how to read the file, and --skip-rows {row} leaves "
                    "the row out."
                )

    def _leave_out_units(self) -> None:
        """Drop rows at the top that have text where the others have numbers. A unit may be "1"."""
        top = list(islice(self.rows.values(), _TOP))
        columns = [k for k in range(len(self.names)) if 2 * sum(is_number(row[k]) for row in top) >= len(top)]
        for units in top[:2]:
            own = [as_text(units[k]) for k in columns]
            if not columns or "1" * len(own) == "".join(own) or any(is_number(u) and u != "1" for u in own):
                return
            given = [
                f"{self.names[k]} in {u}" for k, u in zip(columns, own, strict=True) if not is_no_value(u)
            ]
            rows = [row for row, cells in self.rows.items() if cells == units]
            self.leave_out(rows, f"units ({listing(given)})" if given else "no values")

    def leave_out_totals(self) -> None:
        """Drop last rows that are named after a statistic, or that hold the sums of those above."""
        found, rows = [], list(self.rows.items())
        while len(rows) > 3:
            row, cells = rows.pop()
            k, first = next((k, as_text(cell)) for k, cell in enumerate(cells) if cell != "")
            named = _STATISTIC.fullmatch(first) and all(other[k] != first for _, other in rows)
            # A run may well be named "min" or "max", so such a row must prove itself, as sums must.
            statistic: Any = {"min": min, "max": max}.get(first.casefold()[:3], sum)
            if not (named or _equals(cells, [other for _, other in rows], statistic)):
                break
            found.append(row)
        self.leave_out(found[::-1], "totals or other statistics of the rows above")

    def find(self, name: str, why: str) -> int:
        """The place of one column. ``why`` says who asks for it."""
        found = matches(name, self.names)
        if not found:
            names = [name for k, name in enumerate(self.names) if k not in self.unnamed]
            raise ValueError(f"{self.name} has no column {name!r}, {why}. {suggestion(name, names)}")
        if len(found) > 1:
            raise ValueError(
                f"{self.name} has several columns for {name!r}: {listing(map(letters, found))}. Rename them."
            )
        return found[0]

    def select(self, items: Sequence[str], option: str) -> dict[int, str]:
        """The columns that an option lists, each with its name: as typed, unless by a range or a pattern."""
        chosen: dict[int, str] = {}
        for item in items:
            if not matches(item, self.names) and (found := expand(item, self.names)):
                chosen |= {k: self.names[k] for k in found}
            else:
                chosen[self.find(item, f"which {option} names")] = item
        return chosen

    def cells(self, k: int) -> dict[int, Cell]:
        """One column, by row."""
        return {row: cells[k] for row, cells in self.rows.items()}

    def where(self, row: int, k: int) -> str:
        """The start of a message about one cell."""
        cell = self.rows[row][k]
        content = "is empty" if cell == "" else f"holds {as_text(cell)[:60]!r}"
        return f"{self.name}, row {row}, column {letters(k)} ({self.names[k]!r}), {content}"

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(cell for cells in self.rows.values() for cell in cells)

    def numbers(self, k: int) -> FloatArray:
        """One column's values, with NaN for each cell that is no finite number."""
        cells = self.cells(k)
        marks = {self._decimal} if self._decimal else decimal_marks(cells.values())
        if len(marks) == 1:
            values = [number(cell, *marks) for cell in cells.values()]
            for row, value in zip(cells, values, strict=True):
                if value is None and is_number(cells[row]):
                    raise ValueError(f"{self.where(row, k)}, which goes against --decimal. Mend one of them.")
        else:
            values = [self._either(row, k, bool(marks)) for row in cells]
        array = np.array(values, dtype=float)
        return np.where(np.isfinite(array), array, np.nan)

    def _either(self, row: int, k: int, mixed: bool) -> float | None:
        """A cell whose column proves no decimal mark, or both. The rest of the file may tell."""
        cell = self.rows[row][k]
        point, comma = number(cell, "."), number(cell, ",")
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        if not mixed:
            marks = self._marks or ({"."} if self._separator != ";" and "." in as_text(cell) else set())
            if marks == {"."} and ("." in as_text(cell) or self._separator == ","):
                return point
            if marks == {","} and "," in as_text(cell):
                return comma
        raise ValueError(
            f"{self.where(row, k)}, which may be {point:g} or {comma:g}. Say which with --decimal point or "
            "--decimal comma."
        )


def _equals(
    cells: list[Cell], above: list[list[Cell]], statistic: Callable[[Iterable[float]], float]
) -> bool:
    """Whether a row holds at least two numbers, and each is a statistic of the column above it."""

    def value(cell: Cell) -> float:
        return number(cell, ".") or number(cell, ",") or 0.0

    columns = [k for k, cell in enumerate(cells) if value(cell) and any(is_number(row[k]) for row in above)]
    return len(columns) > 1 and all(
        math.isclose(
            value(cells[k]), statistic(value(row[k]) for row in above if is_number(row[k])), rel_tol=1e-4
        )
        for k in columns
    )
