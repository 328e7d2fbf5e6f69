"""Three shortcuts through OpenTURNS' Python bindings, for which it has no public equivalent.

They are taken only on the releases in ``_KNOWN``. Any other release gets the same results through the public
interface, more slowly. To admit a release, widen ``_KNOWN`` and run ``tests/results/test_function.py``.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra._utils._versions import release

_KNOWN = (1, 25) <= release(ot.__version__) <= (1, 28)
_ADDRESS = getattr(ot.Point, "__baseaddress__", None)  # OpenTURNS 1.25 has none


class Deferred:
    """A subclass of an OpenTURNS class whose C++ side is built when something first needs it.

    That side holds the metamodel as a formula, which can take longer to write than the fit took, and which
    Python callers never use. The bindings reach it through the attribute ``this``, so it can come late.
    """

    def _build(self) -> Any:
        """An ordinary OpenTURNS object, whose C++ side this one takes."""
        raise NotImplementedError

    def _defer(self) -> None:
        """End ``__init__`` with this, in place of a call of the OpenTURNS class's constructor."""
        if not _KNOWN:
            super().__init__(self._build())  # type: ignore[call-arg]

    @property
    def _built(self) -> bool:
        return not _KNOWN or "this" in self.__dict__

    def __getattr__(self, name: str) -> Any:
        if name != "this" or not _KNOWN:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self.__dict__["this"] = self._build().this
        return self.__dict__["this"]


def point_values(point: ot.Point, size: int) -> FloatArray:
    """A copy of a point's values, read from its memory: ``np.array`` would add a third to a single call."""
    if not _KNOWN or _ADDRESS is None:
        return np.array(point)
    return np.frombuffer(ctypes.string_at(int(_ADDRESS(point)), 8 * size))


def filled_sample(size: int, dimension: int, fill: Callable[[FloatArray], Any]) -> ot.Sample:
    """A new sample, whose values ``fill`` writes into the array that it is given.

    That array is the sample's own memory, which nothing shares yet. Converting a separate one doubles the
    memory, and adds half to a sparse model's time.
    """
    if not size:
        return ot.Sample(0, dimension)
    if not _KNOWN:
        fill(values := np.empty((size, dimension)))
        return ot.Sample(values)
    sample = ot.Sample(size, dimension)
    layout = sample.__array_interface__
    fill(np.asarray(SimpleNamespace(__array_interface__={**layout, "data": (layout["data"][0], False)})))
    return sample
