"""Indices of single inputs by sampling, for any function and any distribution.

The first-order index of X_i is Var E[Y | X_i] / Var Y, and its total index E Var[Y | the others] / Var Y.
A design gives the points, which depend on the law alone. A pure function then turns the values of any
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
from otslra.distributions._redraws import redrawer
from otslra.distributions._structure import independent_blocks

REPLICATES = 8  # independent parts of a design, whose scatter gives the sampling error
_STUDENT = 2.365 / 1.96  # what a deviation estimated from so few costs an interval
_SOBOL_DIMENSION = 1111  # the most that OpenTURNS' sequence has
_BITS = 30
_ORDERS, _COSTLY_SETS = 1024, 600  # the most orders of the inputs; and sets of them, where each one is costly


class Pairs:
    """Pairs of points of a law that share some inputs, and are independent given these."""

    def __init__(self, distribution: ot.Distribution) -> None:
        self.dimension, self._blocks = distribution.getDimension(), independent_blocks(distribution)
        whole = len(self._blocks) == 1
        self._drawers = [
            redrawer(distribution if whole else distribution.getMarginal(b)) for b in self._blocks
        ]
        self._ends = np.cumsum([each.width for each in self._drawers])
        #: What an index may be off by, however many points are drawn.
        self.bias = max(each.bias for each in self._drawers)
        self.costly = any(each.costly and each.width > 6 for each in self._drawers)

    def uniforms(self, size: int, replicates: int) -> Iterator[FloatArray]:
        """Sobol' points, under another digital shift each time."""
        generator, width = np.random.default_rng(0), 2 * int(self._ends[-1])
        cells = generator.integers(2**_BITS, size=(size, width))
        if size > 1:
            sobol = np.array(ot.SobolSequence(even := min(width, _SOBOL_DIMENSION)).generate(size - 1))
            cells[:, :even] = np.vstack([np.zeros(even), np.rint(sobol * 2**_BITS)])
        for _ in range(replicates):
            # Scrambling the leading digits too breaks the ties between columns of a short sequence.
            yield ((_scrambled(cells, generator) ^ generator.integers(2**_BITS, size=width)) + 0.5) / 2**_BITS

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


def _scrambled(cells: IntArray, generator: np.random.Generator) -> IntArray:
    """Each binary digit flips a random set of the later ones, which keeps the points evenly spread."""
    result = cells.copy()
    for digit in range(_BITS - 1, _BITS - 1 - len(cells).bit_length(), -1):
        result ^= (cells >> digit & 1) * generator.integers(2**digit, size=cells.shape[1])
    return result


class IndexDesign:
    """The points for ``sobol_indices``: ``size`` of the law, each with 1 + 2 ``len(inputs)`` partners.

    ``size`` is rounded up to a power of two, of at least ``2 * REPLICATES``. ``inputs`` are all by default.
    """

    def __init__(self, law: ot.Distribution | Pairs, size: int, inputs: Sequence[int] | None = None) -> None:
        self.pairs = law if isinstance(law, Pairs) else Pairs(law)
        self.inputs = list(range(self.pairs.dimension) if inputs is None else inputs)
        self._each = 2 ** max(math.ceil(math.log2(size / REPLICATES)), 1)

    def batches(self) -> Iterator[FloatArray]:
        """The points in pieces, for when they are too many to hold."""
        alone = np.eye(self.pairs.dimension, dtype=bool)[self.inputs]
        masks = [np.zeros(self.pairs.dimension, dtype=bool), *alone, *~alone]
        for u in self.pairs.uniforms(self._each, REPLICATES):
            yield from self.pairs.redrawn(u, masks)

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


def _orders(dimension: int, costly: bool) -> IntArray:
    """Of shape (replicates, orders, inputs): all of them, or some that put each input in each place."""
    if math.factorial(dimension) * REPLICATES <= _ORDERS:
        return np.array([list(itertools.permutations(range(dimension)))] * REPLICATES)
    generator, wanted = np.random.default_rng(0), _ORDERS // REPLICATES
    if costly:
        wanted = 2 * max(_COSTLY_SETS // (REPLICATES * dimension), 1)
    families = max(wanted // (2 * dimension), 1)
    shifts = (np.arange(dimension) + np.arange(dimension)[:, None]) % dimension
    if wanted < 2 * dimension and costly:
        shifts = shifts[np.arange(wanted // 2) * dimension // (wanted // 2)]
    forward = np.array(
        [
            np.vstack([generator.permutation(dimension)[shifts] for _ in range(families)])
            for _ in range(REPLICATES)
        ]
    )
    return np.concatenate([forward, forward[..., ::-1]], axis=1)
