"""A basis for an input whose levels have no order."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._formulas import Formula, number
from otslra._utils._types import FloatArray
from otslra.arguments._messages import counted, listing
from otslra.arguments._values import as_distribution
from otslra.bases._basis import MAXIMUM_SIZE, first_unit
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import atoms
from otslra.distributions._structure import class_name
from otslra.distributions._transform import Transform

_SLACK = 1e-3  # of the smallest gap between levels: rounding, or a finite difference's step


class CategoricalBasis(RecurrentBasis):
    r"""The basis of a categorical input: one function per level, since the levels have no order.

    Parameters
    ----------
    marginal : :class:`openturns.Distribution`
        Discrete, of dimension 1, with at most 2048 values: the levels' codes and their probabilities.

    Notes
    -----
    With :math:`p_l` the probability of level :math:`l` and :math:`q_l = \sum_{m > l} p_m`, the first
    function is 1, and each of the others contrasts a level with all that follow it:

    .. math:: \phi_{l+1}(x) = \frac{q_l 1_{x = l} - p_l 1_{x > l}}{\sqrt{p_l q_l (p_l + q_l)}}.

    They are orthonormal, and the default algorithm takes all the contrasts as equally likely to matter.
    Their derivatives are 0. A value that is not a level raises a ``ValueError``; the formulas that
    OpenTURNS' algorithms evaluate cannot, and take the nearest level.

    The algorithms choose this basis for a data frame's columns of text, categories or booleans.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> otslra.CategoricalBasis(ot.Binomial(3, 0.5))
    CategoricalBasis(Binomial, 4 levels, size 4)
    """

    def __init__(self, marginal: Any) -> None:
        measure = as_distribution(marginal, "marginal", 1)
        if not measure.isDiscrete():
            raise ValueError(
                f"marginal must be discrete, with one value per level, but it is a {class_name(measure)} "
                "distribution. For a continuous input, use PolynomialBasis."
            )
        values, weights = atoms(measure)
        levels, inverse = np.unique(values[weights > 0], return_inverse=True)
        if len(levels) > MAXIMUM_SIZE:
            raise ValueError(f"marginal has {len(levels)} levels, above {MAXIMUM_SIZE}. Merge the rare ones.")
        self._set(measure, levels, np.bincount(inverse, weights[weights > 0]) / weights.sum())

    def _set(self, measure: ot.Distribution, levels: FloatArray, probabilities: FloatArray) -> None:
        """A constant on each level's piece, and the matrix of the functions' values."""
        self._levels, self._probabilities = levels, probabilities
        size, p = len(levels), probabilities[:-1, None]
        q = np.cumsum(probabilities[::-1])[-2::-1, None] if size > 1 else p
        own, later = np.eye(size - 1, size), np.triu(np.ones((size - 1, size)), 1)
        contrasts = (own * np.sqrt(q / p) - later * np.sqrt(p / q)) / np.sqrt(p + q)
        pieces = np.tile([0.0, 0.0, 1.0], (size, 1, 1))
        breaks, table = (levels[1:] + levels[:-1]) / 2, np.vstack([np.ones(size), contrasts])
        self._hold(measure, Transform("identity", 0.0, 1.0), breaks, pieces, table)
        self._constant = first_unit(size)

    def _values(self, x: FloatArray) -> FloatArray:
        assert self._mixing is not None
        pieces = self._pieces(x)
        slack = _SLACK * np.diff(self._levels).min(initial=max(np.abs(self._levels).max(), 1.0))
        if (unknown := ~(np.abs(x[:, 0] - self._levels[pieces]) <= slack)).any():
            row = int(np.argmax(unknown))
            raise ValueError(
                f"row {row} has the value {x[row, 0]:g}, which is none of this input's levels: "
                f"{listing(f'{level:g}' for level in self._levels)}. Mend it, or fit with runs that have it."
            )
        return self._mixing.take(pieces, axis=1)

    def _derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        values = self._values(x)
        return values, np.zeros((1, *values.shape)), np.zeros((1, 1, *values.shape))

    def _hierarchy(self) -> tuple[None, FloatArray]:
        return None, np.minimum(np.arange(float(self.getSize())), 1.0)

    def _describe(self) -> str:
        return counted(self.getSize(), "level")

    def _knots(self) -> FloatArray:
        return np.empty(0)  # a discrete law is summed over its values

    def _state(self) -> dict[str, Any]:
        return {"class": "CategoricalBasis", "levels": self._levels, "probabilities": self._probabilities}

    def _formula(self, variables: list[str], prefix: str) -> Formula:
        """Two comparisons for each contrast, where the matrix would take one term for each later level."""
        assert self._mixing is not None
        names = [f"{prefix}c{j}" for j in range(self.getSize())]
        statements, reached = [f"var {names[0]} := 1.0;"], "1"
        for j, cut in enumerate(self._breaks):
            passed, (own, later) = f"({variables[0]} >= {number(cut)})", self._mixing[j + 1, j : j + 2]
            value = f"{number(own)} * ({reached} - {passed}) + {number(later)} * {passed}"
            statements.append(f"var {names[j + 1]} := {value};")
            reached = passed
        return statements, names
