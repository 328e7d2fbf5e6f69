"""Weighted points of a law, which need no run, for integrals that its tails may dominate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._cubature import from_normal

#: Each tail is cut at these shares of one stratum. The last is about where OpenTURNS' quantiles end.
_CUTS = np.array([1.0, 0.3, 0.03, 1e-3, 1e-5, 1e-7, 1e-9])


def probes(distribution: ot.Distribution, size: int, tails: Sequence[int]) -> tuple[FloatArray, FloatArray]:
    """A Latin hypercube, in which the two outer strata of the inputs ``tails`` are cut ever finer.

    The points are always the same, and their weights sum to 1.
    """
    generator, ndtri = np.random.default_rng(0), scipy.special.ndtri
    strata = ndtri((np.arange(size) + 0.5) / size)
    scores = np.column_stack([generator.permutation(strata) for _ in range(distribution.getDimension())])
    weights = np.full(size, 1 / size)
    depths, shares = ndtri(np.sqrt(_CUTS[1:] * _CUTS[:-1]) / size), -np.diff(_CUTS) / size
    rows, masses = [scores], [weights]
    for k in tails:
        for row, sign in ((scores[:, k].argmin(), 1.0), (scores[:, k].argmax(), -1.0)):
            rows.append(np.tile(scores[row], (len(depths), 1)))
            rows[-1][:, k], weights[row] = sign * depths, 0.0
            masses.append(shares)
    weights = np.concatenate(masses)
    return from_normal(distribution, np.vstack(rows)[weights > 0]), weights[weights > 0] / weights.sum()
