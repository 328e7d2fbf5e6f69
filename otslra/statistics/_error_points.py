"""Weighted points on which the posterior's error is integrated. That error is largest where runs are rare."""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._quadrature import Rule
from otslra.distributions._scores import latin_scores, sobol_scores
from otslra.distributions._structure import marginals
from otslra.model._model import Model

_POINTS, _PEAK_POINTS = 512, 128
_PEAK, _RAREST = 0.05, 1e-7  # the probabilities between which a peak gets points of its own
_STEEP = 0.7  # the standard deviation of a logarithm above which its exponential has such a peak
_EXTREMES = 5  # runs at each end of an input, whose spacing says how far its distribution may go on
_LEVELS = np.array([1.0, 0.4, 0.1, 0.02, 0.0])  # strata of that excess


def error_points(model: Model, distribution: ot.Distribution, tails: list[int]) -> Rule:
    """A Latin hypercube, finer in the inputs ``tails`` and towards the peak of an output on the log scale."""
    scores, weights = latin_scores(distribution.getDimension(), _POINTS, tails)
    space, edge = NormalSpace(distribution, exact=True), -scipy.special.ndtri(1 / _POINTS)
    x, bulk = space(scores), (np.abs(scores[:, tails]) < edge).all(axis=1)
    logarithms = [model.latent(c, x[bulk]) for c, each in enumerate(model.map.scales) if each.kind == "log"]
    slopes = [(z - z.mean()) @ scores[bulk] / bulk.sum() for z in logarithms]
    if not (steep := [each for each in slopes if _STEEP < np.linalg.norm(each) < np.inf]):
        return x, weights
    axis = max(steep, key=lambda each: each @ each)
    axis /= np.linalg.norm(axis)
    levels, more = np.geomspace(_PEAK, _RAREST, _PEAK_POINTS + 1), sobol_scores(len(axis), _PEAK_POINTS)[0]
    more = more - np.outer(more @ axis + scipy.special.ndtri(np.sqrt(levels[1:] * levels[:-1])), axis)
    kept, added = (
        ~bulk | (scores @ axis < -scipy.special.ndtri(_PEAK)),
        (np.abs(more[:, tails]) < edge).all(1),
    )
    weights = np.append(weights[kept], -np.diff(levels)[added])
    return np.vstack([x[kept], space(more[added])]), weights / weights.sum()


def past_the_runs(rule: Rule, runs: FloatArray, distribution: ot.Distribution) -> Rule:
    """The rule with points beyond the runs, where an inferred distribution ends and the true one may not.

    A new point passes each end with probability 1 / (runs + 1), by an excess that is taken as exponential.
    The other inputs follow it as far as they are correlated with it, and keep their signs. Ends at which the
    same run lies tend to be passed together, so they share that probability.
    """
    free = np.array([each.isContinuous() for each in marginals(distribution)]) & (np.ptp(runs, axis=0) > 0)
    if len(runs) <= 2 * _EXTREMES or not free.any():
        return rule
    std, points, outermost = np.where(free, runs.std(axis=0), 1.0), [], []
    standard = (runs - runs.mean(axis=0)) / std * free
    for k in np.flatnonzero(free):
        direction = std * (standard[:, k] @ standard) / len(runs)
        for side in (-1.0, 1.0):
            order = np.argsort(-side * standard[:, k])[: _EXTREMES + 1]
            ends = side * standard[order, k]
            excess = -np.log((_LEVELS[1:] + _LEVELS[:-1]) / 2) * (ends[:-1] - ends[-1]).mean()
            starts = order[: len(excess)]
            outermost.append(order[0])
            points.append(runs[starts] + side * np.outer(ends[0] - ends[: len(excess)] + excess, direction))
    low, high = runs.min(axis=0), runs.max(axis=0)
    x = np.clip(
        np.vstack(points), np.where(low >= 0, low / 2, -np.inf), np.where(high <= 0, high / 2, np.inf)
    )
    masses = np.outer(1 / np.bincount(outermost)[outermost], -np.diff(_LEVELS)).ravel() / (len(runs) + 1)
    share = -np.expm1(-masses.sum())
    return np.vstack([rule[0], x]), np.append((1 - share) * rule[1], share * masses / masses.sum())
