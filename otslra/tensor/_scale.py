"""The scale on which an output is fitted: ``y = origin + unit * link(z)``, where z is a tensor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otslra._pickling import stored
from otslra._utils._types import FloatArray

_Map = Callable[[FloatArray], FloatArray]


class Link(NamedTuple):
    value: _Map
    slope: _Map
    bend: _Map  # the second derivative
    inverse: _Map
    formula: str  # of the value, valid in C, in numpy and in ``ot.SymbolicFunction``


def _logistic(z: FloatArray) -> FloatArray:
    return 1 / (1 + np.exp(np.minimum(-z, 700.0)))


#: Each link under the name of its inverse, which is how users know it. Saved files hold these names.
LINKS = {
    "identity": Link(lambda z: z, np.ones_like, np.zeros_like, lambda v: v, "{z}"),
    "log": Link(np.exp, np.exp, np.exp, np.log, "exp({z})"),
    "sqrt": Link(np.square, lambda z: 2 * z, lambda z: np.full_like(z, 2.0), np.sqrt, "({z} * {z})"),
    "logit": Link(
        _logistic,
        lambda z: _logistic(z) * _logistic(-z),
        lambda z: -_logistic(z) * _logistic(-z) * np.tanh(z / 2),
        lambda v: np.log(v / (1 - v)),
        "(1.0 / (1.0 + exp(-{z})))",
    ),
}


@stored("Scale")
@dataclass(frozen=True)
class Scale:
    """Unless ``kind`` is the identity, ``origin`` bounds the output: from below if ``unit`` is positive."""

    kind: str = "identity"
    origin: float = 0.0
    unit: float = 1.0

    @property
    def link(self) -> Link:
        return LINKS[self.kind]

    @property
    def is_identity(self) -> bool:
        return self.kind == "identity"

    def to_output(self, z: FloatArray) -> FloatArray:
        return self.origin + self.unit * self.link.value(z)

    def to_latent(self, y: FloatArray) -> FloatArray:
        return self.link.inverse((y - self.origin) / self.unit)

    def slope(self, z: FloatArray) -> FloatArray:
        """dy/dz."""
        return self.unit * self.link.slope(z)

    def describe(self) -> str:
        """Such as "log(y - 2)"."""
        if self.is_identity:
            return self.kind
        if self.kind == "logit":
            return f"logit, for y between {self.origin:.4g} and {self.origin + self.unit:.4g}"
        shift = f" {'-' if self.origin > 0 else '+'} {abs(self.origin):.4g}" if self.origin else ""
        return f"{self.kind}(y{shift})" if self.unit > 0 else f"{self.kind}({self.origin:.4g} - y)"

    def times(self, factor: float) -> Scale:
        """The scale of the output times ``factor``."""
        return replace(self, origin=factor * self.origin, unit=factor * self.unit)


#: A component on this scale is its tensor. No other identity, with an origin or a unit, is ever held.
IDENTITY = Scale()
