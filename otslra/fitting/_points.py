"""Points of the inputs as the fit sees them, and the bases on which a fit is finally written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otslra._utils._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Points:
    """One row per point and one column per input.

    ``x`` is in the inputs' own units. ``u`` has the coordinates that kernels work on: they have a spread near
    1, and stop changing some way beyond the runs. The coordinate of a category is the number of its level.
    """

    x: FloatArray
    u: FloatArray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> Points:
        return Points(self.x[rows], self.u[rows])

    def columns(self, inputs: tuple[int, ...]) -> Points:
        return Points(self.x[:, inputs], self.u[:, inputs])


@dataclass(frozen=True, eq=False)
class Frame:
    """The orthonormal functions of one group of inputs, the first of which is 1."""

    inputs: tuple[int, ...]
    values: Callable[[FloatArray], FloatArray]  # from (points, inputs of the group) to (functions, points)
    rule: Callable[[], tuple[Points, FloatArray]]  # nodes, and the matrix from values there to coefficients
    label: Any  # how the caller recognises this basis

    @cached_property
    def _rule(self) -> tuple[Points, FloatArray]:
        return self.rule()

    @property
    def nodes(self) -> Points:
        return self._rule[0]

    def coefficients(self, values: Any) -> Any:
        """Project functions, given by rows of values at the nodes. Constants stay exactly constant."""
        coefficients = values @ self._rule[1]
        flat = (values == values[:, :1]).all(axis=1)
        coefficients[flat] = values[flat, :1] * np.eye(1, coefficients.shape[1])
        return coefficients
