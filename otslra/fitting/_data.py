"""The runs of one fit, and the functions that its sparse factors are made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from otslra._utils._types import BoolArray, FloatArray, IntArray, Stop, never
from otslra.fitting._points import Frame, Points
from otslra.tensor._canonical import CanonicalTensor

DEEPEST_LEVEL = 64
#: The most rows that a kernel is tuned on, and that a posterior is conditioned on.
DENSE_ROWS = 800
#: How far a copy of a run is shifted along a coordinate. It balances rounding against curvature.
STEP = 5e-4
_MANY_ROWS = 2500
_COSTLY = 5e6  # pairs of rows times inputs


@dataclass(frozen=True, eq=False)
class Space:
    """The functions of one group of inputs that sparse factors are made of, from coarse to fine.

    The first is 1, and the others have a variance near 1.
    """

    inputs: tuple[int, ...]
    functions: Callable[[Points], FloatArray]  # from points of the group to (functions, points)
    levels: IntArray  # 0 for the constant, then non-decreasing: the degree, for polynomials
    probe_points: Points  # of the inputs' distribution, which need no run
    breaks: tuple[float, ...] | None = None  # where its coordinate is cut; None if it may not be
    frame: Frame | None = None  # if the functions are those of a frame
    support: tuple[float, float] | None = None  # of an input on which they are polynomials
    _known: WeakKeyDictionary[Points, FloatArray] = field(default_factory=WeakKeyDictionary, init=False)

    def at(self, points: Points) -> FloatArray:
        """The functions at points of all the inputs. A search asks for the same ones again and again."""
        if (values := self._known.get(points)) is None:
            values = self._known[points] = self.functions(points.columns(self.inputs))
        return values

    @property
    def probes(self) -> FloatArray:
        return self.at(self.probe_points)


@dataclass(frozen=True, eq=False)
class Data:
    """The rows that one fit sees, with standardised outputs.

    A row is a run, or a ``shifted`` copy of the last run before it. The copy lies one ``STEP`` away along one
    coordinate, and its output follows from the run's gradient. What it observes is the difference quotient of
    the two. The errors of what the rows observe have covariance ``noise * diag(1 / weights)``.
    """

    points: Points
    y: FloatArray
    weights: FloatArray
    stop: Stop = never
    spaces: Sequence[Space] = ()  # for the sparse factors; kernels need none
    mean: float = 0.0  # what was taken from y
    is_fold: bool = False  # whether the fit only serves to measure an error
    together: IntArray | None = None  # a label for each row: those that share one are left out together
    shifted: BoolArray | None = None
    noise: float | None = None  # if the user knows it

    @cached_property
    def clusters(self) -> list[IntArray]:
        """The sets of several rows that share a label."""
        if self.together is None:
            return []
        order = np.argsort(self.together, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(self.together[order])) + 1)
        return [part for part in parts if len(part) > 1]

    @cached_property
    def runs(self) -> IntArray:
        """The rows that are not shifted."""
        return np.arange(len(self.y)) if self.shifted is None else np.flatnonzero(~self.shifted)

    def observed(self, array: FloatArray) -> FloatArray:
        """From a function's values at the points, along the last axis, to what the rows observe of it."""
        if self.shifted is None:
            return array
        own = np.repeat(array[..., self.runs], np.diff(self.runs, append=len(self.y)), axis=-1)
        return np.where(self.shifted, (array - own) / STEP, array)

    def at_points(self, array: FloatArray) -> FloatArray:
        """The transpose of ``observed``: from weights on the rows to weights on the points."""
        if self.shifted is None:
            return array
        result = np.where(self.shifted, array / STEP, 0.0)
        result[..., self.runs] = array[..., self.runs] - np.add.reduceat(result, self.runs, axis=-1)
        return result

    @cached_property
    def phi(self) -> FloatArray:
        return np.concatenate([space.at(self.points) for space in self.spaces])

    @cached_property
    def levels(self) -> IntArray:
        return np.concatenate([space.levels for space in self.spaces])

    @cached_property
    def offsets(self) -> IntArray:
        """Group k owns the stacked functions ``offsets[k]`` to ``offsets[k + 1]``."""
        return np.cumsum([0, *(len(space.levels) for space in self.spaces)], dtype=np.int64)

    @cached_property
    def groups(self) -> IntArray:
        """The group of each stacked function."""
        return np.repeat(np.arange(len(self.spaces)), np.diff(self.offsets))

    @cached_property
    def _root_weights(self) -> FloatArray | None:
        return None if np.all(self.weights == 1) else np.sqrt(self.weights)

    @cached_property
    def log_determinant(self) -> float:
        """Of the errors' covariance over the noise. With it, evidences compare across weights."""
        return float(-np.log(self.weights).sum())

    def whiten(self, array: FloatArray) -> FloatArray:
        """What the rows observe of values along the last axis, scaled so that errors have equal variance."""
        array = array if self.shifted is None else self.observed(array)
        return array if self._root_weights is None else array * self._root_weights

    def weigh(self, residual: FloatArray) -> FloatArray:
        """Weights on the points, whose sum with any values is their weighted product with the residual."""
        return self.at_points(self.weights * self.observed(residual))

    def at_most(self, size: int) -> Data:
        """These rows, or a random choice of ``size`` of them if there are more. A run keeps its copies."""
        if len(self.y) <= size:
            return self
        if self.shifted is None:
            return self.take(thinned(len(self.y), size))
        counts = np.diff(self.runs, append=len(self.y))
        kept = thinned(len(counts), max(size * len(counts) // len(self.y), 2))
        return self.take(np.flatnonzero(np.repeat(np.isin(np.arange(len(counts)), kept), counts)))

    @cached_property
    def dense(self) -> Data:
        """The rows that dense linear algebra is done on."""
        return self.at_most(DENSE_ROWS)

    @property
    def is_costly(self) -> bool:
        """Whether tuning a kernel on these rows takes seconds."""
        return min(len(self.y), DENSE_ROWS) ** 2 * self.points.u.shape[1] > _COSTLY

    @property
    def has_many_gradients(self) -> bool:
        return self.is_costly and self.shifted is not None

    @property
    def has_many_rows(self) -> bool:
        """Whether solving for all the rows takes seconds."""
        return len(self.y) > _MANY_ROWS

    def take(self, chosen: IntArray) -> Data:
        together = None if self.together is None else self.together[chosen]
        shifted = None if self.shifted is None else self.shifted[chosen]
        points, y, weights = self.points[chosen], self.y[chosen], self.weights[chosen]
        return replace(self, points=points, y=y, weights=weights, together=together, shifted=shifted)

    def with_spaces(self, spaces: Sequence[Space]) -> Data:
        return replace(self, spaces=spaces)

    def with_space(self, group: int, space: Space) -> Data:
        return self.with_spaces([*self.spaces[:group], space, *self.spaces[group + 1 :]])

    def tensor(self, weights: FloatArray, stacked: FloatArray, kinds: IntArray) -> CanonicalTensor:
        """Terms on the spaces, from rows of stacked coefficients. Their norms move into the weights."""
        factors = []
        for factor in np.split(stacked, self.offsets[1:-1], axis=1):
            norms = np.sqrt(np.einsum("ij,ij->i", factor, factor))
            factors.append(factor / np.maximum(norms, 1e-300)[:, None])
            weights = weights * norms
        return CanonicalTensor(weights, tuple(factors), kinds)


def thinned(count: int, size: int) -> IntArray:
    """At most ``size`` of ``count`` positions, always the same ones."""
    return np.sort(np.random.default_rng(0).permutation(count)[:size])
