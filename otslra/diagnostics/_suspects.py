"""The suspect runs of a result."""

from __future__ import annotations

from functools import cache

import numpy as np

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray, IntArray
from otslra.bases._categorical import CategoricalBasis
from otslra.diagnostics._contradictions import TRUSTED_RUNS, contradicted, left_out_errors, odd_runs
from otslra.fitting._data import Data, Space
from otslra.model._model import Metamodel
from otslra.model._record import Record
from otslra.tensor._canonical import Kind
from otslra.training._frames import Coordinates, make_frame
from otslra.training._outputs import measure, power_of_two

_MOST_OUTPUTS = 8  # that get a closer look: those with the oddest run
_SHOWS = 0.3  # of a field's typical deviation
_ROUNDING = 1e-9  # of the outputs' range


def suspect_rows(record: Record, model: Metamodel) -> list[int]:
    """The user's rows that the other runs contradict, in some output."""
    spaces = cache(lambda: _spaces(record))
    residuals = record.y - (model(record.x) if record.held_out is None else record.held_out)
    # With no folds, the metamodel may pass through a wrong run. A kernel's leave-one-out errors show it.
    by_kernel = (
        record.held_out is None and len(record.x) <= TRUSTED_RUNS and residuals.shape[1] <= _MOST_OUTPUTS
    )
    # Where a curve is all but flat, a blip that would not show on its graph is no sign of a wrong run.
    least = 0.0 if record.mixing is None else _SHOWS * np.median(measure(record.y, record.weights).deviations)
    odd: list[tuple[float, Data, FloatArray, IntArray]] = []
    suspects: set[int] = set()
    with one_blas_thread(), np.errstate(all="ignore"):
        for y, own in zip(record.y.T, residuals.T, strict=True):
            rows = np.flatnonzero(np.isfinite(y))
            unit = power_of_two(np.median(np.abs(y[rows])) or np.abs(y[rows]).max())
            data, own = (
                Data((), rows, y[rows] / unit, record.weights[rows] / record.weights[rows].mean()),
                own[rows] / unit,
            )
            if by_kernel and np.ptp(data.y) and not _solved(record, own, data.y):
                own = left_out_errors(data.with_spaces(spaces()))
            found = odd_runs(data.y, own)
            if len(found := found[np.abs(own[found]) * unit >= least]):
                odd.append((abs(own[found[0]]) / max(np.median(np.abs(own)), 1e-300), data, own, found))
        for _, data, own, found in sorted(odd, key=lambda each: -each[0])[:_MOST_OUTPUTS]:
            wrong = found[contradicted(data.with_spaces(spaces()), found, own)]
            suspects.update(record.user_rows[data.rows[wrong]].tolist())
    return sorted(suspects)


def _solved(record: Record, residuals: FloatArray, y: FloatArray) -> bool:
    """A sparse model that meets every run to rounding has far too few coefficients to hide a wrong one."""
    sparse = not any(each.tensor.waves or Kind.REMAINDER in each.tensor.kinds for each in record.components)
    return sparse and bool(np.abs(residuals).max() < _ROUNDING * np.ptp(y))


def _spaces(record: Record) -> list[Space]:
    """Kernels need only their coordinates."""
    spaces, basis = [], record.components[0].basis
    for each, group in zip(basis._bases, basis._groups, strict=True):
        coordinates, x = Coordinates(each._measure, isinstance(each, CategoricalBasis)), record.x[:, group]
        spaces.append(Space(make_frame((each, None), coordinates, x, x[:0]), np.zeros(1, np.int64)))
    return spaces
