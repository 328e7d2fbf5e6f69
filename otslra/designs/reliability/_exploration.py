"""Runs that look for failure where no fit sees any. A system may have a mode that no run has shown yet."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from otslra._utils._types import FloatArray
from otslra.designs.reliability import _tuning
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._structure import independent_blocks, quantiles

_DEEPEST = 5.2  # the largest reliability index that runs explore for: that of a probability of 1e-7
_CENTRAL = 0.1  # of its distance, for the central point: a model may be singular at the origin itself
_TRIALS = 30  # random designs or points, of which the best is kept

Margins = Callable[[FloatArray], FloatArray]


def _index(probability: float) -> float:
    return float(np.clip(-scipy.special.ndtri(probability), 1.0, _DEEPEST))


def first_design(space: NormalSpace, size: int, generator: np.random.Generator) -> FloatArray:
    """A Latin hypercube of normal scores, about as far from the origin as failures are.

    Each input also goes once into each of its tails, however many inputs there are. The most central point
    moves near the origin: with many inputs the others are all about equally far from it, so they cannot show
    a bend that all the inputs share.
    """
    strata = np.tile(np.arange(size)[:, None], space.dimension)
    trials = [generator.permuted(strata, axis=0) + generator.random(strata.shape) for _ in range(_TRIALS)]
    cube = max(trials, key=lambda each: scipy.spatial.distance.pdist(each).min(initial=np.inf))
    edge = _tuning.USUAL_INDEX + _tuning.REACH
    u = (2 * cube / size - 1) * min(np.sqrt(3 + 3 * _tuning.USUAL_INDEX**2 / space.dimension), edge)
    if size > _tuning.TAIL_RUNS:
        u[cube < 1], u[cube >= size - 1] = -edge, edge
        u[np.linalg.norm(u, axis=1).argmin()] *= _CENTRAL
    return space(u)


def unvisited_tails(space: NormalSpace, x: FloatArray, probability: float) -> list[tuple[int, float]]:
    """The independent inputs, with a side, that no point takes as far as the reliability index.

    One of them alone could cause as many failures as are known, unseen.
    """
    level, found = scipy.special.ndtr(-_index(probability)), []
    for k in (block[0] for block in independent_blocks(space.distribution) if len(block) == 1):
        low, high = quantiles(space.distribution.getMarginal(k), [level, 1 - level])
        found += [(k, -1.0)] * bool(x[:, k].min() > low) + [(k, 1.0)] * bool(x[:, k].max() < high)
    return found


def tail_points(
    space: NormalSpace,
    x: FloatArray,
    probability: float,
    size: int,
    margins: Margins,
    generator: np.random.Generator,
) -> FloatArray:
    """At most ``size`` points that visit those tails, several at once, where the fit sees no failure."""
    points, together = x[:0], max(2, -(-2 * space.dimension // _tuning.TAIL_RUNS))
    while len(points) < size and (tails := unvisited_tails(space, np.vstack([x, points]), probability)):
        u = generator.standard_normal((_TRIALS, space.dimension))
        for row in u:
            for k, side in list(dict(tails[i] for i in generator.permutation(len(tails))).items())[:together]:
                row[k] = side * (_index(probability) + _tuning.REACH)
        found = margins(trials := space(u))
        points = np.vstack([points, trials[np.argmin(np.where(found > 0, found, np.inf))]])
    return points


def ball(space: NormalSpace, probability: float, size: int, generator: np.random.Generator) -> FloatArray:
    """Points as far out as a region of failure could lie and still matter."""
    u, dimension = generator.standard_normal((size, space.dimension)), space.dimension
    radius = np.sqrt(dimension - 1 + (_index(probability) + _tuning.REACH) ** 2)
    return space(
        u * (radius * generator.random(size) ** (1 / dimension) / np.linalg.norm(u, axis=1))[:, None]
    )
