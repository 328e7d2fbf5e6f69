"""What the fitted margins say of the probability of failure, and where they want the next runs."""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import BoolArray, FloatArray
from otslra.acquisition import _band
from otslra.acquisition._gaps import farthest
from otslra.acquisition._rare import Mixture, descend, measure, resampled
from otslra.bases._sampling import _unseen
from otslra.designs.reliability import _exploration, _tuning
from otslra.designs.reliability._estimate import Estimate
from otslra.designs.reliability._event import Mode, Tree, system_chance, system_margin
from otslra.designs.reliability._margin import Margin
from otslra.distributions._normal_space import NormalSpace

_POINTS, _NODES = 8000, 600  # of the importance sample, and of those that stand for the band
_JUDGES = 2000  # of its points, on which the next candidates are compared
_DRAWS = 1000  # of the posterior
_BLOCKS = 100  # the most importance samples that an estimate takes
_VAGUEST = 4.0  # a relative error of the fits, beyond which sampling is made no coarser


def new_generator() -> np.random.Generator:
    """A generator of numpy that follows the seed of OpenTURNS."""
    return np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31)))


class Analysis:
    """An importance sample of the points that fail or may fail, and draws of their probability.

    The ``previous`` analysis had only the first of the runs. How far the probability has moved since counts
    as one more error, unless the fits are so exact that no point's side is in doubt.
    """

    def __init__(
        self,
        modes: list[Mode],
        tree: Tree,
        margins: list[Margin],
        space: NormalSpace,
        previous: Analysis | None,
    ) -> None:
        self.modes, self.tree, self.margins, self.space = modes, tree, margins, space
        #: The points at which each model was run.
        self.runs = list(
            {mode.model: each.runs.x for mode, each in zip(modes, margins, strict=True)}.values()
        )
        self.checked = all(each.checks >= _tuning.FEWEST_CHECKS for each in margins)
        #: Whether runs have failed in enough modes to make the event.
        self.seen = bool(system_margin(tree, [each.runs.margins.min() for each in margins]) <= 0)
        generator = new_generator()
        self.seed = int(generator.integers(2**62))
        self._estimates: dict[float, Estimate] = {}
        with one_blas_thread():
            self._sample(generator, previous)
        #: The relative error of this analysis and of each earlier one, by the number of runs of all models.
        self.errors: dict[int, float] = {
            **(previous.errors if previous else {}),
            sum(map(len, self.runs)): self.rough.error,
        }

    def margin(self, x: FloatArray) -> FloatArray:
        """The system's predicted margin."""
        return system_margin(self.tree, [each.mean(x) for each in self.margins])

    def _score(self, u: FloatArray) -> FloatArray:
        return self.margin(self.space(u))

    def _lowest_score(self, u: FloatArray) -> FloatArray:
        x = self.space(u)
        return system_margin(self.tree, [each.mean(x) - _band.WIDTH * each.std(x) for each in self.margins])

    def _decisive(self, chances: list[FloatArray], k: int) -> FloatArray:
        """The probability that mode k decides whether the system fails."""
        fails, holds = (system_chance(self.tree, [*chances[:k], p, *chances[k + 1 :]]) for p in (1.0, 0.0))
        return (fails - holds) * np.ones_like(chances[k])

    def _sample(self, generator: np.random.Generator, previous: Analysis | None) -> None:
        scores, dimension = (self._lowest_score, self._score), self.space.dimension
        outer, inner = (Mixture.over(descend(score, dimension, generator), generator) for score in scores)
        inner = inner.sharpened(self._score, _POINTS // 2, generator)
        u, ratios = outer.plus(inner, 0.5).draw(_POINTS, generator)
        x, masses = self.space(u), ratios / _POINTS
        means = [each.mean(x) for each in self.margins]
        chances = [
            _band.chance_of_failure(m, each.std(x)) for m, each in zip(means, self.margins, strict=True)
        ]
        failing = masses * (system_margin(self.tree, means) <= 0)
        judges = slice(None, None, _POINTS // _JUDGES)
        #: For each mode, a weighted sample of the points where it matters.
        self.near = [(x[judges], (masses * self._decisive(chances, k))[judges]) for k in range(len(means))]
        rows, self._masses = _band.representatives(
            masses, system_chance(self.tree, chances), _NODES, generator
        )
        self._nodes = x[rows]
        # This sample may have met pieces of the set that the descent had lost.
        self.mixture = inner.towards(u, failing, generator)
        self._failing = x[resampled(failing, _NODES, generator)] if failing.any() else x[:0]
        self._shifts = np.zeros(_DRAWS)  # draws of the true probability, less that of the predicted margins
        if len(rows):
            draws = [
                self._band(each, x[:0]).draws(_DRAWS, generator, _tuning.COHERENCE) for each in self.margins
            ]
            self._shifts = (system_margin(self.tree, draws) <= 0) @ self._masses
            self._shifts -= self._masses[failing[rows] > 0].sum()
        if len(rows) and previous is not None:
            moved = failing.sum() - masses[previous.margin(x) <= 0].sum()
            self._shifts += _tuning.DRIFT * min(abs(moved), failing.sum()) * generator.standard_normal(_DRAWS)
        #: With no sampling error, and so good enough only to tell whether a better one is worth its time.
        self.rough = self._estimate(predicted := min(float(failing.sum()), 1.0), 0.0)
        #: The same with the sampling error of this one sample.
        self.quick = self._estimate(predicted, float(failing.std()) * _POINTS**0.5)

    def _band(self, margin: Margin, pending: FloatArray) -> _band.Band:
        x = np.vstack([self._nodes, pending])
        return _band.Band(margin.mean(x), *margin.covariance(x))

    def _estimate(self, predicted: float, sampling: float) -> Estimate:
        """The median of the draws about the probability of the ``predicted`` margins."""
        levels = (np.random.default_rng(self.seed).permutation(_DRAWS) + 0.5) / _DRAWS
        errors = _tuning.SAMPLING_SAFETY * sampling * scipy.special.ndtri(levels)
        draws = np.sort(np.clip(predicted + self._shifts + errors, 0.0, 1.0))
        probability = float(np.median(draws)) if self.seen or predicted else 0.0
        if not self.seen:  # the model itself has never been seen to fail
            draws[: _DRAWS // 2] = 0.0
        return Estimate(probability, draws, sampling)

    def estimate(self, target: float) -> Estimate:
        """The estimate, with a sampling error that is small beside ``target``, or beside the fits' error."""
        if target not in self._estimates:
            precision = _tuning.SAMPLING * max(target, min(self.rough.error, _VAGUEST) / 2)
            generator = np.random.default_rng(self.seed)
            with one_blas_thread():
                mixture = self.mixture.sharpened(self._score, _POINTS, generator)
                found = measure(self._score, mixture, precision, _POINTS, _BLOCKS, generator)
            self._estimates[target] = self._estimate(*found)
        return self._estimates[target]

    def next_points(self, size: int, pending: list[FloatArray]) -> tuple[FloatArray, BoolArray]:
        """New points, and for each model whether to call it there. ``pending`` points count as explored.

        Most are in the band, and go to the model that they matter to. The others go to all models: they
        explore, or check points that should fail if the band is too thin to hold any.
        """
        generator, space, probability = new_generator(), self.space, self.rough.probability
        known = [np.vstack(pair) for pair in zip(self.runs, pending, strict=True)]
        count, everywhere = max(map(len, known)), np.vstack(known)
        exploring = int(_tuning.EXPLORATION * (count + size) ** 0.5) - int(_tuning.EXPLORATION * count**0.5)
        points = everywhere[:0]
        for own in known if self.rough.bounds()[1] < (1 + _tuning.SETTLED) * probability else ():
            own, room = np.vstack([own, points]), size - len(points)
            tails = _exploration.tail_points(space, own, probability, room, self.margin, generator)
            points = np.vstack([points, tails])
        settling = size - max(exploring, len(points))
        with one_blas_thread():
            calls = self._best_calls(settling, known, pending) if len(self._nodes) else []
        rows, first = list(dict.fromkeys(row for _, row in calls)), len(points)
        points = np.vstack([points, self._nodes[rows]])
        ball = _exploration.ball(space, probability, max(_NODES, 4 * size), generator)
        for pool, total in ((self._failing, first + (settling + 1) // 2), (ball, size)):
            taken, missing = np.vstack([everywhere, points]), total - len(points) - len(calls) + len(rows)
            if missing > 0 and len(pool := pool[_unseen(pool, taken)]):
                points = np.vstack([points, pool[farthest(space.scores(taken), space.scores(pool), missing)]])
        wanted = np.ones((len(known), len(points)), dtype=bool)
        wanted[:, first : first + len(rows)] = False
        for model, row in calls:
            wanted[model, first + rows.index(row)] = True
        for mode, margin in zip(self.modes, self.margins, strict=True):
            if (
                margin.checks < _tuning.FEWEST_CHECKS
            ):  # no fit is trusted to say that its model does not matter
                wanted[mode.model, _unseen(points, known[mode.model])] = True
        return points, wanted

    def _best_calls(
        self, size: int, known: list[FloatArray], pending: list[FloatArray]
    ) -> list[tuple[int, int]]:
        """Pairs of a model and a node of the band."""
        count, extra = len(self._nodes), np.vstack(pending)
        bands = [self._band(each, extra) for each in self.margins]
        chances = [_band.chance_of_failure(band.margins, band.stds) for band in bands]
        masses, starts = np.append(self._masses, np.zeros(len(extra))), np.cumsum([count, *map(len, pending)])
        models: list[list[_band.Lookahead]] = [[] for _ in known]
        for k, (mode, band) in enumerate(zip(self.modes, bands, strict=True)):
            models[mode.model].append(process := band.lookahead(masses * self._decisive(chances, k)))
            for row in range(starts[mode.model], starts[mode.model + 1]):
                process.add(row)
        allowed = np.array([np.isin(np.arange(len(masses)), _unseen(self._nodes, own)) for own in known])
        return _band.best_calls(models, size, allowed)
