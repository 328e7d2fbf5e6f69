"""A text file or a workbook as rows of cells, before anything is known of its header."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from otslra.arguments._messages import listing
from otslra.cli._numbers import Cell, is_number

MAXIMUM_BYTES = 100 * 2**20
MAXIMUM_CELLS = 5_000_000
_UNPACKED = 5  # a workbook's XML takes about this many times the bytes of the same table as text
_FARTHEST = 20 * MAXIMUM_CELLS  # cells in the rectangle that a sheet spans, which is allocated whole
_SNIFFED = 200  # lines from which the separator is told

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\u2060\ufeff]")
#: What a spreadsheet would take for a formula. Such text is written after an apostrophe, and read without it.
FORMULA = re.compile(r"'*\s*[=+\-@]")

Rows = dict[int, list[Cell]]  # by row number, from 1; empty rows are left out


@dataclass(frozen=True)
class Dialect:
    """The options that settle how a file is read. Each is found from the file if it is None."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_rows: tuple[range, ...] = ()


@dataclass
class Grid:
    """The cells of a text file or of one sheet."""

    name: str  # for messages
    rows: Rows
    separator: str | None = None  # None for a sheet
    notes: list[str] = field(default_factory=list)  # what was assumed in reading it


def read_grids(path: Path, dialect: Dialect, rate: Callable[[Rows], Any] | None = None) -> list[Grid]:
    """One grid for a text file, and one for each visible sheet of a workbook.

    Of the usual separators, the one is taken whose rows ``rate`` puts highest.
    """
    with open(path, "rb") as file:
        data = file.read(MAXIMUM_BYTES + 1)
    if len(data) > MAXIMUM_BYTES:
        raise _too_large(path.name)
    if data.startswith(_WORKBOOKS):
        grids = _sheets(data, path.name, dialect.sheet)
    else:
        grids = [_text(data, path.name, dialect, rate or _tabular)]
    if not any(grid.rows for grid in grids):
        raise ValueError(f"{path.name} is empty. Save or export it again.")
    return grids


def _too_large(name: str) -> ValueError:
    return ValueError(
        f"{name} is too large: the command reads up to {MAXIMUM_BYTES // 2**20} MB and {MAXIMUM_CELLS:,} "
        "cells. Delete what is not part of the table, split it, or use otslra from Python."
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = str(value).strip()
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def _numbered(rows: Iterable[Iterable[Any]], name: str) -> Rows:
    found, count = {}, 0
    for number, row in enumerate(rows, 1):
        cells = [_cell(value) for value in row]
        if cells.count("") < len(cells):
            found[number] = cells
            if (count := count + len(cells)) > MAXIMUM_CELLS:
                raise _too_large(name)
    return found


def _text(data: bytes, name: str, dialect: Dialect, rate: Callable[[Rows], Any]) -> Grid:
    text, notes = _decode(data, name, dialect.encoding)
    text, separator = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")), dialect.separator
    if hint := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # a first line that tells Excel the separator
        text, separator = text[hint.end() - 1 :], separator or hint[1]
    if separator is None:
        separator = max(SEPARATORS.values(), key=lambda each: rate(_start(text, each, name)))
    if separator != " " and text.count(separator) > MAXIMUM_CELLS:
        raise _too_large(name)
    return Grid(name, _numbered(_split(text, separator, name), name), separator, notes)


def _start(text: str, separator: str, name: str) -> Rows:
    """The first rows, as far as they can be read with this separator."""
    rows: list[list[str]] = []
    with contextlib.suppress(ValueError):
        rows.extend(islice(_split(text[: 2**20], separator, name), _SNIFFED))
    return _numbered(rows, name)


def _split(text: str, separator: str, name: str) -> Iterable[list[str]]:
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    number = 1
    with contextlib.suppress(csv.Error):
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            # A quote that is never closed swallows the next rows, which must not pass for lines of one cell.
            inner = [line for cell in row if "\n" in cell for line in cell.split("\n")[1:]]
            if any(line.count(separator) >= max(len(row) - 1, 1) for line in inner):
                break
            yield row
            number += 1
        else:
            return
    raise ValueError(f"{name}, row {number}, has a quote that is not closed. Remove it.")


def _tabular(rows: Rows) -> tuple[bool, int]:
    """How like a table the rows are: whether a header is as wide as most, and their count of numbers."""
    widths = Counter(map(len, rows.values()))
    usual = max(widths, key=widths.__getitem__, default=0)
    numbers = [sum(map(is_number, row)) for row in rows.values() if len(row) == usual]
    return bool(numbers) and numbers[0] < max(numbers), sum(numbers)


def _decode(data: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    chosen = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    start = data[:1000]
    if chosen is None and start.count(0) > len(start) / 4:  # UTF-16 with no mark
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text, notes = data.decode(chosen or "utf-8"), []
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Give one such as cp1252 or shift_jis.") from None
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        notes = [
            f"{name} is not in UTF-8, and was read as Western text. If names look wrong, give --encoding."
        ]
        # Western words have few accents in a row, where another script read in this way has nothing else.
        if chosen or re.search(r"[^\x00-\x7f]{4}|\ufffd", text):
            _refuse_binary(text, name)
            row = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{name}, row {row}, is not text in {chosen or 'UTF-8'}. Name its encoding, such as "
                "--encoding cp1251, gbk or shift_jis, or save it as 'CSV UTF-8'."
            ) from None
    _refuse_binary(text, name)
    return text, notes


def _refuse_binary(text: str, name: str) -> None:
    start = text[:1000]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise ValueError(f"{name} is neither text nor a workbook. Save the table as CSV or as .xlsx.")


def _sheets(data: bytes, name: str, wanted: str | None) -> list[Grid]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise ValueError(
            f'Reading {name} needs the extra "cli": in a clone of otslra, pip install ".[cli]".'
        ) from None
    try:
        _check_extent(data, name)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            each.name
            for each in book.sheets_metadata
            if (each.name == wanted if wanted else each.visible == calamine.SheetVisibleEnum.Visible)
        ]
        if not titles:
            raise ValueError(
                f"{name} has no sheet {wanted!r}: it has {listing(map(repr, book.sheet_names))}."
            )
        grids = []
        for title in titles:
            sheet = book.get_sheet_by_name(title)
            last_row, last_column = sheet.end or (0, 0)
            if (last_row + 1) * (last_column + 1) > MAXIMUM_CELLS:
                raise _too_large(
                    f"{name}, sheet {title!r}, which reaches {letters(last_column)}{last_row + 1},"
                )
            label = name if len(book.sheet_names) == 1 else f"{name} (sheet {title!r})"
            grids.append(Grid(label, _numbered(sheet.to_python(skip_empty_area=False), label)))
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{name} is no readable workbook ({error}). Save it again, with no password, as .xlsx or CSV."
        ) from None
    return grids


def _check_extent(data: bytes, name: str) -> None:
    """Refuse a workbook that would not fit in memory, such as one with a stray cell in its far corner."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _UNPACKED * MAXIMUM_BYTES:
            raise _too_large(name)
        for member in filter(lambda each: "worksheets/" in each, archive.namelist()):
            with archive.open(member) as sheet:
                if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096)):
                    columns = sum(26**k * (letter - 64) for k, letter in enumerate(corner[1][::-1]))
                    if columns * int(corner[2]) > _FARTHEST:
                        raise _too_large(f"{name}, which reaches {(corner[1] + corner[2]).decode()},")


def letters(column: int) -> str:
    """A spreadsheet's name for a column counted from 0: A to Z, then AA."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
