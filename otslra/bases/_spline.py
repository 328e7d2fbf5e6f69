"""Splines that are made to hold a given covariance of one input, and are constant far from the runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from numpy.polynomial.legendre import legvander

from otslra._utils._formulas import Formula, number
from otslra._utils._types import FloatArray
from otslra.bases._basis import Derivatives, first_unit
from otslra.bases._recurrence import evaluate_pieces, legendre
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import discretise
from otslra.distributions._structure import on_points
from otslra.distributions._transform import Transform

_DEGREE, _MOST_PIECES = 9, 128
_LEGENDRE = legendre(_DEGREE)
#: Where a piece is interpolated: Chebyshev's points, the two ends moved just inside in case of a jump.
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) * (1 - 1e-8)
_TO_LEGENDRE = np.linalg.inv(legvander(_NODES, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1))
#: The last two coefficients stand for what a piece leaves out, which is less: they fall with the degree.
_LEFT_OUT = _TO_LEGENDRE[-2:] * [[1 / 8], [1 / 2]]
_FLOOR = (
    1e-3  # the weight, spread evenly between the limits, that keeps a fit accurate where runs are unlikely
)
#: Pieces are this much more accurate than asked, so that their joints do not show in derivatives or
#: integrals.
_SMOOTH = 1e-3
_NEVER = 1e-12  # a probability
_ROUNDING = 1e-15  # a variance, relative to the largest
#: A function is left out if the distribution gives it less than this share of its norm between the limits.
_UNSEEN = 1e-7

#: From values of the input to a covariance matrix.
Covariances = Callable[[FloatArray], FloatArray]


class SplineBasis(RecurrentBasis):
    """Orthonormal combinations of piecewise polynomials, which the default algorithm builds for each fit.

    They are the leading eigenfunctions of the fit's prior along one input, on as many pieces as those need.
    They are continuous, except at ``_jumps``, and constant beyond ``_limits``.
    """

    _limits: FloatArray
    _jumps: FloatArray

    def _values(self, x: FloatArray) -> FloatArray:
        return super()._values(np.clip(x, *self._limits))

    def _derivatives(self, x: FloatArray) -> Derivatives:
        held = np.clip(x, *self._limits)
        (values, first, second), inside = super()._derivatives(held), (held == x)[:, 0]
        return values, first * inside, second * inside

    def _hierarchy(self) -> tuple[None, FloatArray]:
        return None, np.arange(float(self.getSize()))

    def _knots(self) -> FloatArray:
        below, above = on_points(self._measure.computeCDF, self._limits)
        return np.union1d(self._breaks, self._limits[[below > _NEVER, above < 1 - _NEVER]])

    def _discontinuities(self) -> FloatArray:
        return self._jumps

    def _describe(self) -> str:
        jumps = f" on each side of {', '.join(f'{x:.4g}' for x in self._jumps)}" if len(self._jumps) else ""
        return f"splines{self._in_variable()}{jumps}"

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "limits": self._limits, "jumps": self._jumps}

    def _formula(self, variables: list[str], prefix: str) -> Formula:
        held, (low, high) = f"{prefix}x", map(number, self._limits)
        statements, names = super()._formula([held], prefix)
        x = variables[0]
        clipped = f"({x} < {low}) * {low} + ({x} > {high}) * {high} + ({x} >= {low}) * ({x} <= {high}) * {x}"
        return [f"var {held} := {clipped};", *statements], names


class Domain(NamedTuple):
    """Where the splines of one input live."""

    measure: ot.Distribution
    variable: Transform  # in which the pieces are polynomials
    limits: FloatArray
    jumps: FloatArray
    runs: FloatArray


def splines_for(
    covariance: Covariances, tolerance: float, domain: Domain, edges: Sequence[float] | FloatArray = ()
) -> tuple[SplineBasis, FloatArray, FloatArray]:
    """A basis that holds the functions of this covariance, but for a variance of about ``tolerance``.

    Its pieces end at the ``edges`` at least. With it come points and weights, on which least squares fit such
    a function on the basis.
    """
    measure, variable, limits, jumps, _ = domain
    edges = np.unique(np.clip(np.concatenate([limits, jumps, edges]), *limits))
    edges, masses, matrix = _edges(covariance, tolerance, domain, edges)
    basis, count = object.__new__(SplineBasis), len(edges) - 1
    basis._limits, basis._jumps = limits, jumps
    ends, nodes = variable(edges), _nodes(variable, edges[:-1], edges[1:])
    halves, recurrences = np.diff(ends)[:, None] / 2, np.tile(_LEGENDRE, (count, 1, 1))
    recurrences[:, 1:, 0] = ends[:-1, None] + halves
    recurrences[:, 1:, 1] *= halves
    recurrences[:, 1:, 2] /= halves
    t, probabilities = discretise(measure, variable, _DEGREE, edges)
    t = np.clip(t, ends[0], ends[-1])
    x, weights = nodes, np.outer(masses, _TO_LEGENDRE[0]).ravel()
    if measure.isDiscrete() and len(levels := np.unique(t)) <= len(nodes):  # only its values matter
        x = np.clip(variable.inverse(levels), *limits)
        weights = np.bincount(np.searchsorted(levels, t), probabilities) + _FLOOR / len(x)
        matrix = covariance(np.append(nodes, x))
    functions = _eigenfunctions(matrix, weights / weights.sum(), tolerance)[:, : len(nodes)]
    rows = (functions.reshape(-1, count, _DEGREE + 1) @ _TO_LEGENDRE.T).reshape(-1, len(nodes))
    values = evaluate_pieces(t, np.searchsorted(ends[1:-1], t, side="right"), recurrences)
    one = np.tile(first_unit(_DEGREE + 1), count)
    mixing = _orthonormal(np.vstack([one, rows]), values * np.sqrt(probabilities))
    basis._hold(measure, variable, edges[1:-1], recurrences, mixing)
    return basis, x, weights


def _nodes(variable: Transform, left: FloatArray, right: FloatArray) -> FloatArray:
    low, high = variable(left)[:, None], variable(right)[:, None]
    return variable.inverse(low + (high - low) * (_NODES + 1) / 2).ravel()


def _edges(
    covariance: Covariances, tolerance: float, domain: Domain, edges: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Halve pieces until their last Legendre coefficients are negligible.

    Gives the edges, the weights, and the covariance at the nodes.
    A piece weighs as much as its probability or its share of the runs, and never nothing.
    """
    measure, variable, _, _, runs = domain
    while True:
        ends, count = variable(edges), len(edges) - 1
        probabilities = np.diff(on_points(measure.computeCDF, edges[1:-1]), prepend=0.0, append=1.0)
        masses = np.maximum(probabilities, np.histogram(runs, edges)[0] / len(runs))
        masses += _FLOOR * np.diff(ends) / (ends[-1] - ends[0])
        matrix = covariance(_nodes(variable, edges[:-1], edges[1:]))
        blocks = matrix.reshape(count, _DEGREE + 1, count, -1)[np.arange(count), :, np.arange(count)]
        tails = np.sum(_LEFT_OUT @ blocks * _LEFT_OUT, axis=(1, 2))
        rough = (masses * tails > _SMOOTH * tolerance / count) & (tails > _ROUNDING * blocks.max(axis=(1, 2)))
        halves = variable.inverse((ends[1:] + ends[:-1]) / 2)
        rough &= np.diff(edges) > 1e-9 * np.abs(halves)
        if not rough.any() or count >= _MOST_PIECES:
            return edges, masses, matrix
        worst = np.argsort(-masses * tails * rough)[: min(rough.sum(), _MOST_PIECES - count)]
        edges = np.union1d(edges, halves[worst])


def _eigenfunctions(matrix: FloatArray, weights: FloatArray, tolerance: float) -> FloatArray:
    """Those of a covariance less its constant part, at all its points. The last points have these weights."""
    own, roots = slice(len(matrix) - len(weights), None), np.sqrt(weights)
    rows = roots[:, None] * (matrix[own] - weights @ matrix[own])
    rows -= (rows[:, own] @ weights)[:, None]
    values, vectors = np.linalg.eigh(rows[:, own] * roots)
    kept = np.flatnonzero(values > max(tolerance, _ROUNDING * (weights @ matrix.diagonal()[own])))[::-1]
    functions = vectors[:, kept].T @ rows / values[kept, None]
    functions[:, own] = vectors[:, kept].T / roots  # the same, with less rounding
    return functions


def _orthonormal(rows: FloatArray, weighted: FloatArray) -> FloatArray:
    """Gram-Schmidt on the functions ``rows @ weighted``, leaving out those that add too little."""
    values, count = rows @ weighted, 1
    for row, own in zip(rows[1:], values[1:], strict=True):
        for _ in range(2):
            overlaps = values[:count] @ own
            own, row = own - overlaps @ values[:count], row - overlaps @ rows[:count]
        if (norm := np.linalg.norm(own)) > _UNSEEN * max(np.abs(row).max(), 1.0):
            values[count], rows[count], count = own / norm, row / norm, count + 1
    return rows[:count]
