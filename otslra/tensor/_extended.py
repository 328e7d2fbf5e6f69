"""Real or complex arrays with about 23 significant digits.

A variance is a quadratic form in the terms' weights. When weights of 1e7 cancel, as a ridge remainder's
do, it loses 14 digits, which double precision cannot spare.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_SHORT = 2.0**30  # adding and subtracting this many times a number rounds it to about 23 bits


def _rounded(values: Any, bound: Any) -> Any:
    """``values`` on the grid of the last bit of ``bound``, which is far above them."""
    shift = bound * (1 + 1j) if np.iscomplexobj(values) else bound
    return (values + shift) - shift


class Extended:
    """The sum of a head, so short that the product of two heads is exact, and of a small tail."""

    __slots__ = ("head", "tail")

    def __init__(self, values: Any, error: Any = 0.0) -> None:
        self.head = _rounded(values, _SHORT * np.abs(values))
        self.tail = (values - self.head) + error

    @classmethod
    def gram(cls, left: Any, right: Any) -> Extended:
        """``left @ right.T``. The heads of a row share one grid, so their products add up exactly."""
        a, b = (_rounded(rows, _SHORT * np.linalg.norm(rows, axis=1)[:, None]) for rows in (left, right))
        return cls(a @ b.T, a @ (right - b).T + (left - a) @ right.T)

    def __mul__(self, other: Extended) -> Extended:
        error = self.head * other.tail + self.tail * (other.head + other.tail)
        return Extended(self.head * other.head, error)

    def __add__(self, other: Extended) -> Extended:
        total = self.head + other.head
        taken = total - self.head
        lost = (self.head - (total - taken)) + (other.head - taken)  # Knuth's error-free sum
        return Extended(total, lost + (self.tail + other.tail))

    def pieces(self) -> tuple[float, float]:
        """Two numbers whose exact sum is that of all the real parts."""
        heads = self.head.real
        coarse = _rounded(heads, 4 * np.abs(heads).sum())
        return float(coarse.sum()), float(((heads - coarse) + self.tail.real).sum())
