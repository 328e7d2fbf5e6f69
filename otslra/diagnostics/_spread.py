"""Whether an inferred distribution gives the outputs the spread that the runs have."""

from __future__ import annotations

import numpy as np

from otslra.arguments._finding import Finding
from otslra.arguments._messages import listing
from otslra.distributions._draws import repeatable_sample
from otslra.distributions._rows import effective_size
from otslra.model._model import Model
from otslra.model._record import Record
from otslra.training._outputs import measure

_TOLERANCE = 0.15  # or two standard errors of a normal sample's standard deviation, if that is more
_MOST_OUTPUTS = 40
_POINTS, _NUMBERS = 4096, 2**22


def spread_caution(record: Record, model: Model) -> Finding | None:
    """A warning if the metamodel's standard deviations are far from those of the runs.

    A sample stands for the distribution: the exact figures of a dependent block may take seconds.
    """
    size = int(np.clip(_NUMBERS // len(record.output_names), 256, _POINTS))
    stds = measure(model(repeatable_sample(record.distribution, size)), np.ones(size)).deviations
    outputs = np.unique(np.linspace(0, len(stds) - 1, _MOST_OUTPUTS).astype(int))
    far, draws = [], effective_size(record.runs.x, record.runs.columns.categorical)
    for i in outputs.tolist():
        rows = np.isfinite(record.runs.y[:, i])
        own = record.posterior.run_std[i]
        tolerance = max(_TOLERANCE, np.sqrt(2 / min(rows.sum(), draws)))
        if own > 0 and not abs(stds[i] / own - 1) <= tolerance:
            far.append((abs(np.log(max(stds[i] / own, 1e-300))), i, own, rows, tolerance))
    if not far:
        return None
    _, i, own, rows, tolerance = max(far, key=lambda each: each[:2])
    at_runs = model.marginal([i])(record.runs.x[rows])
    fitted = measure(at_runs, record.runs.weights[rows] / record.runs.weights.max()).deviations[0]
    if abs(stds[i] - fitted) > abs(fitted - own):
        cause = (
            "The inferred distribution does not reproduce the runs' own spread: it may miss a constraint or "
            "a dependence, or reach where the output is extreme and runs are few."
        )
        remedy = "Give the inputs' distribution."
    else:
        cause = "The metamodel misses part of the runs' own spread."
        remedy = "Unless that part is noise, add runs."
    others = [record.output_names[each[1]] for each in far if each[1] != i]
    also = f" (likewise {listing(others, 3)})" if others else ""
    return Finding(
        "spread",
        f"The standard deviation of {record.output_names[i]} is {stds[i]:.4g} under the inferred "
        f"distribution, but {own:.4g} in the runs{also}. {cause}",
        remedy,
    )
