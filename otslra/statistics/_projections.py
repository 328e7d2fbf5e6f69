"""The posterior's error along given functions. To first order, that is what moves a statistic."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.model._model import Model
from otslra.model._record import Record
from otslra.statistics._errors import PROBES, Errors, norm

_POWER_STEPS = 12
_SHUFFLES = 4  # values of the other inputs that stand for a conditional mean


class _Part(NamedTuple):
    """One component's error at the probes, each times the root of its weight."""

    size: float
    covariance: FloatArray  # over the square of ``size``, without the error of extrapolation
    beyond: float  # the norm of that error. Its shape is unknown, so it counts in full along any function.


class Projections:
    def __init__(self, record: Record, model: Model, errors: Errors) -> None:
        self._record, self._model, self._errors = record, model, errors
        self._indices: dict[int, FloatArray] = {}

    @cached_property
    def _parts(self) -> list[_Part | None]:
        parts: list[_Part | None] = [None] * len(self._model.components)
        x, weights = self._errors.probes
        for c, process, site, gains, _ in self._record.posterior.sources(x):
            gains = gains * np.sqrt(weights)
            size, inner = max(float(gains.max()), 1e-300), site._replace(beyond=np.zeros(len(gains)))
            covariance = process.covariance(inner, inner) * np.outer(gains / size, gains / size)
            parts[c] = _Part(size, covariance, norm(gains * site.beyond))
        return parts

    def along(self, output: int, functions: FloatArray | None) -> FloatArray:
        """The deviation of E[error g], for functions g of norm about 1, given at the probes in rows.

        With None, the largest for any function of norm 1.
        """
        weights, errors = self._errors.probes[1], self._errors
        total = np.full(
            1 if functions is None else len(functions),
            errors.posterior.truncation_std[output] / np.sqrt(len(self._record.x)),
        )
        with one_blas_thread():
            for c, share in self._model.shares(output):
                if part := self._parts[c]:
                    if functions is None:
                        variances = np.array([_largest_eigenvalue(part.covariance)])
                    else:
                        vectors = functions * np.sqrt(weights)
                        variances = np.maximum(np.sum(vectors @ part.covariance * vectors, axis=1), 0.0)
                    total = np.hypot(total, share * np.hypot(part.size * np.sqrt(variances), part.beyond))
        return total

    def _standard(self, output: int, x: FloatArray) -> FloatArray:
        """An output at points that begin with the probes, centred and scaled by its moments at those."""
        weights, y = self._errors.probes[1], self._model.marginal([output])(x)[:, 0]
        y = y - weights @ y[: len(weights)]
        return y / max(norm(np.sqrt(weights) * y[: len(weights)]), 1e-300)

    def moments(self, output: int) -> FloatArray:
        """The deviations of the errors of the mean and of the standard deviation."""
        y = self._standard(output, self._errors.probes[0])
        return self.along(output, np.array([np.ones_like(y), y]))

    def turns(self, output: int, independent: bool) -> FloatArray:
        """The deviations of the angles whose squared sines are the first-order indices, then the totals.

        The error turns such an angle by its part along ``P f - S f``, with P the index's projection. Without
        ``independent`` inputs, or where that function is lost in noise, the worst direction stands for it.
        """
        if output not in self._indices:
            turns = np.full((2, len(self._record.input_names)), self.along(output, None)[0])
            if independent:
                turns = np.fmin(turns, self.along(output, self._directions(output)).reshape(2, -1))
            self._indices[output] = turns / (self._errors.overall.spread[output] or 1.0)
        return self._indices[output]

    def _directions(self, output: int) -> FloatArray:
        (x, weights), generator = self._errors.probes, np.random.default_rng(0)
        others = x[generator.integers(min(PROBES // 2, len(x)), size=(_SHUFFLES, len(x)))]
        projected = np.empty((2, x.shape[1], len(x)))
        for k in range(x.shape[1]):
            own = np.arange(x.shape[1]) == k
            points = np.concatenate([x[None], np.where(own, x, others), np.where(own, others, x)])
            y, alone, without = np.split(
                self._standard(output, points.reshape(-1, x.shape[1])).reshape(-1, len(x)), [1, 1 + _SHUFFLES]
            )
            projected[:, k] = alone.mean(axis=0), y[0] - without.mean(axis=0)
        rows = projected.reshape(-1, len(x))
        shares = np.clip(rows @ (weights * y[0]), 1e-12, 1 - 1e-12)[:, None]
        return (rows - shares * y) / np.sqrt(shares * (1 - shares))


def _largest_eigenvalue(matrix: FloatArray) -> float:
    vector, value = np.sqrt(np.abs(matrix.diagonal())), 0.0
    for _ in range(_POWER_STEPS):
        vector = matrix @ (vector / max(norm(vector), 1e-300))
        value = norm(vector)
    return value
