"""The posterior of a default fit: its candidates' own, calibrated on the errors that were really made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.fitting import _calibration
from otslra.fitting._calibration import Misses, calibrate, doubt_of
from otslra.model._process import GaussianProcess, Prior
from otslra.tensor._canonical import CanonicalTensor

_LEVELS_POWER = 4.0  # the order at which a smooth function's error of interpolation falls


@dataclass(frozen=True)
class Uncalibrated:
    """What the fit on all the runs knows of its error. Variances are those of the standardised output."""

    basis: ProductBasis
    x: FloatArray  # the runs that the priors are conditioned on
    weights: FloatArray
    box: FloatArray
    priors: tuple[Prior, ...]
    own: Misses  # of leave-one-out
    unit: float
    lost: float  # by compression
    found_breaks: bool
    confirmed: (
        float  # the lowest degree that the levels of a discrete input confirm; infinite for an exact fit
    )
    noise_shape: CanonicalTensor | None = None
    other_rows: int = 0
    exact: bool = False


def calibrated(fit: Uncalibrated, held_out: Misses | None) -> GaussianProcess:
    """``held_out`` has the folds' errors, if there were folds."""
    calibration = calibrate(fit.own, held_out, _calibration.NO_FOLDS)
    error = np.sqrt(calibration.inflation * np.mean(fit.own.variances))
    if fit.exact:  # its variances only reflect rounding
        error = min(error, np.median(np.abs(fit.own.errors)))
    # A fit can be exact at a few levels and know nothing of the next.
    doubt = doubt_of(max(error, (fit.confirmed + 1) ** -_LEVELS_POWER))
    conditions = fit.basis, fit.x, fit.weights, fit.box
    return GaussianProcess(
        *conditions,
        fit.priors,
        calibration,
        doubt,
        fit.unit,
        fit.found_breaks,
        fit.lost,
        fit.noise_shape,
        _calibration.SLOPE,
        other_rows=fit.other_rows,
    )
