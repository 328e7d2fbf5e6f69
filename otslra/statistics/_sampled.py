"""Indices of single inputs by sampling, for any function and any distribution.

The first-order index of X_i is Var E[Y | X_i] / Var Y, and its total index E Var[Y | the others] / Var Y.
A design gives the points, which depend on the distribution alone. A function then turns the values of any
number of functions at those points into their indices.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.bases._tame import has_tail
from otslra.distributions._quadrature import Rule
from otslra.distributions._redraws import redrawer
from otslra.distributions._scores import sobol_levels
from otslra.distributions._structure import independent_blocks, marginals

REPLICATES = 8  # independent parts of a design, whose scatter gives the sampling error
_STUDENT = 2.365 / 1.96  # what a variance estimated from so few costs an interval
_TAIL_START, _TAIL_END = 0.05, 1e-6  # the probabilities between which a tail gets points of its own
_ORDERS, _COSTLY_SETS = 1024, 600  # the most orders of the inputs; and sets of them, where each one is costly


class Pairs:
    """Pairs of points of a distribution that share some inputs, and are independent given these."""

    def __init__(self, distribution: ot.Distribution) -> None:
        self.dimension, self._blocks = distribution.getDimension(), independent_blocks(distribution)
        self._marginals, whole = marginals(distribution), len(self._blocks) == 1
        self._drawers = [
            redrawer(distribution if whole else distribution.getMarginal(b)) for b in self._blocks
        ]
        self._ends = np.cumsum([each.width for each in self._drawers])
        #: What an index may be off by, however many points are drawn.
        self.bias = max(each.bias for each in self._drawers)
        self.costly = any(each.costly and each.width > 6 for each in self._drawers)

    def uniforms(self, size: int, replicates: int) -> Iterator[FloatArray]:
        """Sobol' points, scrambled anew each time. Even columns make a point, and odd ones its partners."""
        generator = np.random.default_rng(0)
        return (sobol_levels(size, 2 * int(self._ends[-1]), generator) for _ in range(replicates))

    def reaching_tails(self, size: int) -> Rule:
        """The same once, with weights. Half of the rows have one input far in a tail, if any has a tail."""
        u, widths = next(self.uniforms(size, 1)), [each.width for each in self._drawers]
        tailed = [any(has_tail(self._marginals[i]) for i in block) for block in self._blocks]
        if not len(columns := np.flatnonzero(np.repeat(tailed, 2 * np.array(widths)))):
            return u, np.full(size, 1 / size)
        half, generator, span = size // 2, np.random.default_rng(0), math.log(_TAIL_START / _TAIL_END)
        column, upper = np.divmod(np.resize(generator.permutation(2 * len(columns)), half), 2)
        depths = _TAIL_END * np.exp(span * (np.arange(half) + 0.5) / half)
        u[half + np.arange(half), columns[column]] = np.where(upper, 1 - depths, depths)
        tails = np.minimum(u, 1 - u)[:, columns]
        densities = np.where((tails > _TAIL_END) & (tails < _TAIL_START), 0.5 / span / tails, 0.0)
        weights = 1 / (1 + densities.mean(axis=1))
        return u, weights / weights.sum()

    def redrawn(self, u: FloatArray, masks: Iterable[BoolArray]) -> Iterator[FloatArray]:
        """The points that ``u`` gives, then for each mask their partners, which keep the masked inputs."""
        firsts, seconds = (np.hsplit(half, self._ends[:-1]) for half in (u[:, ::2], u[:, 1::2]))
        x, other, states = np.empty((len(u), self.dimension)), np.empty((len(u), self.dimension)), []
        for block, drawer, first, second in zip(self._blocks, self._drawers, firsts, seconds, strict=True):
            x[:, block], state = drawer.draw(first)
            other[:, block] = drawer.draw(second)[0]
            states.append(state)
        yield x
        for kept in masks:
            partners = np.where(kept, x, other)
            for block, drawer, state, second in zip(
                self._blocks, self._drawers, states, seconds, strict=True
            ):
                if len(block) > 1 and (own := kept[list(block)]).any() and not own.all():
                    partners[:, np.array(block)[~own]] = drawer.redraw(state, own, second)
            yield partners


class IndexDesign:
    """The points for ``sobol_indices``: ``size`` independent ones, each with 1 + 2 ``len(inputs)`` partners.

    ``size`` is rounded up to a power of two, of at least ``2 * REPLICATES``. ``inputs`` are all by default.
    """

    def __init__(
        self, source: ot.Distribution | Pairs, size: int, inputs: Sequence[int] | None = None
    ) -> None:
        self.pairs = source if isinstance(source, Pairs) else Pairs(source)
        self.inputs = list(range(self.pairs.dimension) if inputs is None else inputs)
        self._each = 2 ** max(math.ceil(math.log2(size / REPLICATES)), 1)

    def batches(self) -> Iterator[FloatArray]:
        """The points in pieces, for when they are too many to hold."""
        alone = np.eye(self.pairs.dimension, dtype=bool)[self.inputs]
        masks = [np.zeros(self.pairs.dimension, dtype=bool), *alone, *~alone]
        for u in self.pairs.uniforms(self._each, REPLICATES):
            yield np.vstack(list(self.pairs.redrawn(u, masks)))

    @cached_property
    def points(self) -> FloatArray:
        """Of shape (points, inputs)."""
        return np.vstack(list(self.batches()))


def sobol_indices(
    values: FloatArray, count: int, replicates: int = REPLICATES
) -> tuple[FloatArray, FloatArray]:
    """First-order and total indices, each (functions, ``count``), from values of shape (functions, points).

    The points are an ``IndexDesign``'s for ``count`` inputs, or a whole number of its replicates.
    """
    y = _standard(values).reshape(len(values), replicates, 2 + 2 * count, -1)
    own, apart, alone, without = y[:, :, :1], y[:, :, 1:2], y[:, :, 2 : 2 + count], y[:, :, 2 + count :]

    def mean(products: FloatArray) -> FloatArray:
        return products.mean(axis=(1, 3))

    variance = np.maximum(mean(own**2 + apart**2) / 2, 1e-300)
    # Saltelli's estimator is the better one for a small index, and Jansen's for a large one.
    small, large = mean(own * (alone - apart)) / variance, 1 - mean((own - alone) ** 2) / (2 * variance)
    first = small + np.clip(small, 0, 1) * (large - small)
    return np.clip(first, 0, 1), np.clip(mean((own - without) ** 2) / (2 * variance), 0, 1)


def _standard(values: FloatArray) -> FloatArray:
    shifted = values - values[:, :1]
    shifted /= np.maximum(np.abs(shifted).max(axis=1, keepdims=True), 1e-300)
    return shifted - shifted.mean(axis=1, keepdims=True)


def sobol_errors(values: FloatArray, count: int) -> FloatArray:
    """The standard errors of ``sobol_indices``, of shape (2, functions, ``count``)."""
    return _error(np.array([sobol_indices(part, count, 1) for part in np.hsplit(values, REPLICATES)]))


def _error(replicates: FloatArray) -> FloatArray:
    return _STUDENT * replicates.std(axis=0, ddof=1) / math.sqrt(len(replicates))


def shapley_effects(
    function: Callable[[FloatArray], FloatArray], pairs: Pairs, evaluations: int
) -> tuple[FloatArray, FloatArray]:
    """Each input's effect on a scalar function, and its standard error.

    Along an order of the inputs, each is credited with what knowing it takes off the variance that is left.
    """
    dimension, orders = pairs.dimension, _orders(pairs.dimension, pairs.costly)
    size = 2 ** max(int(math.log2(evaluations / orders[..., 0].size / (dimension + 1))), 4)
    uniforms = pairs.uniforms(size, orders[..., 0].size)
    parts, unit = np.zeros((REPLICATES, dimension)), 0.0
    for replicate, own in zip(parts, orders, strict=True):
        for order in own:
            masks = np.argsort(order) < np.arange(dimension)[:, None]
            y = function(np.vstack(list(pairs.redrawn(next(uniforms), masks)))).reshape(dimension + 1, size)
            unit = unit or float(np.ptp(y))
            left = np.mean(((y[1:] - y[0]) / (unit or 1.0)) ** 2, axis=1)
            replicate[order] -= np.diff(left, append=0.0)
    effects = np.maximum(parts.sum(axis=0), 0.0)
    shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
    return effects / max(effects.sum(), 1e-300), _error(shares)


def orders_of(dimension: int, count: int, seed: int = 0) -> IntArray:
    """An even ``count`` of orders of the inputs, half of them reversed, that put each in many places."""
    generator, half = np.random.default_rng(seed), count // 2
    shifts = (np.arange(dimension) + np.arange(dimension)[:, None]) % dimension
    shifts = shifts[np.arange(min(half, dimension)) * dimension // min(half, dimension)]
    forward = np.vstack([generator.permutation(dimension)[shifts] for _ in range(0, half, len(shifts))])
    return np.vstack([forward[:half], forward[:half, ::-1]])


def _orders(dimension: int, costly: bool) -> IntArray:
    """Of shape (replicates, orders, inputs): all of them, or some that put each input in each place."""
    if math.factorial(dimension) * REPLICATES <= _ORDERS:
        return np.array([list(itertools.permutations(range(dimension)))] * REPLICATES)
    count = 2 * dimension * max(_ORDERS // (2 * REPLICATES * dimension), 1)
    if costly:
        count = 2 * max(_COSTLY_SETS // (REPLICATES * dimension), 1)
    return np.array([orders_of(dimension, count, seed) for seed in range(REPLICATES)])
