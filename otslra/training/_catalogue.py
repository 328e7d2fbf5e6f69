"""The spaces that the default algorithm may give each input. No output has a say in what they are."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._piecewise import pieces_in
from otslra.bases._polynomial import PolynomialBasis, polynomials_in
from otslra.bases._tame import fitting_rule, has_tail, sound_size, tame_variable
from otslra.distributions._probes import probes
from otslra.distributions._quadrature import atoms
from otslra.distributions._structure import marginals, support
from otslra.fitting import _tuning
from otslra.fitting._data import DEEPEST_LEVEL, Space
from otslra.fitting.adaptive._dictionary import tamed
from otslra.training._frames import Coordinates, make_frame
from otslra.training._runs import Runs

_PROBES = 128
_PIECE_DEGREE = 5
_SPARE_LEVELS = 3
#: A frame resolves what a kernel can, which is more than a sparse factor will use.
_FINEST, _RUNS_PER_DEGREE = 60, 4
_SURE_OF_BOUNDS = 80  # runs: with fewer, a column that looks bounded often is not
_TAME_DEGREES = (20, 40)  # a line takes many polynomials of a bounded variable


class Catalogue:
    """Builds each basis once for all folds and outputs."""

    def __init__(self, runs: Runs, inferred: bool = False) -> None:
        self._inferred = inferred
        self.runs, self.degree = runs, _highest_degree(*runs.x.shape)
        finest = max(self.degree, min(len(runs.x) // _RUNS_PER_DEGREE, _FINEST))
        self.basis = runs.polynomials(finest) if runs.basis is None else runs.basis
        self.free = runs.basis is None and not runs.shared_basis
        tails = [k for k, law in enumerate(marginals(runs.distribution)) if has_tail(law)]
        self._probes, self.probe_weights = probes(runs.distribution, _PROBES, tails)
        self.coordinates = [
            Coordinates(each._measure, isinstance(each, CategoricalBasis)) for each in self.basis._bases
        ]
        self.plain = Menu(self)
        #: For each group, the highest degree that the runs can confirm. Any function of n levels is a
        #: polynomial of degree n - 1, which says nothing of the levels beyond them.
        self.confirmed = np.full(len(self.basis._bases), np.inf)
        if runs.basis is None:
            self.confirmed[tails] = [
                _confirmed(runs.distribution.getMarginal(k), runs.x[:, k]) for k in tails
            ]
        if inferred and len(runs.x) < _SURE_OF_BOUNDS:
            tails = [
                k for k, law in enumerate(marginals(runs.distribution)) if k in tails or law.isContinuous()
            ]
        tails = [k for k in tails if runs.basis is None and isinstance(self.basis._bases[k], PolynomialBasis)]
        #: The probes of an inferred law that is bounded end with the runs, and later points do not.
        ends = [support(runs.distribution.getMarginal(k)) for k in tails]
        self.tails_probed = not (inferred and any(np.isfinite(each).all() for each in ends))
        self.tame = TameMenu(self, tails) if tails else self.plain

    def __reduce__(self) -> tuple[type[Catalogue], tuple[Runs, bool]]:
        return Catalogue, (self.runs, self._inferred)  # rebuilding costs less than sending the values

    def space(self, group: int, basis: Basis, breaks: tuple[float, ...] = ()) -> Space:
        inputs, (rotation, levels) = self.basis._groups[group], basis._hierarchy()
        points = self.runs.x[:, inputs], self._probes[:, inputs]
        frame = make_frame((basis, rotation), self.coordinates[group], *points)
        if self.runs.basis is None and isinstance(basis, PolynomialBasis):
            levels = levels[: self.degree + 1]
        cuttable = self.free and basis._measure.isContinuous()
        return Space(
            frame, np.minimum(levels, DEEPEST_LEVEL).astype(np.int64), None, breaks if cuttable else None
        )


class Menu:
    """Polynomials in each input, in its logarithm, or in pieces."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue

    @cached_property
    def spaces(self) -> list[Space]:
        return [self._catalogue.space(k, basis) for k, basis in enumerate(self._catalogue.basis._bases)]

    @cached_property
    def variants(self) -> dict[int, Space]:
        """Polynomials in log x for a wide positive range, where power laws are common."""
        variants = {}
        for group, space in enumerate(self.spaces if self._catalogue.free else ()):
            basis = space.frame.label[0]
            low, high = support(basis._measure)
            plain = isinstance(basis, PolynomialBasis) and basis._variable.describe() == "x"
            if plain and basis._measure.isContinuous() and 0 < _tuning.NARROW * low < high < np.inf:
                variants[group] = self._catalogue.space(
                    group, PolynomialBasis(basis._measure, basis._degree, "log")
                )
        return variants

    def cut(self, group: int, breaks: tuple[float, ...]) -> Space | None:
        """Piecewise polynomials with these breaks, or None if a piece cannot hold them."""
        whole = self.spaces[group].frame.label[0]
        points = self._catalogue.coordinates[group].inverse(np.array(breaks))
        try:
            basis = pieces_in(whole._measure, whole._variable, _PIECE_DEGREE, points)
        except ValueError:
            return None
        return self._catalogue.space(group, basis, breaks)


class TameMenu(Menu):
    """The same, but each input of ``tails`` has functions that stay tame beyond the runs."""

    def __init__(self, catalogue: Catalogue, tails: list[int]) -> None:
        super().__init__(catalogue)
        self._tails = tails

    @cached_property
    def spaces(self) -> list[Space]:
        spaces = list(self._catalogue.plain.spaces)
        for group in self._tails:
            plain = spaces[group].frame.label[0]
            variable = tame_variable(plain._measure, _tuning.REACH)
            degree = int(np.clip(max(self._catalogue.degree, plain._degree), *_TAME_DEGREES))
            basis = polynomials_in(plain._measure, variable, degree)
            spaces[group] = _tamed(self._catalogue.space(group, basis._truncated(sound_size(basis))))
        return spaces

    def cut(self, group: int, breaks: tuple[float, ...]) -> Space | None:
        space = super().cut(group, breaks)
        return space and (_tamed(space) if group in self._tails else space)


def _confirmed(law: ot.Distribution, column: FloatArray) -> float:
    seen = len(np.unique(column))
    is_whole = law.isDiscrete() and support(law)[1] < np.inf and seen >= len(atoms(law)[0])
    return np.inf if is_whole else max(seen - _SPARE_LEVELS, 0)


def _tamed(space: Space) -> Space:
    return tamed(space, fitting_rule(space.frame.label[0])[1])


def _highest_degree(size: int, dimension: int) -> int:
    """A cap only: the evidence stops far below it unless the runs call for more."""
    return int(np.clip(4 * size // dimension, 10, 40 if dimension <= 3 else 30 if dimension <= 10 else 14))
