"""Functions of one input as a table of polynomial pieces: splines, and CDFs, which have no formula."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from numpy.polynomial import chebyshev

from otslra._utils._types import FloatArray
from otslra.bases._recurrence import evaluate
from otslra.bases._spline import SplineBasis
from otslra.distributions._structure import on_points, quantiles, support
from otslra.distributions._transform import Transform

_CDF_DEGREE, _CDF_ERROR, _CDF_PIECES = 8, 1e-13, 2000
_TAIL = 1e-14  # the probability beyond which a CDF is taken as constant
_STEPS = np.append(0.0, 2.0 ** np.arange(100))  # the first ends, in interquartile ranges from the median


class Pieces(NamedTuple):
    """Function j is ``sum_n powers[p, j, n] s^n`` from ``ends[p]`` up to ``ends[p + 1]``.

    On each piece, s is ``variable(x)`` scaled to go from -1 to 1. The functions are constant beyond the ends.
    """

    ends: FloatArray
    variable: Transform
    powers: FloatArray

    @property
    def scaling(self) -> FloatArray:
        """One row per piece: the middle and the half-width of its range of ``variable``."""
        t = self.variable(self.ends)
        return np.column_stack([t[1:] + t[:-1], np.diff(t)]) / 2


def spline_pieces(basis: SplineBasis) -> Pieces:
    """The functions of a ``SplineBasis``, exactly."""
    ends = np.concatenate([basis._limits[:1], basis._breaks, basis._limits[1:]])
    pieces, nodes = Pieces(ends, basis._variable, np.empty(0)), chebyshev.chebpts1(basis._degree + 1)
    assert basis._mixing is not None
    mixing = np.split(basis._mixing, len(ends) - 1, axis=1)
    values = [
        (rows @ evaluate(middle + half * nodes, recurrence)).T
        for rows, (middle, half), recurrence in zip(mixing, pieces.scaling, basis._recurrences, strict=True)
    ]
    return pieces._replace(powers=_through(nodes, np.array(values)))


def cdf_pieces(marginal: ot.Distribution) -> Pieces:
    """A marginal's CDF. Pieces are halved until two more Chebyshev coefficients would change nothing."""
    nodes = chebyshev.chebpts2(_CDF_DEGREE + 3)
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, _CDF_DEGREE + 2))
    lower, median, upper = quantiles(marginal, [0.25, 0.5, 0.75])
    ends = np.unique(np.clip(median + (upper - lower) * np.append(-_STEPS, _STEPS), *support(marginal)))
    levels = on_points(marginal.computeCDF, ends)
    ends = ends[max(np.count_nonzero(levels < _TAIL) - 1, 0) : np.count_nonzero(levels < 1 - _TAIL) + 1]
    while True:
        middles, halves = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
        series = on_points(marginal.computeCDF, middles[:, None] + halves[:, None] * nodes) @ inverse.T
        blur = np.abs(series[:, 1] * np.spacing(middles)) / halves  # from the rounding of the nodes
        rough = np.abs(series[:, -2:]).max(axis=1) > _CDF_ERROR + blur
        rough &= (ends[:-1] < middles) & (middles < ends[1:])
        if not rough.any() or len(ends) > _CDF_PIECES:
            break
        ends = np.union1d(ends, middles[rough])
    nodes = chebyshev.chebpts1(_CDF_DEGREE + 1)
    values = chebyshev.chebval(nodes, series[:, :-2].T)[..., None]
    return Pieces(ends, Transform("identity", 0.0, 1.0), _through(nodes, values))


def _through(nodes: FloatArray, values: Any) -> Any:
    """The ``powers`` of the polynomials that have these values, of shape (pieces, nodes, functions)."""
    return np.linalg.solve(np.vander(nodes, increasing=True)[None], values).transpose(0, 2, 1)
