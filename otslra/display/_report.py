"""Lines and tables, written once and shown as text or as HTML."""

from collections.abc import Sequence
from html import escape

Row = Sequence[str]


class Report:
    def __init__(self) -> None:
        self._items: list[str | list[Row]] = []

    def line(self, text: str) -> None:
        self._items.append(text)

    def table(self, header: Row, rows: Sequence[Row]) -> None:
        self._items.append([[_one_line(cell) for cell in row] for row in (header, *rows)])

    def text(self) -> str:
        pieces = [item if isinstance(item, str) else f"\n{_aligned(item)}\n" for item in self._items]
        return "\n".join(pieces).replace("\n\n\n", "\n\n").rstrip()

    def html(self) -> str:
        pieces = [
            f"<p>{escape(item)}</p>" if isinstance(item, str) else _tagged(item) for item in self._items
        ]
        return "<div>\n" + "\n".join(pieces) + "\n</div>"


def _one_line(cell: str) -> str:
    """A name or a label with its line breaks and other control characters spelt out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in cell)


def _aligned(rows: list[Row]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def _tagged(rows: list[Row]) -> str:
    tags = ["th"] + ["td"] * (len(rows) - 1)
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True)
    )
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"
