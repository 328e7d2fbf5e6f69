"""Weighted points of independent standard normal variables, called scores.

Weighted points of any distribution are made in two steps: a rule of this file gives scores, and
``NormalSpace`` maps them to the distribution. No rule draws from the user's random stream.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import openturns as ot
import scipy  # its submodules load on first use, which keeps ``import otslra`` fast

from otslra._utils._types import FloatArray, IntArray
from otslra.distributions._quadrature import Rule

_BITS = 30
_SOBOL_DIMENSION = 1111  # the most that OpenTURNS' sequence has
#: Each tail is cut at these shares of one stratum. The last is about where OpenTURNS' quantiles end.
_CUTS = np.array([1.0, 0.3, 0.03, 1e-3, 1e-5, 1e-7, 1e-9])


def sobol_levels(size: int, dimension: int, generator: np.random.Generator) -> FloatArray:
    """Scrambled Sobol' points in the unit cube, of shape (size, dimension).

    Each point is uniform, and the first 2^k are evenly spread for every k. The scrambling is linear: each
    binary digit flips a random set of the later ones, and then a random set of digits is flipped in all.
    """
    depth = (size - 1).bit_length()
    spanning = _spanning_points(depth, dimension)
    scrambled = spanning.copy()
    for digit in range(_BITS - depth, _BITS):
        scrambled ^= (spanning >> digit & 1) * generator.integers(2**digit, size=dimension)
    digits = np.empty((2**depth, dimension), np.int64)
    digits[0] = generator.integers(2**_BITS, size=dimension)
    for j, point in enumerate(scrambled):
        digits[2**j : 2 ** (j + 1)] = digits[: 2**j] ^ point
    return (digits[:size] + 0.5) / 2**_BITS


@lru_cache(maxsize=16)
def _spanning_points(depth: int, dimension: int) -> IntArray:
    """The digits of Sobol' points 1, 2, 4...: the first ``2**depth`` are their combinations by XOR."""
    digits = np.random.default_rng(0).integers(2**_BITS, size=(depth, dimension))
    if depth:
        known = min(dimension, _SOBOL_DIMENSION)
        points = np.asarray(ot.SobolSequence(known).generate(2 ** (depth - 1)))  # it leaves out point 0
        digits[:, :known] = np.rint(points[2 ** np.arange(depth) - 1] * 2**_BITS)
    return digits


def sobol_scores(dimension: int, size: int = 2**16) -> Rule:
    """Sobol' points, at which each variable takes the middle of each of ``size`` strata, a power of 2."""
    strata = (sobol_levels(size, dimension, np.random.default_rng(0)) * size).astype(np.int64)
    return _middles(size)[strata], np.full(size, 1 / size)


def gauss_scores(dimension: int, order: int, lightest: float) -> Rule:
    """The product of Gauss-Hermite rules of ``order`` nodes, without the weights under ``lightest``."""
    nodes, weights = scipy.special.roots_hermitenorm(order)
    index = np.indices((order,) * dimension).reshape(dimension, -1).T
    w = (weights / weights.sum())[index].prod(axis=1)
    kept = w > lightest
    return nodes[index[kept]], w[kept] / w[kept].sum()


def latin_scores(dimension: int, size: int, tails: Sequence[int]) -> Rule:
    """A Latin hypercube, in which the two outer strata of the variables ``tails`` are cut ever finer."""
    generator = np.random.default_rng(0)
    scores = np.column_stack([generator.permutation(_middles(size)) for _ in range(dimension)])
    weights = np.full(size, 1 / size)
    depths, shares = scipy.special.ndtri(np.sqrt(_CUTS[1:] * _CUTS[:-1]) / size), -np.diff(_CUTS) / size
    rows, masses = [scores], [weights]
    for k in tails:
        for row, sign in ((scores[:, k].argmin(), 1.0), (scores[:, k].argmax(), -1.0)):
            rows.append(np.tile(scores[row], (len(depths), 1)))
            rows[-1][:, k], weights[row] = sign * depths, 0.0
            masses.append(shares)
    weights = np.concatenate(masses)
    return np.vstack(rows)[weights > 0], weights[weights > 0] / weights.sum()


def _middles(size: int) -> FloatArray:
    return scipy.special.ndtri((np.arange(size) + 0.5) / size)
