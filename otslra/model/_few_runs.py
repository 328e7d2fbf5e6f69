"""A floor on the error of a fit that has only a few runs for each input that matters.

Its kernel and its scale were chosen among many for how well they predict those very runs, so even the folds
can flatter it a hundredfold. A linear regression chooses nothing, and is hard to beat with so few runs.
"""

from __future__ import annotations

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _calibration
from otslra.model._neighbours import effects
from otslra.model._process import GaussianProcess, Latent

_SURELY = 5  # inputs that count as if they mattered: so few runs cannot rule them out


def with_floor(process: GaussianProcess, latent: Latent, x: FloatArray, z: FloatArray) -> GaussianProcess:
    """The process, widened if need be. The runs have the values ``z`` on the scale of its terms."""
    (size, dimension), (fewest, enough) = x.shape, _calibration.FEW_RUNS
    if size + process.other_rows // 2 >= enough * dimension:  # they tell less than runs
        return process
    claimed = float(np.sqrt(np.mean((process.leave_one_out_std() / process.unit) ** 2)))
    if np.sqrt(np.mean(((latent(x) - z) / process.unit) ** 2)) + claimed < _calibration.EXACT:
        return process  # no choice meets every run to so many digits by luck
    active = effects(latent, x) / process.unit > claimed
    share = (
        np.clip((enough - size / max(active.sum(), min(dimension, _SURELY))) / (enough - fewest), 0.0, 1.0)
        ** 2
    )
    floor = share * _linear_error(x if 2 * size >= 3 * dimension + 4 else x[:, active], z / process.unit)
    if not floor > claimed * min(process.calibration.quantile(0.95) / 2, 1.0):
        return process
    inflation = process.calibration.inflation * max(floor / claimed, 1.0) ** 2
    calibration = _calibration.Calibration(inflation, np.sqrt(inflation), _calibration.FEW_FREEDOM)
    extrapolation = max(process.extrapolation, _calibration.extrapolation_factor(floor))
    return process.changed(calibration=calibration, extrapolation=extrapolation, surprises=None)


def _linear_error(x: FloatArray, z: FloatArray) -> float:
    """The leave-one-out error of least squares, or that of a constant if it is lower."""
    span = np.linalg.qr(np.column_stack([np.ones(len(x)), x - x.mean(axis=0)]))[0]
    errors = (z - span @ (span.T @ z)) / np.maximum(1 - np.sum(span**2, axis=1), 1e-12)
    return float(z.std() if span.shape[1] >= len(x) else min(np.sqrt(np.mean(errors**2)), z.std()))
