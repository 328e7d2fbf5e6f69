"""Reading the entries of a stored tree, which may be damaged."""

from __future__ import annotations

from contextvars import ContextVar
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray

Tree = dict[str, Any]
#: What parsers, and OpenTURNS' constructors, raise on content that makes no sense.
FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError, SyntaxError)


class Refusal(ValueError):
    """Content that may be just as it was written, but is not safe to load."""


#: The entry that was read last, which is where to look when building from it fails.
last_read: ContextVar[str] = ContextVar("last_read", default="")


class Branch(dict[str, Any]):
    """A part of a stored tree that knows its place, such as ``components[0].tensor.``."""

    __slots__ = ("place",)
    place: str

    def __getitem__(self, key: str) -> Any:
        last_read.set(f"{self.place}{key}")
        return super().__getitem__(key)


def require(condition: Any, key: str) -> None:
    if not condition:
        raise ValueError(f"its entry {key!r} is not valid")


def typed(tree: Tree, key: str, kind: type) -> Any:
    if not isinstance(tree[key], kind):
        raise ValueError(f"its entry {key!r} is of type {type(tree[key]).__name__}, not {kind.__name__}")
    return tree[key]


def listed(tree: Tree, key: str, kind: type) -> tuple[Any, ...]:
    kinds = (dict, Branch) if kind is dict else (kind,)
    require(all(type(item) in kinds for item in typed(tree, key, list)), key)
    return tuple(tree[key])


def shaped(tree: Tree, key: str, *shape: int | None, finite: bool = True) -> FloatArray:
    """An array of this shape, in which None allows any length."""
    array: FloatArray = typed(tree, key, np.ndarray)
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise ValueError(f"its entry {key!r} has shape {array.shape}, not ({wanted})")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"its entry {key!r} holds a number that is not finite")
    return array
