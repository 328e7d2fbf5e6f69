"""All the warnings that a finished fit may call for."""

import numpy as np

from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._finding import Finding
from otslra.arguments._messages import listing
from otslra.arguments._settings import setting
from otslra.diagnostics._blind_spots import Design
from otslra.diagnostics._failures import failure_regions
from otslra.diagnostics._spread import spread_caution
from otslra.fitting import _calibration
from otslra.model._model import Model
from otslra.model._record import Record
from otslra.statistics._errors import Errors

_NAMED = 5  # outputs in one message
_MINOR = 0.5  # an input whose extrapolation error is below this share of the largest is not named


def review(
    record: Record,
    model: Model,
    errors: Errors,
    tried: tuple[Design, BoolArray] | None = None,
    blind_spots: bool = True,
    noise: FloatArray | None = None,
) -> list[Finding]:
    """Whatever makes a result's figures less sure than they look: first the design, then the fit.

    ``tried`` is all the runs that were made, and which of their outputs failed. By default they are those of
    the record, which lacks the runs that failed altogether. ``noise`` is the known variance of its values.
    """
    from otslra.diagnostics._suspects import odd_runs  # it imports scipy.linalg, which is slow

    design, failed = tried or (
        Design(record.runs.x, record.runs.weights, record.distribution, record.runs.columns, record.inferred),
        np.isnan(record.runs.y),
    )
    findings = [
        *(design.blind_spots(setting("LowRankAlgorithm-CheckDistribution")) if blind_spots else ()),
        *failure_regions(design.x, failed, design.columns, record.output_names),
        spread_caution(record, model) if record.inferred else None,
        *odd_runs(record, model, noise),
        _poor_fit(record) or _extrapolation(record, errors),
    ]
    return [each for each in findings if each]


def _poor_fit(record: Record) -> Finding | None:
    if record.errors is None:
        return None
    q2 = 1 - np.minimum(record.errors, 1e100) ** 2
    if not len(poor := np.flatnonzero(q2 < setting("LowRankAlgorithm-WarningQ2"))):
        return None
    return Finding(
        "poor_fit",
        "The metamodel explains little of "
        + listing((f"{record.output_names[i]} (cross-validated Q2 = {q2[i]:.2g})" for i in poor), _NAMED)
        + ", so its indices are not reliable.",
        "Add runs, or check that the rows of the two samples "
        "match, that no input is missing and that the output is not mostly noise.",
    )


def _extrapolation(record: Record, errors: Errors) -> Finding | None:
    """Whether much of an output's variance lies beyond the last run, where no fold can check it."""
    if not errors.available:
        return None
    total, beyond, spread = errors.overall
    outer = np.hypot.reduce(beyond, axis=0)
    unsure = np.flatnonzero(
        ~(outer <= np.maximum(_calibration.NOTABLE_TAIL * spread, _calibration.MOSTLY * total))
    )
    if not len(unsure):
        return None
    sizes = np.nan_to_num(beyond[:, unsure] / spread[unsure], nan=np.inf).max(axis=1)
    inputs = [k for k in np.argsort(-sizes) if sizes[k] >= _MINOR * sizes.max()]
    ranges = (
        f"{record.input_names[k]} ({record.runs.x[:, k].min():.4g} to {record.runs.x[:, k].max():.4g})"
        for k in inputs
    )
    return Finding(
        "extrapolation",
        f"The moments and indices of {listing((record.output_names[i] for i in unsure), _NAMED)} depend much "
        f"on what the model does beyond the runs' range of {listing(ranges, _NAMED)}, which cross validation "
        f"cannot see: the estimated error is {errors.relative[unsure].max():.2g}.",
        "Run the model further into "
        "those tails, as computeNextPoints proposes, and read the intervals rather than the values.",
    )
