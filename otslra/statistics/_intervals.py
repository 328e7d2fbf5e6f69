"""Intervals on the simulator's statistics, from draws of the posterior.

A statistic is estimated for the metamodel and for each draw, on the same few weighted points. Their sampling
error cancels in the differences, whose quantiles are added to the metamodel's own accurate value. If the
distribution was inferred, each draw also weighs the points anew (the Bayesian bootstrap; Rubin, 1981).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.distributions._rows import effective_size
from otslra.model._record import Record
from otslra.statistics._by_input import ByInput
from otslra.statistics._errors import DRAWS, Errors
from otslra.statistics._sampled import orders_of
from otslra.statistics._shape import Shape

_RESOLVED, _FREEDOM = 0.96, 20  # above this level the draws are too few, and Student's tail continues them
_EVALUATIONS, _FEWEST, _MOST = 2**11, 2**7, 2**9  # of each draw for its indices; and the rows that they have
_ORDERS = 8  # of the inputs, for Shapley effects
_ROUGHEST = 1.5  # an index over its estimate on those rows, unless it is lost in their sampling error
_STRATA = 1024  # points for a quantile
_WIDEST = 1.5  # the standard error of a tail's log probability, which a normal approximation would overstate


class Intervals:
    """Each method gives what to add to the metamodel's figures: the lower ends in one row, then the upper."""

    def __init__(self, record: Record, errors: Errors, by_input: ByInput) -> None:
        self._record, self._posterior, self._errors, self._by_input = (
            record,
            record.posterior,
            errors,
            by_input,
        )
        self._known: dict[tuple[str, int], FloatArray] = {}

    @cached_property
    def _sample_size(self) -> float:
        """The number of independent points that the distribution is known from."""
        runs = self._record.runs
        return effective_size(runs.x, runs.columns.categorical) if self._record.inferred else np.inf

    def _weights(self, weights: FloatArray) -> FloatArray:
        """The points' weights for the metamodel, and for each draw: (1 + draws, points)."""
        rows = np.tile(weights, (1 + DRAWS, 1))
        if self._sample_size < np.inf:
            rows[1:] = np.random.default_rng(1).gamma(self._sample_size * rows[1:]) + 1e-300
        return rows / rows.sum(axis=1, keepdims=True)

    def _at(self, x: FloatArray) -> Callable[[int], FloatArray]:
        """As ``Draws.at``, less a constant and over ``_unit``, so that their squares are safe."""
        at = self._errors.draws.at(x)

        def values(output: int) -> FloatArray:
            with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
                y = at(output)
                y -= np.median(y[0, 0])
                y /= self._unit(output)
            return np.fmax(np.fmin(y, 1e100, out=y), -1e100, out=y)

        return values

    def _unit(self, output: int) -> float:
        return float(self._posterior.run_std[output]) or 1.0

    def moments(self, output: int, level: float) -> FloatArray:
        """For the mean and the standard deviation."""
        if ("moments", output) not in self._known:
            at, weights = self._moment_design
            y = at(output)[:, 0]
            means = np.einsum("sp,sp->s", weights, y)
            moments = np.column_stack([means, np.sqrt(np.sum(weights * (y - means[:, None]) ** 2, axis=1))])
            # What principal components leave out has no draws. The runs know its mean as a sample does.
            missing = self._posterior.truncation_std[output] / np.sqrt(len(self._record.runs.x))
            moments[1:] += missing / self._unit(output) * _normal_scores()[:, None]
            self._known["moments", output] = moments
        return self._unit(output) * _margins(self._known["moments", output], level)

    @cached_property
    def _moment_design(self) -> tuple[Callable[[int], FloatArray], FloatArray]:
        x, weights = self._errors.points
        return self._at(x[None]), self._weights(weights)

    def indices(self, kind: str, output: int, values: FloatArray, level: float) -> FloatArray:
        """For each input's ``"first"``, ``"total"`` or ``"shapley"`` index, given its accurate ``values``."""
        if (kind, output) not in self._known:
            if kind == "shapley":
                self._known[kind, output] = self._shapley(output)
            else:
                self._known["first", output], self._known["total", output] = self._sobol(output)
        margins, rough = _margins(self._known[kind, output], level), self._known[kind, output][0]
        # Where the rough estimate is low, so is the way down from it: a draw whose index is 0 must give 0.
        margins[0] *= np.clip(values / np.where(rough > 0, rough, np.inf), 1.0, _ROUGHEST)
        return margins + self._errors.undrawn[output] * np.array([-values, 1 - values])

    @cached_property
    def _rows(self) -> tuple[FloatArray, FloatArray]:
        pairs = self._by_input.pairs
        size = np.clip(2 ** round(np.log2(_EVALUATIONS / (2 + pairs.dimension))), _FEWEST, _MOST)
        u, weights = pairs.reaching_tails(int(size))
        return u, self._weights(weights)

    @cached_property
    def _sobol_design(self) -> tuple[Callable[[int], FloatArray], list[int]]:
        """Points, others, the first with each input drawn again, and with only each dependent input kept."""
        pairs, tied = self._by_input.pairs, [i for block in self._by_input.dependent for i in block]
        alone = np.eye(pairs.dimension, dtype=bool)
        masks = [np.zeros(pairs.dimension, dtype=bool), *~alone, *alone[tied]]
        return self._at(np.array(list(pairs.redrawn(self._rows[0], masks)))), tied

    def _sobol(self, output: int) -> tuple[FloatArray, FloatArray]:
        """Two points differ, in mean square, by twice the variance that the inputs they share leave."""
        (at, tied), weights, count = self._sobol_design, self._rows[1], self._by_input.pairs.dimension
        y = at(output)
        from_first = _gaps(y[:, 1:], y[:, :1], weights)
        left = _gaps(y[:, 2 : 2 + count], y[:, 1:2], weights)
        left[:, tied] = from_first[:, 1 + count :]
        variance = np.maximum(from_first[:, :1], 1e-300)
        return 1 - left / variance, from_first[:, 1 : 1 + count] / variance

    def _shapley(self, output: int) -> FloatArray:
        pairs, (u, weights) = self._by_input.pairs, self._rows
        effects = np.zeros((len(weights), pairs.dimension))
        for o, order in enumerate(orders_of(pairs.dimension, _ORDERS)):
            masks = np.argsort(order) < np.arange(pairs.dimension)[:, None]
            y = self._at(np.array(list(pairs.redrawn(u[o::_ORDERS], masks))))(output)
            effects[:, order] -= np.diff(_gaps(y[:, 1:], y[:, :1], weights[:, o::_ORDERS]), append=0.0)
        return effects / np.maximum(effects.sum(axis=1, keepdims=True), 1e-300)

    def quantile(self, shape: Shape, output: int, probability: float, level: float) -> FloatArray:
        """For a quantile. The sample that the metamodel's own comes from has an error too, which counts."""
        side, tail = (-1.0, 1 - probability) if probability > 0.5 else (1.0, probability)
        x, masses, size = shape.tail_sample(output, side, tail, _STRATA)
        error = np.sqrt((1 - tail) / tail / self._sample_size + 1 / size)
        tails = tail * np.exp(min(error, _WIDEST) * np.append(0.0, _normal_scores()))
        y = side * self._at(x[None])(output)[:, 0]
        order = np.argsort(y, axis=1)
        rows = zip(
            tails, np.cumsum(masses[order], axis=1) - masses[order] / 2, np.sort(y, axis=1), strict=True
        )
        quantiles = side * np.array([np.interp(*row) for row in rows])
        return self._unit(output) * _margins(quantiles, level)


def _gaps(y: FloatArray, reference: FloatArray, weights: FloatArray) -> FloatArray:
    """The weighted sums of squared differences, of shape (functions, versions)."""
    return (np.square(y - reference) @ weights[:, :, None])[..., 0]


def _normal_scores() -> FloatArray:
    """One for each draw."""
    return np.random.default_rng(2).permutation(scipy.special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS))


def _margins(values: FloatArray, level: float) -> FloatArray:
    """From the metamodel's estimates, in the first row, and those of the draws. They always hold 0."""
    resolved, student = min(level, _RESOLVED), scipy.special.stdtrit
    low, high = np.quantile(values[1:] - values[0], [(1 - resolved) / 2, (1 + resolved) / 2], axis=0)
    further = student(_FREEDOM, (1 + level) / 2) / student(_FREEDOM, (1 + resolved) / 2)
    return further * np.array([np.minimum(low, 0.0), np.maximum(high, 0.0)])
