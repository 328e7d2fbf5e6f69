"""Pickles that name no module of the package, so that moving a class needs no migration.

A pickle of a ``stored`` class holds a name that never changes and a state. It refers to one function only,
``otslra._unpickle``. A state is made of plain data, arrays, objects of OpenTURNS and other stored objects.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)
_KINDS: dict[str, tuple[type, Callable[[Any, Any], Any]]] = {}


def _attributes(self: Any) -> dict[str, Any]:
    return dict(vars(self))


def _from_attributes(kind: Any, state: dict[str, Any]) -> Any:
    self = kind.__new__(kind)
    vars(self).update(state)
    return self


def stored(
    name: str,
    state: Callable[[Any], Any] = _attributes,
    build: Callable[[Any, Any], Any] = _from_attributes,
) -> Callable[[Kind], Kind]:
    """Class decorator: pickle ``name`` and ``state(self)``, and load them with ``build(cls, state)``.

    By default the state is the attributes. The class must be imported by ``import otslra``. A subclass that
    is not decorated, such as a user's, is pickled in the same way, along with its own class.
    """

    def decorate(kind: Any) -> Any:
        def reduce(self: Any) -> tuple[Any, ...]:
            return _unpickle, (name, state(self), None if type(self) is kind else type(self))

        _KINDS[name], kind.__reduce__ = (kind, build), reduce
        return kind

    return decorate


def _unpickle(name: str, state: Any, subclass: type | None) -> Any:
    if name not in _KINDS:
        raise ValueError(f"This pickle holds a {name}, which this release of otslra lacks. Upgrade otslra.")
    kind, build = _KINDS[name]
    return build(subclass or kind, state)


_unpickle.__module__ = "otslra"
