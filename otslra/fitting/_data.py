"""The runs of one fit, and the functions that its sparse factors are made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop, never
from otslra.fitting._points import Frame, Points
from otslra.tensor._canonical import CanonicalTensor

DEEPEST_LEVEL = 64


@dataclass(frozen=True, eq=False)
class Space:
    """The functions of one group of inputs that sparse factors are made of, from coarse to fine.

    The first is 1, and the others have a variance near 1.
    """

    inputs: tuple[int, ...]
    functions: Callable[[Points], FloatArray]  # from points of the group to (functions, points)
    levels: IntArray  # 0 for the constant, then non-decreasing: the degree, for polynomials
    runs: Points  # of the whole study
    probe_points: Points  # of the inputs' distribution, which need no run
    breaks: tuple[float, ...] | None = None  # where its coordinate is cut; None if it may not be
    frame: Frame | None = None  # if the functions are those of a frame
    support: tuple[float, float] | None = None  # of an input on which they are polynomials

    def at(self, points: Points) -> FloatArray:
        return self.functions(points.columns(self.inputs))

    @cached_property
    def values(self) -> FloatArray:
        return self.at(self.runs)

    @cached_property
    def probes(self) -> FloatArray:
        return self.at(self.probe_points)


@dataclass(frozen=True, eq=False)
class Data:
    """The runs that one fit sees, with standardised outputs.

    Errors have covariance ``noise * diag(1 / weights)``.
    """

    runs: Points  # of the whole study
    rows: IntArray  # which of them are used
    y: FloatArray
    weights: FloatArray
    stop: Stop = never
    spaces: Sequence[Space] = ()  # for the sparse factors; kernels need none
    mean: float = 0.0  # what was taken from y
    is_fold: bool = False  # whether the fit only serves to measure an error
    together: IntArray | None = None  # a label for each run: those that share one are left out together

    @cached_property
    def points(self) -> Points:
        return self.runs[self.rows]

    @cached_property
    def clusters(self) -> list[IntArray]:
        """The sets of several runs that share a label."""
        if self.together is None:
            return []
        order = np.argsort(self.together, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(self.together[order])) + 1)
        return [part for part in parts if len(part) > 1]

    @cached_property
    def phi(self) -> FloatArray:
        return np.concatenate([space.values.take(self.rows, axis=1) for space in self.spaces])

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
        """Scale the last axis so that the errors have equal variance."""
        return array if self._root_weights is None else array * self._root_weights

    def at_most(self, size: int) -> Data:
        """These runs, or a random choice of ``size`` of them if there are more."""
        return self if len(self.y) <= size else self.take(thinned(len(self.y), size))

    def take(self, chosen: IntArray) -> Data:
        together = None if self.together is None else self.together[chosen]
        return replace(
            self, rows=self.rows[chosen], y=self.y[chosen], weights=self.weights[chosen], together=together
        )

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
