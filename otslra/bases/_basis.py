"""What every basis of one group of inputs can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._formulas import Formula
from otslra._utils._types import FloatArray
from otslra.arguments._samples import as_array, to_sample
from otslra.arguments._values import as_index
from otslra.bases._views import build_function, draw_basis
from otslra.distributions._structure import class_name

MAXIMUM_DEGREE = 100
MAXIMUM_SIZE = 2048

#: Of shapes (functions, points), (inputs, functions, points) and (inputs, inputs, functions, points).
Derivatives = tuple[FloatArray, FloatArray, FloatArray]


class Basis(ABC):
    """Functions of one group of inputs that are orthonormal for its distribution."""

    _measure: ot.Distribution
    _dimension: int = 1
    _degree: int
    _constant: FloatArray  # the coefficients of the function 1

    def getSize(self) -> int:
        """Return the number of functions."""
        return len(self._constant)

    def getMeasure(self) -> ot.Distribution:
        """Return the distribution for which the functions are orthonormal."""
        return ot.Distribution(self._measure)

    def build(self, index: int) -> ot.Function:
        """Return one function of the basis.

        Parameters
        ----------
        index : int
            From 0 to ``getSize() - 1``.

        Returns
        -------
        function : :class:`openturns.Function`
            With its exact gradient and Hessian.
        """
        return build_function(self, as_index(index, "index", self.getSize()))

    def draw(self) -> ot.Graph:
        """Draw the first 16 functions. For a group: along its first input, the others at their medians.

        Returns
        -------
        graph : :class:`openturns.Graph`
        """
        return draw_basis(self)

    def __call__(self, sample: Any) -> ot.Sample:
        """Evaluate every function.

        Parameters
        ----------
        sample : 2-d sequence of float
            One row per point. For a single input, a flat sequence will do.

        Returns
        -------
        values : :class:`openturns.Sample`
            One row per point and one column per function.
        """
        values = self._values(as_array(sample, "sample", self._dimension))
        return to_sample(np.ascontiguousarray(values.T), [f"phi{j}" for j in range(len(values))])

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({class_name(self._measure)}, {self._describe()}, size {self.getSize()})"
        )

    @abstractmethod
    def _values(self, x: FloatArray) -> FloatArray:
        """The values, of shape (functions, points), at ``x`` of shape (points, inputs)."""

    @abstractmethod
    def _derivatives(self, x: FloatArray) -> Derivatives:
        """The values with their first and second derivatives. At a jump: those from the right."""

    @abstractmethod
    def _hierarchy(self) -> tuple[FloatArray | None, FloatArray]:
        """A rotation (None: identity) that puts 1 first and then ever rougher functions, and their levels.

        Levels are whole numbers that never decrease: 0 for the constant, and the degree for polynomials.
        """

    @abstractmethod
    def _describe(self) -> str:
        """A few words for summaries."""

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """A flat dictionary of JSON values and arrays, from which ``basis_from_state`` rebuilds this."""

    @abstractmethod
    def _formula(self, variables: list[str], prefix: str) -> Formula:
        """The functions in the language of ``ot.SymbolicFunction``; new names start with ``prefix``."""

    def _truncated(self, size: int) -> Basis:
        """The first ``size`` functions if they form a basis of this kind, else all of them."""
        return self

    def _adapted(self, measure: ot.Distribution) -> Basis:
        """A basis made from an OpenTURNS family, carried over to an input's law. Others stay as they are."""
        return self

    def _knots(self) -> FloatArray:
        """Where a quadrature in one input must cut its panels to integrate these functions."""
        return np.empty(0)

    def _discontinuities(self) -> FloatArray:
        """The knots at which the functions may jump."""
        return self._knots()


def first_unit(size: int) -> FloatArray:
    """The coefficients of 1 in a basis that starts with it."""
    return np.eye(1, size)[0]
