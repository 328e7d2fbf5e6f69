"""Whether the runs of a margin are exactly a sum of polynomials of one input each.

The default fit starts from polynomials of a high degree, and drops terms. With many inputs it has far more
terms than runs to start from, and can stop short of a simple surface that the runs determine. An error that
is small over the distribution can still be large in a probability, so that surface is looked for directly.
"""

from __future__ import annotations

import numpy as np

from otslra._utils._types import FloatArray

_HIGHEST_DEGREE = 3  # beyond it, a polynomial can follow a smooth margin at the runs and be wild elsewhere
_ROUNDING = 1e-9  # of the outputs' range


def is_exact(residuals: FloatArray, y: FloatArray) -> bool:
    """Whether these residuals of the outputs ``y`` are only rounding."""
    return bool(np.ptp(residuals) < _ROUNDING * np.ptp(y))


def exact_degree(x: FloatArray, y: FloatArray, spare: int) -> int | None:
    """The lowest degree of such a sum that the runs determine and fit, with ``spare`` runs more, or None."""
    z = (x - x.mean(axis=0)) / np.maximum(np.ptp(x, axis=0), 1e-300)
    design, centred = np.ones((len(x), 1)), y - y.mean()
    for degree in range(1, _HIGHEST_DEGREE + 1):
        design = np.hstack([design, z**degree])
        if len(x) < design.shape[1] + spare:
            break
        coefficients, _, rank, _ = np.linalg.lstsq(design, centred, rcond=None)
        if rank == design.shape[1] and is_exact(design @ coefficients - centred, y):
            return degree
    return None
