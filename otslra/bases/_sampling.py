"""Scrambled Sobol' points, moved towards the places where a basis is large, with their likelihood ratios."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray
from otslra.bases._basis import Basis
from otslra.bases._polynomial import polynomial_basis
from otslra.bases._product import ProductBasis
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._structure import class_name, independent_blocks, marginals, quantiles

MAXIMUM_BATCH = 1000
_DEGREE = 3
_STRONGEST = 0.8  # the rest follows the distribution, which bounds the ratios
_CELLS = 1024
_EDGES = np.linspace(0.0, 1.0, _CELLS + 1)


class Sampler:
    """Draws levels in the unit cube, with one density per input, and maps them to the distribution.

    Input k's density is ``1 + a (c_k - 1)``, with ``c_k`` the mean square of its basis functions on each
    of many equal cells. The strength ``a`` is the largest that keeps the ratios' mean square at
    ``1 + variance``, so it falls as the dimension grows.
    """

    def __init__(
        self, distribution: ot.Distribution, basis: ProductBasis | None = None, variance: float = 1.0
    ) -> None:
        self.distribution = distribution
        self._blocks = [
            (list(b), distribution.getMarginal(list(b))) for b in independent_blocks(distribution)
        ]
        given = {} if basis is None else dict(zip(basis._groups, basis._bases, strict=True))
        shapes = np.ones((distribution.getDimension(), _CELLS))
        own = marginals(distribution)
        for block, part in self._blocks:
            for k in block if _has_levels(part) else ():
                shapes[k] = _christoffel(given.get((k,)) or polynomial_basis(own[k], _DEGREE), own[k])
        self._densities = 1 + _strength(shapes, variance) * (shapes - 1)

    def draw(self, size: int) -> tuple[FloatArray, FloatArray]:
        """Points, and the distribution's density over theirs. The seed comes from ``ot.RandomGenerator``."""
        from scipy.stats import qmc

        generator = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31)))
        # Not ``sobol_levels``: a seed must keep giving the design whose runs a user has already paid for.
        sequence = qmc.Sobol(len(self._densities), bits=40, seed=generator)
        levels = sequence.random_base2((size - 1).bit_length())[:size] + 2.0**-41
        levels, ratios = generator.permutation(levels), np.ones(size)
        for column, density in zip(levels.T, self._densities, strict=True):
            column[:] = np.interp(column, np.append(0.0, np.cumsum(density)) / _CELLS, _EDGES)
            ratios /= density[np.minimum((column * _CELLS).astype(int), _CELLS - 1)]
        points = np.empty_like(levels)
        for block, part in self._blocks:
            points[:, block] = _from_levels(part, levels[:, block])
        return points, ratios

    def draw_new(self, size: int, known: FloatArray) -> FloatArray:
        """Distinct points that are not ``known``; fewer than ``size`` if many more draws find no others."""
        points = self.draw(size)[0]
        points = points[_unseen(points, known)]
        if len(points) < size:  # the distribution is discrete, or the seed is that of an earlier design
            points = np.vstack([points, self.draw(4 * (size + len(known)) + _CELLS)[0]])
            points = points[_unseen(points, known)]
        return points[:size]


def _unseen(points: FloatArray, known: FloatArray) -> IntArray:
    """The rows of ``points`` that repeat neither a known point nor an earlier row."""
    first = np.unique(np.vstack([known, points]) + 0.0, axis=0, return_index=True)[1]  # + 0.0: -0.0 is 0.0
    return np.sort(first[first >= len(known)]) - len(known)


def _has_levels(part: ot.Distribution) -> bool:
    """Whether a block can be drawn through its conditional quantiles. Any other is sampled at random."""
    if class_name(part) == "JointDistribution" and class_name(part.getCopula()) != "SklarCopula":
        return True
    return part.getDimension() == 1 or bool(part.isContinuous())


def _from_levels(part: ot.Distribution, levels: FloatArray) -> FloatArray:
    from scipy.special import ndtri

    if not _has_levels(part):
        return np.array(part.getSample(len(levels)))
    return NormalSpace(part, exact=True)(ndtri(np.clip(levels, 1e-15, 1 - 1e-15)))


def _christoffel(basis: Basis, part: ot.Distribution) -> FloatArray:
    """The mean square of the functions at the middle of each cell, scaled to average 1."""
    squares = np.sum(basis._values(quantiles(part, _EDGES[1:] - 0.5 / _CELLS)[:, None]) ** 2, axis=0)
    return squares / squares.mean()


def _strength(shapes: FloatArray, variance: float) -> float:
    low, high = 0.0, _STRONGEST
    for _ in range(20):
        middle = (low + high) / 2
        excess = np.log(np.mean(1 / (1 + middle * (shapes - 1)), axis=1)).sum() > np.log1p(variance)
        low, high = (low, middle) if excess else (middle, high)
    return low
