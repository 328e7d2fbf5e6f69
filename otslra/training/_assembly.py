"""From fitted components to the model and the posterior that every reader of a fit sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._tame import has_tail
from otslra.distributions._structure import marginals
from otslra.fitting import _calibration
from otslra.model._component import Component, Path
from otslra.model._few_runs import with_floor
from otslra.model._map import OutputMap
from otslra.model._model import Model
from otslra.model._posterior import Posterior
from otslra.model._process import GaussianProcess
from otslra.model._record import Record, Table
from otslra.training._outputs import measure

_SLACK = 2.0  # on the variance of the noise, which need be neither normal nor constant


def assemble(
    algorithm: str,
    runs: Table,
    output_names: tuple[str, ...],
    distribution: ot.Distribution,
    inferred: bool,
    components: Sequence[Component],
    mixing: FloatArray | None,
    offsets: FloatArray,
    held_out: FloatArray | None = None,
    errors: FloatArray | None = None,
) -> Record:
    """The record of a fit. Without ``mixing``, there is one component for each output."""
    mixing = None if mixing is None else np.ascontiguousarray(mixing)
    output_map = OutputMap(tuple(each.scale for each in components), mixing, offsets)
    terms = tuple((each.basis, each.tensor) for each in components)
    model, run_std = Model(terms, output_map, runs.columns.names, output_names), _run_std(runs)
    residual_std = np.zeros(len(offsets))
    if output_map.is_mixed:
        units = np.where(run_std > 0, run_std, 1.0)
        residuals = np.nan_to_num((runs.y - (model(runs.x) if held_out is None else held_out)) / units)
        residual_std = units * np.sqrt(np.average(residuals**2, axis=0, weights=runs.weights))
    posterior = Posterior(
        model, tuple(each.posterior for each in components), output_map, run_std, residual_std
    )
    paths = tuple(Path(each.sequence, each.error_history, each.stop_reason) for each in components)
    return Record(algorithm, runs, distribution, inferred, model, posterior, paths, held_out, errors)


def with_map(record: Record, output_map: OutputMap) -> Record:
    """The record whose metamodel has this map. New runs still scatter about the one that was fitted."""
    model = replace(record.model, map=output_map)
    return replace(record, model=model, posterior=replace(record.posterior, model=model))


def checked_against_runs(record: Record) -> Record:
    """A new fit's record, with what only the user's own rows can show.

    Its intervals must hold those rows, and be wide if they are few.
    And a fit on the log or the square-root scale gives the median of
    repeated runs, which is lower than their mean. It is raised, by a factor or by a constant, until it has
    the runs' own mean, but never by more than the noise can explain.
    """
    runs, fitted, processes = record.runs, record.model.map, list(record.posterior.processes)
    scales, offsets = list(fitted.scales), fitted.offsets.copy()
    for i, process, latent in () if fitted.is_mixed else record.posterior.each_process():
        rows, scale = np.isfinite(runs.y[:, i]), scales[i]
        x, y, weights = process.within(runs.x[rows]), runs.y[rows, i], runs.weights[rows] / runs.weights.max()
        try:
            z = latent(x)
        except ValueError:  # rounding has put a run just beside one of the levels
            continue
        if (known := np.isfinite(residuals := fitted.to_latent(i, y) - z)).any():
            floored = with_floor(process, latent, x[known], (z + residuals)[known])
            processes[i] = _up_to_folds(record, i, floored.covering(x[known], residuals[known]))
        if scale.kind in ("log", "sqrt"):
            seen = np.average((y - offsets[i] - scale.origin) / scale.unit, weights=weights)
            median = np.average(scale.link.value(z), weights=weights)
            noise = _SLACK * process.unit**2 * process.noise_at(x).mean()
            if scale.kind == "sqrt":
                offsets[i] += scale.unit * np.clip(seen - median, 0.0, noise)
            elif seen > median > 0:
                scales[i] = replace(
                    scale, unit=scale.unit * float(np.exp(min(np.log(seen / median), noise / 2)))
                )
    record = replace(record, posterior=replace(record.posterior, processes=tuple(processes)))
    return with_map(record, replace(fitted, scales=tuple(scales), offsets=offsets))


def _up_to_folds(record: Record, output: int, process: GaussianProcess) -> GaussianProcess:
    """The process, inflated if the folds' errors are larger on the output's scale than its own would be.

    A few large errors make that difference, so prediction intervals, which hold the others, stay as they are.
    In the tails of a given distribution, the variance is mostly that of extrapolation, and is not inflated.
    """
    if record.errors is None or process.measured_noise:
        return process
    if not record.inferred and any(map(has_tail, marginals(record.distribution))):
        return process
    z, unit = record.model.latent(output, process.x), record.posterior.run_std[output]
    with np.errstate(all="ignore"):
        own = record.model.map.carry_std(output, z, process.leave_one_out_std()) / unit
        ratio = record.errors[output] / np.sqrt(np.mean(own**2))
    factor = min(_calibration.HELD_OUT_SHARE * ratio, _calibration.MOST_RAISED)
    if not factor > 1:
        return process
    return process.changed(
        calibration=process.calibration._replace(inflation=process.calibration.inflation * factor**2)
    )


def _run_std(runs: Table) -> FloatArray:
    if (valid := np.isfinite(runs.y)).all():
        return measure(runs.y, runs.weights).deviations
    columns = zip(runs.y.T, valid.T, strict=True)
    return np.array([measure(y[rows, None], runs.weights[rows]).deviations[0] for y, rows in columns])
