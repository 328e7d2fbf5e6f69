"""Finds the columns that a user names, whatever their case, spaces or units."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from otslra.arguments._messages import listing

_UNIT = re.compile(r"(?<=.)[(\[].*[)\]]$")


@lru_cache(maxsize=2**16)
def plain(name: str) -> str:
    """A name without what people vary in typing it: case, spaces, underscores and hyphens inside it."""
    return re.sub(r"[\s_]+|(?<=\w)-(?=[^\W\d])", "", unicodedata.normalize("NFKC", name).casefold())


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The places of the names that are closest to ``name``. Two different units never match."""
    if name in names:
        return [k for k, each in enumerate(names) if each == name]
    key, keys = plain(name), [plain(each) for each in names]
    if key in keys:
        return [k for k, each in enumerate(keys) if each == key]
    return [k for k, each in enumerate(keys) if _UNIT.sub("", each) == key or each == _UNIT.sub("", key)]


def expand(item: str, names: Sequence[str]) -> list[int]:
    """The places of a name, of a range ``first:last``, or of a pattern with ``*``."""
    if found := matches(item, names):
        return found
    if item.count(":") == 1:
        first, last = (matches(end, names) for end in item.split(":"))
        if len(first) == len(last) == 1:
            return list(range(min(first + last), max(first + last) + 1))
    pattern = plain(item).replace("[", "[[]")
    return [k for k, each in enumerate(names) if "*" in item and each and fnmatchcase(plain(each), pattern)]


def split_list(text: str) -> list[str]:
    """The items of an option's value. A comma between brackets belongs to its item."""
    return [item.strip() for item in re.split(r",(?![^(\[]*[)\]])", text) if item.strip()]


def suggestion(name: str, names: Sequence[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and the list."""
    close = difflib.get_close_matches(name, names, 1)
    return f"It has {listing(map(repr, names), 30)}." + (f" Did you mean {close[0]!r}?" if close else "")
