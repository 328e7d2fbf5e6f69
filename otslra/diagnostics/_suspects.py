"""Runs that the others contradict: diverged ones and fill values, told from those of a second regime.

The runs that stand out are set aside, and a kriging of the others predicts them. One that it misses by far is
suspect, unless it lies together with more runs that are missed the same way.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.arguments._finding import Finding
from otslra.arguments._messages import counted, rows_named
from otslra.diagnostics._gatherings import lying_together
from otslra.diagnostics._kriging import Kriging
from otslra.distributions._rows import find_groups, leading_rows
from otslra.fitting import _calibration
from otslra.model._model import Model
from otslra.model._record import Record
from otslra.tensor._canonical import Kind
from otslra.training._outputs import measure, power_of_two

_MOST = 0.2  # of the runs: any more are plainly a regime of the model
_FEWEST, _TRUSTED_RUNS = 12, 300  # runs to judge by
_NO_REGIME = 1e4  # ranges of the other outputs: no regime is that far from the rest
_MOST_OUTPUTS = 8  # that get a closer look: those with the oddest run
_ROUNDING = 1e-9  # of the outputs' range


class _Output(NamedTuple):
    """The valid runs of one output, with its values and residuals in a unit near their median size."""

    position: int
    rows: IntArray
    y: FloatArray
    weights: FloatArray
    residuals: FloatArray
    odd: IntArray  # the runs that stand out, the oddest first


def suspect_rows(record: Record, model: Model) -> list[int]:
    """The user's rows that the other runs contradict, in some output."""
    findings = odd_runs(record, model) if record.findings is None else record.findings
    return [row for each in findings if each.kind == "suspect_runs" for row in each.rows]


def odd_runs(record: Record, model: Model, noise: FloatArray | None = None) -> list[Finding]:
    """At most one warning of suspect runs, and one of a regime or a plateau, given any known ``noise``."""
    suspects: set[int] = set()
    regimes: list[Finding] = []
    with one_blas_thread(), np.errstate(all="ignore"):
        u = _coordinates(record.runs.x, record.runs.columns.categorical)
        outputs = sorted(_outputs_with_odd_runs(record, model, u, noise), key=_oddness, reverse=True)
        for output in outputs[:_MOST_OUTPUTS]:
            wrong, regime = _judge(record, output, u[output.rows])
            suspects.update(record.runs.rows[output.rows[wrong]].tolist())
            regimes += regime
    if not (rows := tuple(sorted(suspects))):
        return regimes[:1]
    cause = (
        f"The other runs contradict {rows_named(rows)}. A run that diverged, or a fill value such as -999, "
        "spoils the whole fit; a narrow true peak looks the same. None was dropped."
    )
    remedy = (
        "Check the runs that getSuspectRuns() lists. If one proves wrong, give it the weight 0 with "
        "setWeights; if it is right, add runs near it."
    )
    return [Finding("suspect_runs", cause, remedy, rows), *regimes[:1]]


def _coordinates(x: FloatArray, categorical: tuple[int, ...]) -> FloatArray:
    """Indicators of the categories, and the other inputs standardised, in log x if that is less skewed."""
    columns = []
    for k, column in enumerate(x.T):
        if k in categorical:
            columns += [1.0 * (column == level) for level in np.unique(column)]
            continue
        forms = np.column_stack([column, np.log(column)]) if column.min() > 0 else column[:, None]
        moments = measure(forms, np.ones(len(x)))
        forms = (forms - moments.means) / np.where(moments.varying, moments.deviations, np.inf)
        columns.append(forms[:, np.argmin(np.abs(np.sum(forms**3, axis=0)))])
    return np.column_stack(columns)


def _outputs_with_odd_runs(
    record: Record, model: Model, u: FloatArray, noise: FloatArray | None
) -> Iterator[_Output]:
    residuals = record.runs.y - (model(record.runs.x) if record.held_out is None else record.held_out)
    # With no folds, the metamodel may pass through a wrong run. A kriging's leave-one-out errors show it.
    by_kriging = record.held_out is None and len(u) <= _TRUSTED_RUNS and residuals.shape[1] <= _MOST_OUTPUTS
    # A sparse model that meets every run to rounding has far too few coefficients to hide a wrong one.
    sparse = not any(terms.waves or Kind.REMAINDER in terms.kinds for _, terms in model.components)
    # Where a curve is all but flat, a blip that would not show on its graph is no sign of a wrong run.
    least = _calibration.VISIBLE * np.median(record.posterior.run_std) if model.map.is_mixed else 0.0
    for i, (values, misses) in enumerate(zip(record.runs.y.T, residuals.T, strict=True)):
        rows = np.flatnonzero(np.isfinite(values))
        unit = power_of_two(np.median(np.abs(values[rows])) or np.abs(values[rows]).max())
        y, own, weights = (
            values[rows] / unit,
            misses[rows] / unit,
            record.runs.weights[rows] / record.runs.weights[rows].mean(),
        )
        if by_kriging and np.ptp(y) and not (sparse and np.abs(own).max() < _ROUNDING * np.ptp(y)):
            own = np.abs(y).max() * Kriging(u[rows], y / np.abs(y).max(), weights).leave_one_out()[0]
        odd = _standing_out(y, own)
        if len(odd := odd[np.abs(own[odd]) * unit >= least]):
            if noise is not None:  # a residual that its known noise explains is none
                own = np.where(np.abs(own) * unit > _calibration.ODD * np.sqrt(noise[rows, i]), own, 0.0)
            yield _Output(i, rows, y, weights / _noise_shape(record, i, rows), own, odd)


def _noise_shape(record: Record, output: int, rows: IntArray) -> FloatArray | float:
    """The variance of each run's noise over its mean, if the fit found that it varies."""
    process = None if record.model.map.is_mixed else record.posterior.processes[output]
    if process is None or process.noise_shape is None:
        return 1.0
    variances = process.noise_at(record.runs.x[rows])
    return variances / variances.mean()


def _oddness(output: _Output) -> float:
    return float(abs(output.residuals[output.odd[0]]) / max(np.median(np.abs(output.residuals)), 1e-300))


def _standing_out(y: FloatArray, residuals: FloatArray) -> IntArray:
    """The runs that are worth a closer look: those whose residual or value stands out."""
    sizes = np.abs(np.nan_to_num([residuals, y - np.median(y)], nan=np.inf, posinf=1e300))
    scores = sizes / np.maximum(np.median(sizes, axis=1, keepdims=True), 1e-300)
    scores[0, sizes[0] < _calibration.VISIBLE * np.median(sizes[1]) / 2] = 0.0
    scores[1, sizes[0] < sizes[1] / 4] = 0.0  # an extreme value that was foreseen
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    scores[:, counts[value] > _MOST * len(y)] = 0.0
    order = np.argsort(-scores.max(axis=0), kind="stable")[: int(_MOST * len(y))]
    return (
        order[scores.max(axis=0)[order] > _calibration.ODD] if len(y) - len(order) >= _FEWEST else order[:0]
    )


def _judge(record: Record, output: _Output, u: FloatArray) -> tuple[BoolArray, list[Finding]]:
    """Which of the output's runs are suspect, and the regimes that explain others."""
    y, odd = output.y, output.odd
    apart = _beyond_a_gap(y, int(_MOST * len(y)), 1.0)
    if apart[odd].any() and len(y) - len(more := np.union1d(odd, np.flatnonzero(apart))) >= _FEWEST:
        odd = more  # the runs of a regime that the metamodel foresaw would mislead the kriging
    misses, sure, surrounded = _misses(u, y, output.weights, odd)
    if sure.any() and (np.all(y > 0) or np.all(y < 0)):  # a steep output may be plain as a logarithm
        _, in_log, surrounded_in_log = _misses(u, np.log(np.abs(y)), output.weights, odd)
        sure, surrounded = sure & in_log, surrounded & surrounded_in_log
    absurd, residuals = _beyond_a_gap(y, len(odd), _calibration.ABSURD), np.abs(output.residuals[odd])
    wrong, departing = np.zeros((2, len(y)), bool)
    unforeseen = residuals > np.abs(misses) / 4  # by the metamodel too
    wrong[odd] = unforeseen & ((sure & surrounded) | absurd[odd])
    wrong |= absurd & np.isin(y, y[wrong])
    # Where the other runs only extrapolate, a run cannot be called wrong, but it can start a regime.
    departing[odd] = wrong[odd] | (unforeseen & sure & (residuals > y.std()))
    if not departing.any():
        return wrong, []
    # Fill values and overflows may well gather, in the region where a solver fails.
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    certain = (absurd & (counts[value] > 1)) | _beyond_a_gap(y, len(odd), _NO_REGIME)
    extreme = np.abs(y - np.median(y)) > _calibration.ODD * np.median(
        np.abs(y - np.median(y))
    )  # all, beside a plateau
    signed = np.where(extreme, y - np.median(y), np.bincount(odd, misses, len(y)))
    groups, regimes = find_groups(record.runs.x[output.rows]), []  # copies of one run are no regime
    x = record.runs.x[output.rows[leading_rows(groups)]]
    for side in (signed, -signed):
        while (doubtful := departing & ~certain & (side > 0)).any():
            # Extreme values, and runs that are missed about as much if not so surely, are of the same kind.
            alike = ~certain & (side > np.where(extreme, 0.0, side[doubtful].min() / 2))
            found = lying_together(x, np.bincount(groups, alike) > 0, record.runs.columns)
            if not found or not (doubtful & found.inside[groups]).any():
                break
            inside = found.inside[groups]
            regimes.append(_regime(record, output, alike & inside, found.where))
            wrong &= ~(doubtful & inside)
            side = np.where(inside, 0.0, side)
    return wrong, regimes


def _regime(record: Record, output: _Output, members: BoolArray, where: str) -> Finding:
    name, values = record.output_names[output.position], record.runs.y[output.rows, output.position]
    rows = tuple(record.runs.rows[output.rows[members]].tolist())
    levels, counts = np.unique(values, return_counts=True)
    together = f"{counted(len(rows), 'run')} that lie together, where {where}"
    kind = "plateau" if counts.max() > _MOST * len(values) else "regime"
    if kind == "plateau":
        cause = (
            f"{name} has a plateau: it equals {levels[counts.argmax()]:.6g} in {counts.max()} of the "
            f"{len(values)} runs, and departs from the rest in {together}."
        )
    else:
        cause = (
            f"{name} seems to have a second regime, a jump or a peak: it departs from the rest in "
            f"{together}, in {rows_named(rows)}."
        )
    remedy = (
        "Keep these runs and add more near them, or fit the smooth quantity that decides between regimes."
    )
    return Finding(kind, f"{cause} The metamodel is least accurate there.", remedy, rows)


def _misses(
    u: FloatArray, y: FloatArray, weights: FloatArray, odd: IntArray
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """The ``odd`` runs less what the others predict, whether that is far, and whether others are near."""
    others = np.setdiff1d(np.arange(len(y)), odd)
    others = np.sort(np.random.default_rng(0).permutation(others)[:_TRUSTED_RUNS])
    if not np.ptp(y[others]):  # a model that is mostly constant
        return np.full(len(odd), np.inf), np.zeros(len(odd), bool), np.zeros(len(odd), bool)
    kriging = Kriging(u[others], y[others], weights[others])
    (mean, std), (residuals, usual) = kriging.predict(u[odd], weights[odd]), kriging.leave_one_out()
    inflation = max(float(np.sqrt(np.mean((residuals / usual) ** 2))), 1.0)
    sure = np.abs(y[odd] - mean) > np.maximum(
        _calibration.CONTRADICTION * inflation * std, _calibration.VISIBLE * y[others].std()
    )
    return y[odd] - mean, sure, std < _calibration.REMOTE * np.quantile(usual, 0.9)


def _beyond_a_gap(y: FloatArray, most: int, ranges: float) -> BoolArray:
    """The values that lie this many ``ranges`` from all the nearer ones. A heavy tail has no such gap."""
    distances = np.abs(y - np.median(y))
    ordered = np.sort(distances)[-most - 1 :]
    return distances >= ordered[1:][ordered[1:] > ranges * 2 * ordered[:-1]].min(initial=np.inf)
