"""The runs that most reduce a weighted sum of variances.

A Gaussian process's variance does not depend on the outputs, so a whole batch is chosen before any of it is
run: each choice conditions the process, and the next one goes elsewhere.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray

_ROUNDING = 1e-9  # of a variance: conditioning on less than this would only amplify rounding


class Lookahead:
    """A process at some points, which are both the candidates and the nodes of the sum.

    ``noise`` is the variance that a run adds to the process's own, at each point. ``weights`` are those of
    the sum.
    """

    def __init__(self, covariance: FloatArray, noise: FloatArray | float, weights: FloatArray) -> None:
        self._covariance, self._weights = np.array(covariance, order="F"), weights
        # A difference of large matrices is not quite positive. A variance that falls short shows by how much.
        variances = np.abs(covariance.diagonal())
        shortfall = np.max(covariance**2 / (variances + noise + 1e-300)[:, None], axis=0) - variances
        self._noise = noise + np.maximum(shortfall, _ROUNDING * variances) + 1e-300

    def _observed(self) -> FloatArray:
        return np.maximum(self._covariance.diagonal(), 0.0) + self._noise

    def gains(self) -> FloatArray:
        """How much a run at each point would take off the sum."""
        return self._weights @ np.square(self._covariance) / self._observed()

    def add(self, index: int) -> None:
        """Count on a run at this point."""
        column = self._covariance[:, index] / np.sqrt(self._observed()[index])
        self._covariance = scipy.linalg.blas.dger(-1.0, column, column, a=self._covariance, overwrite_a=1)


def choose(
    groups: Sequence[tuple[float, Sequence[Lookahead]]], size: int, allowed: BoolArray, pending: Sequence[int]
) -> list[int]:
    """Up to ``size`` of the ``allowed`` points, the best first, once the ``pending`` ones are counted on.

    Each group is a weight and some processes, whose gains add up. At each choice a group's gains are scaled
    so that the best equals its weight, so a group whose variance falls fast still counts.
    """
    processes = [process for _, group in groups for process in group]
    for index in pending:
        for process in processes:
            process.add(index)
    free, chosen, weights = allowed.copy(), [], np.array([weight for weight, _ in groups])
    for _ in range(min(size, int(free.sum()))):
        gains = np.nan_to_num([sum(process.gains() for process in group) for _, group in groups], posinf=0.0)
        factors = weights / np.maximum(gains[:, free].max(axis=1), 1e-300)
        chosen.append(index := int(np.where(free, factors @ gains, -1.0).argmax()))
        free[index] = False
        for process in processes:
            process.add(index)
    return chosen
