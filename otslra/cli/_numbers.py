"""Numbers as people and programs write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

Cell = str | float

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_WRITTEN = {
    mark: re.compile(
        rf"([+-]?)((?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD]([+-]?\d{1,4}))?( ?%)?"
    )
    for mark, other in (".,", ",.")
}
_NEARLY = re.compile(r"[^\w#]{0,3}\d")
_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?\b|\d\d?([-/.])\d\d?\2\d{2,4}\b|\d\d?:\d\d\b|\d\d?[ -]\w{3,9}[ -]\d{4}$"
)
_NO_VALUE = re.compile(r"|[-?.]+|n[/.]?a\.?|-?nan|null|[+-]?inf(inity)?|#[A-Z/0]+[!?]?|\*+", re.IGNORECASE)


def number(cell: Cell, decimal: str) -> float | None:
    """The value of a cell whose decimal mark is ``decimal``, or None if it is no number.

    Marks between thousands, Fortran's exponents and percentages are read too.
    """
    if isinstance(cell, float):
        return cell
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if not cell.isascii():
        cell = (
            unicodedata.normalize("NFKC", cell).translate(_SIGNS) if not re.search("[²³¹⁰-⁹]", cell) else ""
        )
    if not (found := _WRITTEN[decimal].fullmatch(cell)):
        return None
    sign, digits, exponent, percent = found.groups()
    digits = re.sub(rf"[^\d{decimal}]", "", digits).replace(",", ".")
    return float(f"{sign}{digits}e{int(exponent or 0) - 2 * bool(percent)}")


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves: 1,5 proves the comma, whereas 1,500 proves nothing."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." not in marks or cell.count(".") > 1):
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                marks.add("," if point is None else ".")
    return marks


def is_damaged_number(cell: Cell) -> bool:
    """Whether a cell that is no number starts like one, as "12 kN", "(3.5)" and "<0.1" do."""
    return isinstance(cell, str) and bool(_NEARLY.match(cell)) and not is_number(cell)


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date or a time of day."""
    return isinstance(cell, str) and bool(_DATE.match(cell))


def is_no_value(cell: Cell) -> bool:
    """Whether a cell is empty, or says that it has no value, as n/a and #DIV/0! do."""
    return not math.isfinite(cell) if isinstance(cell, float) else bool(_NO_VALUE.fullmatch(cell))


def as_text(cell: Cell) -> str:
    """A cell as a name or a label. A sheet holds the label 304 as the number 304.0."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
