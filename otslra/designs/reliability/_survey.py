"""What one fit says of the probability of failure, and where it wants the next runs."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot
import scipy

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.acquisition import _band
from otslra.acquisition._gaps import farthest
from otslra.acquisition._rare import RAREST, Mixture, descend, measure, resampled
from otslra.bases._sampling import _unseen
from otslra.designs.reliability import _scouts
from otslra.designs.reliability._limit_state import Criterion, LimitState
from otslra.distributions._normal_space import NormalSpace
from otslra.results._next_points import usable

_POINTS, _NODES = 8000, 600  # of the weighted sample, and of those that stand for the band
_BLOCKS = 100  # the most samples of that size that the estimate takes
_SAMPLING = 0.12  # the deviation allowed to sampling, over the target: it then widens an interval by 3%
_CHECKS, _WILDEST = 12, 3.0  # the latest runs that check the deviations, and the most that one counts for
_OWN_SAY = 4  # the posterior's own calibration counts for so many checks
#: The runs that must have been predicted before they were fitted, for a study to end.
FEWEST_CHECKS = 6
_EXPLORATION = 2.0  # times the root of the runs' number: those that look for failure where the fit sees none
_SETTLED = 0.5  # a relative error below which the probability says how far out to look


class Estimate(NamedTuple):
    """A probability, with draws of what the true one may be."""

    probability: float
    draws: FloatArray
    sampling: float  # the deviation that is due to sampling alone

    def bounds(self, level: float = 0.95) -> tuple[float, float]:
        """They hold the estimate. The upper one is never 0."""
        low, high = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2])
        return float(np.clip(low, 0.0, self.probability)), float(
            np.clip(high, max(self.probability, RAREST), 1.0)
        )

    @property
    def error(self) -> float:
        """Half the width of the 95% interval, over the probability."""
        (low, high), p = self.bounds(), self.probability
        return (high - low) / 2 / p if p else np.inf


def new_generator() -> np.random.Generator:
    return np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31)))


class Survey:
    """A weighted sample of the points that fail or may fail.

    The ``previous`` fit had only the first of these runs. How it predicted the others checks the posterior
    where it matters, and how far the probability has moved since counts as one more error.
    """

    def __init__(
        self, state: LimitState, criterion: Criterion, space: NormalSpace, previous: Survey | None
    ) -> None:
        self.state, self._space, record = state, space, state.result._record
        self.runs, self.failures = len(record.x), int(criterion.fails(record.y).sum())
        self._surprises = np.empty(0)
        if previous is not None:
            new = previous.state.surprises(record.x[previous.runs :], record.y[previous.runs :, 0])
            self._surprises = np.append(previous._surprises, new)[-max(_CHECKS, len(new)) :]
        self.checked = len(self._surprises) >= FEWEST_CHECKS
        squares = np.append(np.minimum(self._surprises, _WILDEST) ** 2, np.ones(_OWN_SAY))
        self._widening = float(np.sqrt(squares.mean()))
        generator = new_generator()
        self._seed = int(generator.integers(2**62))
        with one_blas_thread():
            self._sample(generator, previous.state if previous else None)

    def _margins(self, u: FloatArray) -> FloatArray:
        return self.state.margins(self._space(u))

    def _lowest_margins(self, u: FloatArray) -> FloatArray:
        x = self._space(u)
        return self.state.margins(x) - _band.WIDTH * self._widening * self.state.deviations(x)

    def _sample(self, generator: np.random.Generator, previous: LimitState | None) -> None:
        state, dimension = self.state, self._space.dimension
        scores = self._lowest_margins, self._margins
        outer, inner = (Mixture.over(descend(score, dimension, generator), generator) for score in scores)
        inner = inner.sharpened(self._margins, _POINTS // 2, generator)
        u, ratios = outer.plus(inner, 0.5).draw(_POINTS, generator)
        x, masses = self._space(u), ratios / _POINTS
        margins = state.margins(x)
        failing = masses * (margins <= 0)
        doubts = _band.doubt(margins, self._widening * state.deviations(x))
        rows, self._masses = _band.representatives(masses, doubts, _NODES, generator)
        self._nodes = x[rows]
        # This sample may have met pieces of the set that the descent had lost.
        self._mixture = inner.towards(u, failing, generator)
        self._failing = x[resampled(failing, _NODES, generator)] if failing.any() else x[:0]
        self._shifts = self._band(x[:0]).shifts(generator)
        if previous is not None:
            moved = failing.sum() - masses[previous.margins(x) <= 0].sum()
            self._shifts += min(abs(moved), failing.sum()) / 2 * generator.standard_normal(len(self._shifts))
        #: With no sampling error, and so good enough only to tell whether a better one is worth its time.
        self.rough = self._estimate(min(float(failing.sum()), 1.0), 0.0)

    def _band(self, pending: FloatArray) -> _band.Band:
        x = np.vstack([self._nodes, pending])
        (covariance, noise), factor = self.state.covariance(x), self._widening**2
        masses = np.append(self._masses, np.zeros(len(pending)))
        return _band.Band(
            masses, self.state.margins(x) if len(x) else masses, factor * covariance, factor * noise
        )

    def _estimate(self, probability: float, sampling: float) -> Estimate:
        count = len(self._shifts)
        levels = np.random.default_rng(self._seed).permutation(count) / count + 0.5 / count
        if self.state.posterior is None:  # all the runs agree, which says no more than so many random ones do
            share = 1 - levels ** (1 / self.runs)
            return Estimate(float(self.failures > 0), 1 - share if self.failures else share, 0.0)
        draws = probability + self._shifts + sampling * scipy.special.ndtri(levels)
        if not self.failures:  # the model itself has never been seen to fail
            draws[np.argsort(draws)[: count // 2]] = 0.0
        return Estimate(probability, draws, sampling)

    @cached_property
    def _estimates(self) -> dict[float, Estimate]:
        return {}

    def estimate(self, target: float) -> Estimate:
        """With a sampling error that is small beside this relative error, or beside the metamodel's."""
        if target not in self._estimates:
            precision, generator = (
                _SAMPLING * max(target, min(self.rough.error, 1.0) / 2),
                np.random.default_rng(self._seed),
            )
            with one_blas_thread():
                mixture = self._mixture.sharpened(self._margins, _POINTS, generator)
                found = measure(self._margins, mixture, precision, _POINTS, _BLOCKS, generator)
            self._estimates[target] = self._estimate(*found)
        return self._estimates[target]

    def next_points(self, size: int, pending: FloatArray) -> FloatArray:
        """Mostly points of the band. If that is too thin to hold any, points that should fail."""
        generator, runs, space = new_generator(), self.state.result._record.x, self._space
        pending = pending[usable(space.distribution, pending)]
        known, count = np.vstack([runs, pending]), len(self._nodes)
        exploring = int(_EXPLORATION * (len(known) + size) ** 0.5) - int(_EXPLORATION * len(known) ** 0.5)
        points = runs[:0]
        if self.rough.error < _SETTLED:
            points = _scouts.tail_points(
                space, known, self.rough.probability, size, self.state.margins, generator
            )
        settling = size - max(exploring, len(points))
        allowed = np.isin(np.arange(count + len(pending)), _unseen(self._nodes, np.vstack([known, points])))
        if allowed.any():
            with one_blas_thread():
                rows = _band.settle(self._band(pending), settling, allowed, range(count, len(allowed)))
            points = np.vstack([points, self._nodes[rows]])
        ball = _scouts.ball(
            space, self.rough.probability, max(_NODES, 4 * size), self.state.margins, generator
        )
        for pool, wanted in ((self._failing, (settling + 1) // 2), (ball, size)):
            taken = np.vstack([known, points])
            if len(points) < wanted and len(pool := pool[_unseen(pool, taken)]):
                rows = farthest(space.scores(taken), space.scores(pool), wanted - len(points))
                points = np.vstack([points, pool[rows]])
        return points
