"""Reads known noise, gradients and the runs of cheaper models, and checks them against the costly runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._finding import Finding
from otslra.arguments._frames import frame_columns, is_frame
from otslra.arguments._messages import counted, listing, rows_named
from otslra.arguments._samples import as_array, as_numbers, column_names
from otslra.arguments._tables import Columns, chosen
from otslra.distributions._structure import marginals
from otslra.distributions._support import onto_support
from otslra.fitting._observations import CheapModel, Observations, row_keys
from otslra.training._checks import MINIMUM_RUNS
from otslra.training._runs import reachable


def _matched(sample: Any, argument: str, names: Sequence[str], named: bool) -> dict[int, int] | None:
    """For each of ``names`` that a sample has, its column there; None if the columns go by position.

    ``named`` says whether the user chose those names. A data frame may lack some of them, but then has no
    other column, which could be a misspelt one.
    """
    given = column_names(sample)
    if given is None or len(set(names)) < len(names) or not (is_frame(sample) or chosen(given)):
        return None
    places = {k: given.index(name) for k, name in enumerate(names) if given.count(name) == 1}
    if len(places) in (len(given), len(names)):
        return places
    if not places and not (named and is_frame(sample)):
        return None
    odd = [name for j, name in enumerate(given) if j not in places.values()]
    raise ValueError(
        f"{argument} has columns that are unknown or repeated: {listing(map(repr, odd))}. Expected some or "
        f"all of {listing(map(repr, names), 20)}. Rename them, or pass an array to go by position."
    )


def _by_name(sample: Any, places: dict[int, int], argument: str, width: int) -> FloatArray:
    """A table of ``width`` columns, with NaN in those that the sample lacks."""
    frame = frame_columns(sample)
    cells = as_array(sample, argument, finite=False).T if frame is None else [each.cells for each in frame]
    table = np.full((len(cells[0]), width), np.nan)
    for k, j in places.items():
        table[:, k] = as_numbers(cells[j], argument)
    return table


def _output_table(sample: Any, argument: str, names: Sequence[str]) -> tuple[FloatArray, list[int]]:
    """A table with one column per output if it is named, and the columns that it really has."""
    named = any(name != f"y{i}" for i, name in enumerate(names))
    one_column = len(names) == len(column_names(sample) or ()) == 1  # its name tells what it holds
    if not one_column and (places := _matched(sample, argument, names, named)):
        return _by_name(sample, places, argument, len(names)), list(places)
    table = as_array(sample, argument, finite=False)
    return table, list(range(table.shape[1]))


def read_noise(variances: Any, y: FloatArray, names: Sequence[str]) -> FloatArray:
    """A variance for each cell of ``y``, and 0 where a run failed."""
    table = _output_table(variances, "variances", names)[0]
    if table.shape not in (y.shape, (len(y), 1)):
        columns = f", or one column of them for each of the {y.shape[1]} outputs" * (y.shape[1] > 1)
        raise ValueError(
            f"variances must hold one value for each of the {len(y)} runs{columns}; got shape {table.shape}."
        )
    table = np.where(np.isnan(y), 0.0, table)
    if (bad := ~(np.isfinite(table) & (table >= 0))).any():
        raise ValueError(
            f"variances are missing, infinite or negative for {names[int(bad.any(axis=0).argmax())]} in "
            f"{rows_named(np.flatnonzero(bad.any(axis=1)))}. Give 0 to a run that has no noise."
        )
    return table


def read_gradients(gradients: Any, columns: Columns, size: int, outputs: int) -> FloatArray:
    """An array of shape (runs, inputs, outputs), with NaN where a derivative is not known."""
    inputs = len(columns.names)
    if places := _matched(gradients, "gradients", columns.names, columns.named):
        array = _by_name(gradients, places, "gradients", inputs)
    else:
        array = as_numbers(gradients, "gradients")
    shape = (size, inputs, outputs)
    if array.shape != shape[: array.ndim] or array.size != size * inputs * outputs:
        expected = f"(runs, inputs) = {shape[:2]}" if outputs == 1 else f"(runs, inputs, outputs) = {shape}"
        raise ValueError(
            f"gradients must have shape {expected}, got {array.shape}. Give NaN for each derivative that is "
            "not known."
        )
    if np.isinf(array := array.reshape(shape)).any():
        rows = np.flatnonzero(np.isinf(array).any(axis=(1, 2)))
        raise ValueError(f"gradients are infinite in {rows_named(rows)}. Give NaN there to leave them out.")
    return array


def read_cheap_inputs(sample: Any, columns: Columns, costly: FloatArray) -> FloatArray:
    """The points of a cheaper model, with NaN in the inputs that it lacks."""
    dimension, argument = len(columns.names), "The low-fidelity inputSample"
    places = _matched(sample, argument, columns.names, columns.named)
    inputs = tuple(places or range(dimension))
    if places and not is_frame(sample):
        own = as_array(sample, argument)[:, list(places.values())]
    else:
        own = as_array(columns.select(inputs)(sample), argument, len(inputs))
    if len(own) < MINIMUM_RUNS:
        raise ValueError(f"{argument} has {counted(len(own), 'run')}: give at least {MINIMUM_RUNS}.")
    for k, column in zip(inputs, own.T, strict=True):
        low, high = costly[:, k].min(), costly[:, k].max()
        if np.ptp(column) > 0 < high - low and (column.max() < low or high < column.min()):
            raise ValueError(
                f"{argument} has {columns.names[k]} from {column.min():.6g} to {column.max():.6g}, where the "
                f"costly runs have it from {low:.6g} to {high:.6g}. Check the units and the columns' order."
            )
    x = np.full((len(own), dimension), np.nan)
    x[:, inputs] = own
    return x


def read_cheap_outputs(sample: Any, size: int, names: Sequence[str], may_fail: bool) -> FloatArray:
    """The outputs of a cheaper model, with NaN where it failed and in the outputs that it lacks."""
    argument = "The low-fidelity outputSample"
    y, present = _output_table(sample, argument, names)
    if y.shape != (size, len(names)):
        raise ValueError(
            f"{argument} must have shape (runs, outputs) = {(size, len(names))}, got {y.shape}. Give one row "
            "for each of its points, and one column for each output of the costly model."
        )
    failed = np.flatnonzero(~np.isfinite(y[:, present]).all(axis=1))
    if len(failed) and not may_fail:
        raise ValueError(
            f"{argument} has NaN, infinite or empty cells in {rows_named(failed)}. Mend them, or build the "
            "algorithm with dropFailedRuns=True to fit without these runs."
        )
    return np.where(np.isfinite(y), y, np.nan)


def cheap_model(
    number: int, x: FloatArray, y: FloatArray, distribution: ot.Distribution, columns: Columns, inferred: bool
) -> tuple[CheapModel, list[Finding]]:
    """The distinct runs of a cheaper model at which the bases have values, and a warning of any others."""
    inputs, distributions = tuple(np.flatnonzero(~np.isnan(x[0])).tolist()), marginals(distribution)
    x, outside = x.copy(), np.zeros(x.shape, bool)
    for k in inputs:
        # An inferred support ends with the costly runs, and the inputs do not.
        if not inferred or k in columns.categorical:
            x[:, k], outside[:, k] = onto_support(x[:, k], distributions[k])
            outside[:, k] |= ~reachable(x[:, [k]], [distributions[k]], None)
    cause = (
        f"Low-fidelity sample {number} has {outside.any(axis=1).sum()} of its {len(x)} runs outside the "
        f"support of {listing(columns.names[k] for k in np.flatnonzero(outside.any(axis=0)))}."
    )
    remedy = "Check the units, the order of the columns and the distribution."
    kept = ~outside.any(axis=1)
    if kept.sum() < MINIMUM_RUNS:
        raise ValueError(f"{cause} {remedy}")
    rows = Observations(x[kept][:, inputs], y[kept], np.ones(kept.sum()))
    runs = rows.merged(np.unique(row_keys(rows.x), return_inverse=True)[1])
    findings = [] if kept.all() else [Finding("cheap_runs_left_out", f"{cause} They are left out.", remedy)]
    return CheapModel(number, inputs, runs), findings
