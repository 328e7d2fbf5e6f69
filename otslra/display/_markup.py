"""The elements of the report. Each escapes the text that it is given."""

from __future__ import annotations

from html import escape

from otslra.display._report import printable


def tag(name: str, text: str, kind: str = "") -> str:
    """An element around a text, of the style sheet's class ``kind``."""
    return f"<{name}{f' class={kind!r}' * bool(kind)}>{escape(printable(text))}</{name}>"


def figure(heading: str, explanation: str, picture: str) -> str:
    """A heading, a sentence and an image, which a printer keeps together."""
    return f"<figure>{tag('h3', heading)}{tag('p', explanation, 'aside')}{picture}</figure>"


def card(colour: str, lead: str, *paragraphs: str) -> str:
    """A coloured box."""
    body = "".join(tag("p", text) for text in paragraphs if text)
    return f"<div class='card {colour}'>{tag('p', lead, 'lead')}{body}</div>"
