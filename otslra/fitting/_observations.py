"""Everything that is known of a model from its runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray

Map = Callable[[FloatArray], FloatArray]


class Replicates(NamedTuple):
    """The rows that were merged into the distinct runs."""

    run: IntArray  # of each row
    y: FloatArray
    shares: FloatArray  # each row's weight over the total of its run

    def average(self, values: FloatArray) -> FloatArray:
        """The weighted mean of each run's rows, exact where they agree."""
        mean = values[np.unique(self.run, return_index=True)[1]]
        np.add.at(mean, self.run, _by_row(self.shares, values - mean[self.run]))
        return mean


class CheapModel(NamedTuple):
    """The runs of a cheaper model of the same outputs."""

    number: int  # from 0, in the order that the user gave them
    inputs: tuple[int, ...]  # the columns of ``runs.x``, among the inputs of the costly model
    runs: Observations


@dataclass(frozen=True, eq=False)
class Observations:
    """Runs of a model: their inputs and values, and what else is known of them.

    A learner gets one output: the last axis of ``y``, ``noise`` and ``gradients`` is then dropped. All three,
    the replicates and the cheap models' values are always in the same units.
    """

    x: FloatArray  # (runs, inputs)
    y: FloatArray  # (runs, outputs); the mean of its replicates if a run has some
    weights: FloatArray  # positive; the sum over its replicates, up to a common factor
    noise: FloatArray | None = None  # (runs, outputs): the known variance of ``y``
    gradients: FloatArray | None = None  # (runs, inputs, outputs), with NaN where unknown
    cheap: tuple[CheapModel, ...] = ()
    replicates: Replicates | None = None  # None if no point was run twice
    groups: IntArray | None = None  # runs of one label are held out together; None if each is alone

    def __len__(self) -> int:
        return len(self.x)

    @property
    def counts(self) -> IntArray:
        """The number of replicates of each run: 1 for a point that was run once."""
        return np.ones(len(self), np.int64) if self.replicates is None else np.bincount(self.replicates.run)

    @property
    def within_variance(self) -> FloatArray:
        """The sample variance of each run's replicates, on ``counts - 1`` degrees of freedom; else 0."""
        if (rows := self.replicates) is None:
            return np.zeros_like(self.y)
        freedom = 1 - np.bincount(rows.run, rows.shares**2)
        return _by_row(
            1 / np.where(freedom > 0, freedom, np.inf), rows.average((rows.y - self.y[rows.run]) ** 2)
        )

    def merged(self, run: IntArray) -> Observations:
        """One run for the rows that have the same number in ``run``, which counts from 0 with no gap."""
        first, totals = np.unique(run, return_index=True)[1], np.bincount(run, self.weights)
        weights = totals / totals.mean()
        if len(first) == len(self):
            return replace(self.take(first), weights=weights)
        rows = Replicates(run, self.y, self.weights / totals[run])
        noise = gradients = None
        if self.noise is not None:
            noise = rows.average(_by_row(rows.shares, self.noise))
        if self.gradients is not None:
            known = rows.average(np.isfinite(self.gradients).astype(float))
            gradients = rows.average(np.nan_to_num(self.gradients)) / np.where(known > 1e-12, known, np.nan)
        return Observations(self.x[first], rows.average(self.y), weights, noise, gradients, self.cheap, rows)

    def take(self, runs: IntArray) -> Observations:
        """These runs, in this order and each at most once, with all the cheap ones."""
        replicates = self.replicates
        if replicates is not None:
            place = np.full(len(self), -1)
            place[runs] = np.arange(len(runs))
            kept = place[replicates.run] >= 0
            replicates = Replicates(place[replicates.run[kept]], replicates.y[kept], replicates.shares[kept])
        noise, gradients, groups = (
            _optional(lambda a: a[runs], each) for each in (self.noise, self.gradients, self.groups)
        )
        return Observations(
            self.x[runs], self.y[runs], self.weights[runs], noise, gradients, self.cheap, replicates, groups
        )

    def output(self, index: int | IntArray) -> Observations:
        """One output, or several if ``index`` is an array."""

        def column(array: FloatArray) -> FloatArray:
            return array[..., index]

        return self._converted(column, column, column)

    def rescaled(self, offset: Any, unit: Any) -> Observations:
        """The observations of ``(y - offset) / unit``."""
        return self._converted(lambda y: (y - offset) / unit, lambda v: v / unit / unit, lambda g: g / unit)

    def mixed(self, matrix: FloatArray) -> Observations:
        """The observations of ``y @ matrix``. The known noise of the outputs is taken as independent."""
        return self._converted(lambda y: y @ matrix, lambda v: v @ matrix**2, lambda g: g @ matrix)

    def _converted(self, values: Map, variances: Map, slopes: Map) -> Observations:
        cheap = []
        for model in self.cheap:  # they have values only, which may be missing for some outputs
            with np.errstate(all="ignore"):
                cheap.append(model._replace(runs=model.runs._converted(values, variances, slopes)._finite()))
        rows = self.replicates
        return replace(
            self,
            y=values(self.y),
            noise=_optional(variances, self.noise),
            gradients=_optional(slopes, self.gradients),
            cheap=tuple(model for model in cheap if len(model.runs)),
            replicates=None if rows is None else rows._replace(y=values(rows.y)),
        )

    def _finite(self) -> Observations:
        """The runs that have a value for some output."""
        finite = np.isfinite(self.y)
        return self.take(np.flatnonzero(finite if finite.ndim == 1 else finite.any(axis=1)))


def row_keys(x: FloatArray) -> Any:
    """One sortable item for each row, equal where the rows are."""
    return np.ascontiguousarray(x + 0.0).view(f"V{8 * x.shape[1]}").ravel()  # + 0.0 turns -0.0 into 0.0


def _by_row(factors: FloatArray, array: FloatArray) -> FloatArray:
    return (factors * array.T).T


def _optional(function: Callable[[Any], Any], array: Any) -> Any:
    return None if array is None else function(array)
