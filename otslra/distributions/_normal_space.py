"""A distribution as the image of independent standard normal variables, for many small samples."""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._cubature import from_normal
from otslra.distributions._structure import independent_blocks, marginals, on_points

_KNOTS = np.linspace(-8.0, 8.0, 2049)  # a normal CDF rounds to 1 beyond
_CHECKED = 6.0  # further out, that rounding makes steps in any quantile function


class NormalSpace:
    """Quantiles can take long to compute, so those of an independent, continuous input are tabulated."""

    def __init__(self, distribution: ot.Distribution) -> None:
        self.distribution, self.dimension = distribution, distribution.getDimension()
        laws = [
            (list(block), distribution.getMarginal(list(block))) for block in independent_blocks(distribution)
        ]
        self._blocks = [(block, law, _table(law)) for block, law in laws]

    def __call__(self, u: FloatArray) -> FloatArray:
        """The points of the distribution at the rows of ``u``."""
        x = np.empty_like(u, order="F")
        for block, law, table in self._blocks if len(u) else ():
            if table is None:
                x[:, block] = from_normal(law, u[:, block])
            else:
                place = (np.clip(u[:, block[0]], _KNOTS[0], _KNOTS[-1]) - _KNOTS[0]) / (_KNOTS[1] - _KNOTS[0])
                cell = np.minimum(place.astype(int), len(table) - 2)
                x[:, block[0]] = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
        return x

    def scores(self, x: FloatArray) -> FloatArray:
        """Each input's own normal score, by which distances between points can be compared."""
        levels = np.empty_like(x)
        for k, law in enumerate(marginals(self.distribution)):
            levels[:, k] = on_points(law.computeCDF, x[:, k])
            if law.isDiscrete():  # an atom stands in the middle of its levels
                levels[:, k] -= on_points(law.computePDF, x[:, k]) / 2
        return np.clip(scipy.special.ndtri(np.clip(levels, 0.0, 1.0)), _KNOTS[0], _KNOTS[-1])


def _table(law: ot.Distribution) -> FloatArray | None:
    """The quantiles at the knots, unless they jump: interpolation would then leave the support."""
    if law.getDimension() > 1 or not law.isContinuous():
        return None
    x = from_normal(law, _KNOTS[:, None])[:, 0]
    steps = np.diff(x[np.abs(_KNOTS) < _CHECKED])
    jumps = steps[1:-1] > 2 * (steps[:-2] + steps[2:]) + 1e-9 * steps.max()
    return None if jumps.any() or not np.isfinite(x).all() else x
