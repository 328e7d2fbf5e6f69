"""What the default algorithm knows of the inputs before it sees an output: coordinates, probes and spaces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._piecewise import pieces_in
from otslra.bases._polynomial import PolynomialBasis
from otslra.bases._spline import Domain, splines_for
from otslra.bases._tame import fitting_rule, has_tail
from otslra.distributions._cubature import probes
from otslra.distributions._quadrature import atoms
from otslra.distributions._structure import marginals, support
from otslra.fitting import _tuning
from otslra.fitting._data import DEEPEST_LEVEL, Space
from otslra.fitting._points import Frame, Points
from otslra.fitting.sparse._bounded import bounded_space
from otslra.training._coordinates import Coordinate, Level
from otslra.training._runs import Runs

_PROBES = 128
#: How far the next point may lie beyond a sample, in mean gaps between runs, with the chance of each.
_BEYOND = ((0.7, 0.8), (4.0, 0.2))
_PIECE_DEGREE = 5
_SPARE_LEVELS = 3


class Catalogue:
    """Builds each basis once for all folds and outputs."""

    def __init__(self, runs: Runs, inferred: bool = False) -> None:
        self.runs, self.inferred = runs, inferred
        self.basis = runs.polynomials(_highest_degree(*runs.x.shape)) if runs.basis is None else runs.basis
        self.free = runs.basis is None and not runs.shared_basis
        self.marginals = marginals(runs.distribution)
        pairs = zip(self.basis._bases, self.basis._groups, strict=True)
        categories = {group[0] for basis, group in pairs if isinstance(basis, CategoricalBasis)}
        self.coordinates = [
            Level(marginal) if k in categories else Coordinate(marginal, runs.x[:, k])
            for k, marginal in enumerate(self.marginals)
        ]
        tails = [k for k, marginal in enumerate(self.marginals) if has_tail(marginal)]
        x, self.probe_weights = self._probes(tails)
        self.points, self.probes = self.points_at(runs.x), self.points_at(x)
        #: For each group, the highest degree that the runs can confirm. Any function of n levels is a
        #: polynomial of degree n - 1, which says nothing of the levels beyond them.
        self.confirmed = np.full(len(self.basis._bases), np.inf)
        tails = [k for k in tails if runs.basis is None and k not in categories]
        self.confirmed[tails] = [_confirmed(self.marginals[k], runs.x[:, k]) for k in tails]
        self.polynomials = Menu(self, [])
        self.bounded = Menu(self, tails) if tails else self.polynomials

    def __reduce__(self) -> tuple[type[Catalogue], tuple[Runs, bool]]:
        return Catalogue, (self.runs, self.inferred)  # rebuilding costs less than sending the values

    def points_at(self, x: FloatArray, inputs: tuple[int, ...] | None = None) -> Points:
        coordinates = self.coordinates if inputs is None else [self.coordinates[k] for k in inputs]
        return Points(
            x, np.column_stack([each(column) for each, column in zip(coordinates, x.T, strict=True)])
        )

    def _probes(self, tails: list[int]) -> tuple[FloatArray, FloatArray]:
        """Weighted points of the distribution, and beyond the runs if it was inferred from them."""
        x, weights = probes(self.runs.distribution, _PROBES, tails)
        rows, masses, size = [x], [weights], len(self.runs.x)
        for k, (marginal, own) in enumerate(zip(self.marginals, self.coordinates, strict=True)):
            if self.inferred and marginal.isContinuous() and isinstance(own, Coordinate):
                u, (gaps, chances) = own(self.runs.x[:, k]), np.transpose(_BEYOND)
                for row, side in ((u.argmin(), -1), (u.argmax(), 1)):
                    rows.append(np.tile(self.runs.x[row], (len(gaps), 1)))
                    rows[-1][:, k] = np.clip(own.inverse(u[row] + side * gaps * np.ptp(u) / size), *own.reach)
                    masses.append(chances / size)
        weights = np.concatenate(masses)
        return np.vstack(rows), weights / weights.sum()

    @cached_property
    def outside(self) -> Points:
        """The outermost runs, each moved along one input to its limit beyond a bounded support."""
        rows = [self.runs.x[:1]]
        for k, (marginal, own) in enumerate(zip(self.marginals, self.coordinates, strict=True)):
            if isinstance(own, Coordinate) and marginal.isContinuous():
                x = self.runs.x[[self.runs.x[:, k].argmin(), self.runs.x[:, k].argmax()]]
                x[:, k] = own.reach
                rows.append(x[np.isfinite(support(marginal))])
        return self.points_at(np.vstack(rows))

    def frame(self, group: int, basis: Basis) -> Frame:
        """A basis as a frame, on which other functions are fitted by least squares."""
        inputs, rotation = self.basis._groups[group], basis._hierarchy()[0]

        def values(x: FloatArray) -> FloatArray:
            return basis._values(x) if rotation is None else rotation @ basis._values(x)

        def rule() -> tuple[Points, FloatArray]:
            x, weights = fitting_rule(basis)
            return self.points_at(x, inputs), _projector(values(x), weights)

        return Frame(inputs, values, rule, basis)

    def splines(
        self,
        k: int,
        covariance: Callable[[Points], FloatArray],
        tolerance: float,
        jumps: Sequence[float],
        edges: Sequence[float] | FloatArray = (),
    ) -> Frame:
        """The frame of input k that holds a covariance. ``jumps`` are coordinates, ``edges`` values."""
        own = self.coordinates[k]
        if isinstance(own, Level):
            return self.frame(k, self.basis._bases[k])
        domain = Domain(
            self.marginals[k], own.variable, own.limits, own.inverse(np.array(jumps)), self.runs.x[:, k]
        )
        basis, x, weights = splines_for(
            lambda x: covariance(self.points_at(x[:, None], (k,))), tolerance, domain, edges
        )
        rule = self.points_at(x[:, None], (k,)), _projector(basis._values(x[:, None]), weights)
        return Frame((k,), basis._values, lambda: rule, basis)

    def space(self, group: int, basis: Basis, breaks: tuple[float, ...] = ()) -> Space:
        frame, levels = self.frame(group, basis), np.minimum(basis._hierarchy()[1], DEEPEST_LEVEL)
        cuttable = self.free and basis._measure.isContinuous()
        return Space(
            frame.inputs,
            lambda points: frame.values(points.x),
            levels.astype(np.int64),
            self.probes,
            breaks if cuttable else None,
            frame,
            support(basis._measure) if self.runs.basis is None and basis._measure.isContinuous() else None,
        )


class Menu:
    """Polynomials in each input, in its logarithm or in pieces; bounded functions for ``tails``."""

    def __init__(self, catalogue: Catalogue, tails: list[int]) -> None:
        self._catalogue, self._tails = catalogue, tails

    @cached_property
    def spaces(self) -> list[Space]:
        catalogue = self._catalogue
        if not self._tails:
            return [catalogue.space(k, basis) for k, basis in enumerate(catalogue.basis._bases)]
        return [
            bounded_space(space, catalogue.points.u[:, k], catalogue.probe_weights)
            if k in self._tails
            else space
            for k, space in enumerate(catalogue.polynomials.spaces)
        ]

    @cached_property
    def variants(self) -> dict[int, Space]:
        """Polynomials in log x for a wide positive range, where power laws are common."""
        variants = {}
        for group, basis in enumerate(self._catalogue.basis._bases if self._catalogue.free else ()):
            low, high = support(basis._measure)
            plain = isinstance(basis, PolynomialBasis) and basis._variable.describe() == "x"
            wide = basis._measure.isContinuous() and 0 < _tuning.NARROW * low < high < np.inf
            if plain and wide and group not in self._tails:
                variants[group] = self._catalogue.space(
                    group, PolynomialBasis(basis._measure, basis._degree, "log")
                )
        return variants

    def cut(self, group: int, breaks: tuple[float, ...]) -> Space | None:
        """Functions with these breaks, or None if a piece cannot hold polynomials."""
        catalogue = self._catalogue
        if group in self._tails:
            return bounded_space(
                catalogue.polynomials.spaces[group],
                catalogue.points.u[:, group],
                catalogue.probe_weights,
                breaks,
            )
        whole, coordinate = catalogue.basis._bases[group], catalogue.coordinates[group]
        assert isinstance(whole, PolynomialBasis) and isinstance(coordinate, Coordinate)
        try:
            basis = pieces_in(
                whole._measure, whole._variable, _PIECE_DEGREE, coordinate.inverse(np.array(breaks))
            )
        except ValueError:
            return None
        return catalogue.space(group, basis, breaks)


def _projector(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Weighted least squares on functions with these values, as a matrix (points, functions)."""
    design = values * np.sqrt(weights)
    norms = np.maximum(np.linalg.norm(design, axis=1), 1.0)
    return np.sqrt(weights)[:, None] * np.linalg.pinv(design / norms[:, None], rcond=1e-14) / norms


def _confirmed(marginal: ot.Distribution, column: FloatArray) -> float:
    seen = len(np.unique(column))
    is_whole = marginal.isDiscrete() and support(marginal)[1] < np.inf and seen >= len(atoms(marginal)[0])
    return np.inf if is_whole else max(seen - _SPARE_LEVELS, 0)


def _highest_degree(size: int, dimension: int) -> int:
    """A cap only: the evidence stops far below it unless the runs call for more."""
    return int(np.clip(4 * size // dimension, 10, 40 if dimension <= 3 else 30 if dimension <= 10 else 14))
