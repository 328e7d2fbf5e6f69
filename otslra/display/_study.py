"""The figures of a result that the summaries, the graphs and the report show. Each is computed on demand."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._finding import Finding
from otslra.model._record import Record

_NOISY = 0.01  # a share of the variance from which noise is worth a mention


class Bounded(NamedTuple):
    """A figure, or one for each input. ``bounds`` has the 95% interval's lower end, then its upper end."""

    value: Any
    bounds: FloatArray | None


def ends(interval: Any) -> FloatArray:
    """The lower bounds of an ``ot.Interval``, then its upper ones."""
    return np.array([interval.getLowerBound(), interval.getUpperBound()])


class Study:
    """A ``LowRankResult`` and its ``LowRankSobolIndices``, with what the command knows of their source."""

    def __init__(self, result: Any, sobol: Any) -> None:
        self.result, self.sobol = result, sobol
        self.record: Record = result._record
        self.x, self.inputs = self.record.runs.x, self.record.runs.columns
        self.source = ""  # the file of the runs
        self.notes = list(self.record.notes)
        self.settings: dict[str, str] = {}
        self.outputs = [Figures(self, i) for i in range(len(self.record.output_names))]

    @cached_property
    def findings(self) -> list[Finding]:
        """The warnings."""
        return list(self.result._findings)

    @property
    def has_posterior(self) -> bool:
        """False for a file of the first release, and for a fit that was stopped at once."""
        return self.record.posterior.available

    @cached_property
    def errors(self) -> FloatArray | None:
        """Each output's best estimate of sqrt(1 - Q2)."""
        return np.array(self.result.getErrorEstimate()) if self.has_posterior else self.record.errors

    @cached_property
    def mean(self) -> Bounded:
        """Of each output."""
        bounds = ends(self.result.getMeanInterval()) if self.has_posterior else None
        return Bounded(np.array(self.result.getMean()), bounds)

    @cached_property
    def std(self) -> Bounded:
        """Each output's standard deviation."""
        bounds = ends(self.result.getStandardDeviationInterval()) if self.has_posterior else None
        return Bounded(np.array(self.result.getStandardDeviation()), bounds)

    @cached_property
    def aggregated(self) -> tuple[Bounded, Bounded]:
        """The first-order and total indices of all the outputs together."""
        indices = self.sobol.getAggregatedFirstOrderIndices(), self.sobol.getAggregatedTotalOrderIndices()
        return Bounded(np.array(indices[0]), None), Bounded(np.array(indices[1]), None)

    @property
    def dependent(self) -> bool:
        """Whether some inputs depend on each other."""
        return bool(self.result._by_input.dependent)

    def spread_outputs(self, count: int) -> list[Figures]:
        """At most ``count`` outputs, evenly spaced."""
        places = np.unique(np.linspace(0, len(self.outputs) - 1, count).round().astype(int))
        return [self.outputs[i] for i in places]

    def value(self, k: int, x: float, digits: int = 4) -> str:
        """A value of an input, as a label if it has some."""
        return self.inputs.labels[k][round(x)] if k in self.inputs.labels else f"{x:.{digits}g}"


class Figures:
    """The figures of one output."""

    def __init__(self, study: Study, index: int) -> None:
        self.study, self.index, self.name = study, index, study.record.output_names[index]

    def _own(self, figure: Bounded) -> Bounded:
        bounds = None if figure.bounds is None else figure.bounds[:, self.index]
        return Bounded(float(figure.value[self.index]), bounds)

    @property
    def mean(self) -> Bounded:
        return self._own(self.study.mean)

    @property
    def std(self) -> Bounded:
        return self._own(self.study.std)

    @property
    def error(self) -> float | None:
        """The headline error."""
        return None if self.study.errors is None else float(self.study.errors[self.index])

    @property
    def validation_error(self) -> float | None:
        errors = self.study.record.errors
        return None if errors is None else float(errors[self.index])

    @property
    def noise_share(self) -> float:
        """The share of the runs' variance that is noise."""
        return float(self.study.result._errors.noise_share[self.index]) if self.study.has_posterior else 0.0

    @property
    def is_noisy(self) -> bool:
        return self.noise_share > _NOISY

    @property
    def is_constant(self) -> bool:
        """Whether the runs themselves do not vary."""
        return not self.study.record.posterior.run_std[self.index]

    @cached_property
    def first_values(self) -> FloatArray:
        """The first-order indices, without the cost of their intervals."""
        return np.array(self.study.sobol.getFirstOrderIndices(self.index))

    @cached_property
    def total_values(self) -> FloatArray:
        """The total indices, likewise."""
        return np.array(self.study.sobol.getTotalOrderIndices(self.index))

    @cached_property
    def first(self) -> Bounded:
        return self._bounded(self.first_values, self.study.sobol.getFirstOrderIndicesInterval)

    @cached_property
    def total(self) -> Bounded:
        return self._bounded(self.total_values, self.study.sobol.getTotalOrderIndicesInterval)

    def _bounded(self, values: FloatArray, interval: Any) -> Bounded:
        return Bounded(values, None if self.study.errors is None else ends(interval(self.index)))

    @property
    def order(self) -> list[int]:
        """The inputs, the most influential first."""
        return by_influence(self.first_values, self.total_values)


def by_influence(first: FloatArray, total: FloatArray) -> list[int]:
    """The inputs by their larger index, which is the total one unless they are dependent."""
    return np.argsort(-np.maximum(first, total).round(12), kind="stable").tolist()
