"""How far Sobol' indices can be trusted, from the cross-validation error."""

from statistics import NormalDist

import numpy as np

from otslra._types import FloatArray


def index_bounds(
    indices: FloatArray, error: float, runs: float, level: float
) -> tuple[FloatArray, FloatArray]:
    """Bounds on the true model's indices, given those of a metamodel with this relative error."""
    z = NormalDist().inv_cdf((1 + level) / 2)
    missed = min(error, 1.0) ** 2
    angle, turn = np.arcsin(np.sqrt(indices)), 2 * z * error / np.sqrt(runs)
    low, high = (np.sin(np.clip(angle + side * turn, 0, np.pi / 2)) ** 2 for side in (-1, 1))
    return np.minimum(low * (1 - missed), indices), np.maximum(high * (1 - missed) + missed, indices)
