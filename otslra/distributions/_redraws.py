"""Draws a block of inputs, then draws some of them again given the others, for any distribution.

Both steps are maps of uniform numbers, as smooth as they can be, so that Sobol' points keep their advantage.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.distributions._bernstein import bernstein_sample, is_bernstein
from otslra.distributions._draws import Cells, descend, halved, levels_in, repeatable_sample
from otslra.distributions._normal_space import NormalSpace, student_values
from otslra.distributions._quantiles import quantile_function
from otslra.distributions._scores import sobol_scores
from otslra.distributions._structure import class_name, concrete, copula_of, marginals, on_points, quantiles

_SCORES = np.linspace(-5.5, 5.5, 1101)  # where Student's and the chi-square quantiles are tabulated
_BERNSTEIN_POINTS = 2**15  # a stratified sample: its indices are within 0.006 of a random one's of 2^19
#: Of a table of quantiles: for an input alone, which few points may need, and for one that is drawn again.
_FEW_CELLS, _MANY_CELLS = 256, 1024
_SWEEPS = 3  # of Gibbs' sampler, which forgets where several discrete inputs' scores lay within their levels
#: Copulas whose conditional quantiles are closed forms, so that Sobol' points cost little.
_EXPLICIT = tuple(
    f"{name}Copula"
    for name in ("AliMikhailHaq", "Clayton", "FarlieGumbelMorgenstern", "Frank", "Gumbel", "Plackett")
)


class Redrawer(ABC):
    """A point's *state* is whatever ``redraw`` needs to know of it."""

    #: What an index may be off by, however many points are drawn.
    bias = 0.0
    #: Whether each new set of kept inputs has a cost of its own.
    costly = False
    #: The uniform numbers that one draw takes.
    width: int

    @abstractmethod
    def draw(self, u: FloatArray) -> tuple[FloatArray, Any]:
        """Points, and their state."""

    @abstractmethod
    def redraw(self, state: Any, kept: BoolArray, u: FloatArray) -> FloatArray:
        """The inputs that are not ``kept``, drawn given those that are. Some are kept, and not all."""


def redrawer(block: ot.Distribution) -> Redrawer:
    """For one independent block."""
    if block.getDimension() == 1:
        return _Elliptical(block, np.eye(1), None)
    copula = copula_of(block)
    if class_name(copula) == "NormalCopula":
        return _Elliptical(block, np.array(concrete(copula).getShapeMatrix()), None)
    if class_name(copula) == "StudentCopula" and block.isContinuous():
        return _Elliptical(block, np.array(concrete(copula).getR()), concrete(copula).getNu())
    return _Pooled(block)


class _Elliptical(Redrawer):
    """A normal copula, or Student's with ``nu`` degrees of freedom, whose conditionals are closed forms."""

    def __init__(self, block: ot.Distribution, correlation: FloatArray, nu: float | None) -> None:
        self._correlation, self._root, self._nu = correlation, np.linalg.cholesky(correlation), nu
        self.width = len(correlation) + (nu is not None)
        self._student = None if nu is None else student_values(nu, _SCORES)
        cells = _FEW_CELLS if len(correlation) == 1 else _MANY_CELLS
        self._quantiles = [quantile_function(marginal, cells=cells) for marginal in marginals(block)]
        #: For each discrete input, the scores at which its value changes.
        self._steps = {k: _steps(each) for k, each in enumerate(marginals(block)) if each.isDiscrete()}
        self._chi: dict[int, FloatArray] = {}

    def _normal(self, u: FloatArray) -> FloatArray:
        return scipy.special.ndtri(u[:, : len(self._root)]) @ self._root.T

    def _stretch(self, u: FloatArray, count: int, distance: FloatArray | float) -> FloatArray | float:
        """What makes a normal vector Student's, given ``count`` inputs at this squared distance."""
        if self._nu is None:
            return 1.0
        if count not in self._chi:
            self._chi[count] = scipy.special.chdtri(self._nu + count, scipy.special.ndtr(_SCORES))
        chi = np.interp(scipy.special.ndtri(u[:, -1]), _SCORES, self._chi[count])
        return np.sqrt((self._nu + distance) / chi)[:, None]

    def _inputs(self, t: FloatArray, inputs: IntArray) -> FloatArray:
        z = t if self._student is None else np.interp(t, self._student, _SCORES)
        return np.column_stack([self._quantiles[k](column) for k, column in zip(inputs, z.T, strict=True)])

    def draw(self, u: FloatArray) -> tuple[FloatArray, Any]:
        t = self._normal(u) * self._stretch(u, 0, 0.0)
        return self._inputs(t, np.arange(t.shape[1])), t

    def redraw(self, state: Any, kept: BoolArray, u: FloatArray) -> FloatArray:
        precision: Any = np.linalg.inv(self._correlation[np.ix_(kept, kept)])
        slopes = precision @ self._correlation[np.ix_(kept, ~kept)]
        known, fresh = (
            self._within_levels(state[:, kept], np.flatnonzero(kept), precision, u),
            self._normal(u),
        )
        distance = 0.0 if self._nu is None else np.sum(known @ precision * known, axis=1)
        residuals = (fresh[:, ~kept] - fresh[:, kept] @ slopes) * self._stretch(u, int(kept.sum()), distance)
        return self._inputs(known @ slopes + residuals, np.flatnonzero(~kept))

    def _within_levels(
        self, t: FloatArray, inputs: IntArray, precision: FloatArray, u: FloatArray
    ) -> FloatArray:
        """A discrete input tells only the interval of its score, which is drawn again there."""
        discrete = [j for j, k in enumerate(inputs) if k in self._steps]
        if not discrete:
            return t
        generator = np.random.default_rng(int(u[0, 0] * 2**32))
        steps = {j: self._steps[inputs[j]] for j in discrete}
        ends = {j: own[np.add.outer([-1, 0], np.searchsorted(own, t[:, j]))] for j, own in steps.items()}
        for j in discrete * (1 if len(discrete) == 1 else _SWEEPS):
            std, mean = precision[j, j] ** -0.5, t[:, j] - t @ precision[j] / precision[j, j]
            low, high = scipy.special.ndtr((ends[j] - mean) / std)
            level = np.clip(low + generator.random(len(t)) * (high - low), 1e-15, 1 - 1e-15)
            t[:, j] = np.clip(mean + std * scipy.special.ndtri(level), *ends[j])
        return t


def _steps(marginal: ot.Distribution) -> FloatArray:
    values = np.unique(quantiles(marginal, scipy.special.ndtr(_SCORES)))
    inner = scipy.special.ndtri(on_points(marginal.computeCDF, values[:-1]))
    return np.concatenate([[-np.inf], inner, [np.inf]])


class _Pooled(Redrawer):
    """Any distribution, known by a large sample.

    Given some inputs, the sample is halved along each in turn into cells of points that are alike. A point
    gets the other inputs of one of its cell, moved along the cell's regression to its own kept inputs.
    """

    costly = True

    def __init__(self, block: ot.Distribution) -> None:
        self.width = dimension = block.getDimension()
        if class_name(copula_of(block)) in _EXPLICIT:
            self._x, noise = NormalSpace(block)(sobol_scores(dimension)[0]), 0.002
        elif is_bernstein(block) and dimension <= 3:
            self._x, noise = bernstein_sample(block, _BERNSTEIN_POINTS), 0.006
        else:
            size = 2**19 if dimension <= 3 else 2**16 if dimension <= 6 else 2**15
            self._x, noise = repeatable_sample(block, size), 2 / np.sqrt(size)
        self._depth, self._leaf = len(self._x).bit_length() - 1, 8 if dimension <= 6 else 9
        # The sample's own noise, and what cells that are wide along many inputs blur.
        self.bias = noise + 0.003 * min(dimension - 2, 5)
        self._z = np.ascontiguousarray(scipy.special.ndtri(levels_in(self._x, self._x)))
        self._keys = np.asfortranarray(
            self._z + 1e-9 * np.random.default_rng(0).random(self._z.shape)
        )  # no ties
        self._discrete = np.array([each.isDiscrete() for each in marginals(block)])
        self._sorted = np.sort(np.ascontiguousarray(self._x.T))
        self._whole = Cells(self._keys, np.arange(len(self._x)))
        self._cells: dict[bytes, tuple[Any, Any, FloatArray]] = {}

    def draw(self, u: FloatArray) -> tuple[FloatArray, Any]:
        rows = self._whole.rows(u)
        return self._x.take(rows, axis=0), rows

    def _partition(self, kept: BoolArray) -> tuple[Any, Any, FloatArray]:
        """Each cell's points, each point's cell, and each cell's slopes."""
        if kept.tobytes() not in self._cells:
            axes = np.resize(np.flatnonzero(kept), self._depth - self._leaf)
            members = halved(self._keys, np.arange(len(self._x))[None], axes)
            z = self._z.take(members, axis=0)
            z -= z.mean(axis=1, keepdims=True)
            moments = z[:, :, kept].transpose(0, 2, 1) @ z
            ridge = 1e-6 * members.shape[1] * np.eye(kept.sum())
            slopes = (
                np.linalg.solve(moments[:, :, kept] + ridge, moments[:, :, ~kept]) * ~self._discrete[~kept]
            )
            if np.sum(~kept) <= 3:  # in order, so that evenly spread numbers pick evenly spread points
                within = np.resize(np.flatnonzero(~kept), self._leaf)
                members = halved(self._keys, members, within).reshape(members.shape)
            cell = np.empty(len(self._x), dtype=np.int16)
            cell[members] = np.arange(len(members))[:, None]
            self._cells[kept.tobytes()] = members.astype(np.int32), cell, slopes
        return self._cells[kept.tobytes()]

    def redraw(self, state: Any, kept: BoolArray, u: FloatArray) -> FloatArray:
        members, cell, slopes = self._partition(kept)
        rows, free = state, np.flatnonzero(~kept)
        partners = members[cell[rows], descend(u, np.resize(free, self._leaf))]
        own, other = self._z.take(rows, axis=0), self._z.take(partners, axis=0)
        z = other[:, free] + np.einsum("pk,pkf->pf", (own - other)[:, kept], slopes.take(cell[rows], axis=0))
        ranks = np.minimum((len(cell) * scipy.special.ndtr(z)).astype(np.intp), len(cell) - 1)
        return self._sorted[free, ranks]
