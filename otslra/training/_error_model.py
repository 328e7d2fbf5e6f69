"""The posterior of a default fit: its candidates' own, calibrated on the errors that were really made."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.fitting import _calibration
from otslra.fitting._calibration import Calibration, Misses, calibrate, extrapolation_factor
from otslra.fitting._observations import row_keys
from otslra.model._neighbours import surprises_of
from otslra.model._process import GaussianProcess, Prior
from otslra.tensor._canonical import CanonicalTensor

_LEVELS_POWER = 4.0  # the order at which a smooth function's error of interpolation falls
_NOISIEST = 0.99  # the share of a leave-one-out variance that noise may be taken for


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
    confirmed: float  # the lowest degree that a discrete input's levels confirm; infinite for an exact fit
    noise_shape: CanonicalTensor | None = None
    other_rows: int = 0
    exact: bool = False
    tails: bool = False  # whether an input has one, in which the metamodel levels off
    #: If the user gave the noise: the variance of one run over that of a row, which is a mean of replicates.
    known_noise: float = 0.0


def calibrated(fit: Uncalibrated, held_out: Misses | None) -> GaussianProcess:
    """The posterior of a fit. ``held_out`` has the folds' errors, if there were folds."""
    calibration = calibrate(fit.own, held_out, _calibration.NO_FOLDS, fit.tails)
    error = np.sqrt(calibration.inflation * np.mean(fit.own.variances))
    if fit.exact:  # its variances only reflect rounding
        error = min(error, np.median(np.abs(fit.own.errors)))
    elif fit.tails:  # however well it fits the runs, it cannot follow the simulator there
        error = 1.0
    # A fit can be exact at a few levels and know nothing of the next.
    error = max(error, (fit.confirmed + 1) ** -_LEVELS_POWER)
    is_plain = not fit.exact and fit.noise_shape is None and len(fit.own.errors) == len(fit.x)
    process = GaussianProcess(
        basis=fit.basis,
        x=fit.x,
        weights=fit.weights,
        box=fit.box,
        priors=fit.priors,
        calibration=calibration,
        extrapolation=extrapolation_factor(error),
        unit=fit.unit,
        found_breaks=fit.found_breaks,
        lost=fit.lost,
        noise_shape=fit.noise_shape,
        slope_share=_calibration.SLOPE,
        other_rows=fit.other_rows,
        surprises=surprises_of(fit.own) if is_plain else None,
    )
    is_measured = fit.known_noise or len(fit.x) - len(np.unique(row_keys(fit.x))) >= _calibration.REPEATS
    return _with_measured_noise(process, fit) if is_measured and not fit.exact else process


def _with_measured_noise(process: GaussianProcess, fit: Uncalibrated) -> GaussianProcess:
    """The noise stays as it was measured, and the metamodel's error takes up the whole inflation.

    Prediction intervals keep their mean width.
    """
    (inflation, width, freedom), total = process.calibration, float(np.mean(fit.own.variances))
    noise = sum(prior.weight * prior.noise for prior in fit.priors)
    share = float(np.clip(noise * np.mean(1 / fit.weights) / total, 0.0, _NOISIEST))
    raised = max(min((inflation - share) / (1 - share), _calibration.MODEST), inflation)
    width *= (raised / (raised * (1 - share) + share)) ** 0.5
    calibration = Calibration(raised, width, freedom)
    return replace(process, calibration=calibration, measured_noise=noise * (fit.known_noise or 1.0))
