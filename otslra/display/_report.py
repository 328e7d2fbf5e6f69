"""Lines and tables, written once and shown as text or as HTML."""

import textwrap
from collections.abc import Sequence
from html import escape

Row = Sequence[str]
_WIDTH = 110


class Report:
    """A sequence of paragraphs and tables. Every string given to it is text, never markup."""

    def __init__(self) -> None:
        self._items: list[str | list[Row]] = []

    def line(self, text: str) -> None:
        """Add a paragraph, unless it is empty."""
        if text:
            self._items.append(printable(text))

    def gap(self) -> None:
        """Add an empty line to the text."""
        self._items.append("")

    def table(self, header: Row, rows: Sequence[Row]) -> None:
        """Add a table, without the columns that have no content."""
        kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
        self._items.append([[printable(row[k]) for k in kept] for row in (header, *rows)])

    def text(self, wrapped: bool = False) -> str:
        """For a terminal. Paragraphs are ``wrapped`` to its usual width, or else each is one line."""
        width = _WIDTH if wrapped else 10**9
        pieces = [
            textwrap.fill(item, width, subsequent_indent="  ", break_on_hyphens=False)
            if isinstance(item, str)
            else f"\n{_aligned(item)}\n"
            for item in self._items
        ]
        return "\n".join(pieces).replace("\n\n\n", "\n\n").replace("\n\n\n", "\n\n").strip("\n")

    def html(self) -> str:
        """For a notebook or a page."""
        pieces = [
            f"<p>{escape(item)}</p>" if isinstance(item, str) else _tagged(item)
            for item in self._items
            if item
        ]
        return "<div>\n" + "\n".join(pieces) + "\n</div>"


def printable(text: str) -> str:
    """A text with its line breaks and other control characters spelt out."""
    return "".join(each if each.isprintable() or each == "\xa0" else repr(each)[1:-1] for each in text)


def _aligned(rows: list[Row]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def _tagged(rows: list[Row]) -> str:
    def line(tag: str, row: Row) -> str:
        cells = (f"<{tag}{' class=interval' * cell.startswith('[')}>{escape(cell)}</{tag}>" for cell in row)
        return f"<tr>{''.join(cells)}</tr>\n"

    body = "".join(line("td", row) for row in rows[1:])
    return f"<table>\n<thead>{line('th', rows[0])}</thead>\n{body}</table>"
