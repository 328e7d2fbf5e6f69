"""A posterior for a fit that has none of its own, from its residuals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.fitting._calibration import SLOPE, Calibration, Misses, calibrate, extrapolation_factor
from otslra.fitting._data import thinned
from otslra.fitting.kernels._covariance import Covariance
from otslra.model._process import GaussianProcess, Prior, box_of
from otslra.tensor._canonical import constant_tensor

_MOST_RUNS = 300  # which keeps its cost well below that of a greedy fit
_DECAY, _DEEPEST = 0.4, 12  # of the prior variance with each level, and the last level that has one
_NOISE = 0.5  # as a share of the prior's variance


def residual_posterior(
    basis: ProductBasis, x: FloatArray, weights: FloatArray, errors: FloatArray, std: float
) -> GaussianProcess:
    """The error is taken for a smooth function on the basis, plus noise, of the size of these ``errors``.

    They are those of runs that the fit did not see. ``std`` is the output's.
    """
    roots = []
    for each in basis._bases:
        levels = each._hierarchy()[1]
        shares = np.where(levels > 0, _DECAY ** (levels - 1) / len(basis._bases), 1.0)
        counts = np.bincount(levels.astype(int))[levels.astype(int)]
        roots.append(np.diag(np.sqrt(shares / counts))[levels <= _DEEPEST])
    ones = [np.eye(1, each.getSize())[0] for each in basis._bases]
    prior = Prior(1.0, Covariance((tuple(roots),), constant_tensor(0.0, ones)), _NOISE)
    rows, errors = (
        thinned(len(x), _MOST_RUNS),
        np.nan_to_num(errors / std, nan=1e100).clip(-1e100, 1e100),
    )
    error = max(float(np.sqrt(np.average(errors**2, weights=weights))), np.finfo(float).eps)
    shape = GaussianProcess(
        basis,
        x[rows],
        weights[rows],
        box_of(x),
        (prior,),
        Calibration(1.0, 1.0, 1.0),
        extrapolation_factor(error),
        1.0,
    )
    calibration = calibrate(Misses(errors[rows] / error, shape.leave_one_out_std() ** 2), None)
    return replace(shape, calibration=calibration, unit=error * std, slope_share=SLOPE)
