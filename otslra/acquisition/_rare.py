"""Sampling a rare set of the standard normal space, where a cheap function is at most 0.

Subset simulation finds the set, in as many pieces as it has. A mixture of normal distributions is then laid
over what it found, and importance sampling from that mixture measures the set, with an error that is easy to
estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from otslra._utils._types import FloatArray, IntArray
from otslra.acquisition._gaps import farthest

#: A probability below which a set is no longer looked for.
RAREST = 1e-12
_CHAINS, _STEPS = 300, 5  # each level keeps one point in _STEPS, and grows a chain from it
_ACCEPTANCE = 0.4
_CLUSTERS, _SWEEPS = 12, 6
_DEFENCE = 0.12  # the share of a mixture that ignores what was found. It bounds the weights.
_MOVE = 0.7  # the share that a newer sample takes
_MANY_INPUTS = 20  # from which a cloud's clusters are mostly noise
_BLOCK = 256  # points whose densities are computed at once, so that they stay in the cache

Score = Callable[[FloatArray], FloatArray]


def descend(
    score: Score, dimension: int, generator: np.random.Generator, limit: float = 0.0, rarest: float = RAREST
) -> FloatArray:
    """Points whose score is at most ``limit``.

    If the probability of that is below ``rarest``, they are those of the first level that is so rare.
    """
    points = generator.standard_normal((_CHAINS * _STEPS, dimension))
    values, probability, step = score(points), 1.0, 0.6
    while True:
        level = max(float(np.partition(values, _CHAINS - 1)[_CHAINS - 1]), limit)
        inside = np.flatnonzero(values <= level)
        if len(inside) == len(values) and level > limit:  # a plateau
            inside = np.flatnonzero(values < level)
            if not len(inside):
                return points
            level = max(float(values[inside].max()), limit)
        share = len(inside) / len(values)
        probability *= min(share, 0.5) if level > limit else share
        if level == limit and len(inside) >= 3 * _CHAINS:
            return points[inside]
        seeds = np.resize(generator.permutation(inside), _CHAINS)
        chains = [(points[seeds], values[seeds])]
        for _ in range(_STEPS - 1):  # moves that keep the normal distribution, in any dimension
            here, known = chains[-1]
            there = np.sqrt(1 - step**2) * here + step * generator.standard_normal(here.shape)
            moved = (found := score(there)) <= level
            chains.append((np.where(moved[:, None], there, here), np.where(moved, found, known)))
            step = min(step * np.exp(moved.mean() - _ACCEPTANCE), 1.0)
        points, values = map(np.concatenate, zip(*chains, strict=True))
        if level == limit or probability < rarest:
            return points


@dataclass(frozen=True)
class Mixture:
    """Normal distributions, each with one variance for all its coordinates."""

    centres: FloatArray
    variances: FloatArray
    shares: FloatArray

    @classmethod
    def over(cls, cloud: FloatArray, generator: np.random.Generator) -> Mixture:
        """A mixture that covers a cloud of points.

        Each cluster gets two components: one as narrow as itself, which suits a small set, and one of
        variance 1, under which the weights have a finite variance.
        The whole cloud gets two as well, with a share that grows with the dimension: its mean is surer.
        """
        dimension, groups = cloud.shape[1], clusters(cloud, generator)
        origin, whole = np.zeros(dimension), dimension / (dimension + _MANY_INPUTS)
        parts = [(origin, 1.0, _DEFENCE / 3), (origin, max(np.mean(cloud**2), 1.0), 2 * _DEFENCE / 3)]
        sizes = np.sqrt([len(each) for each in groups])  # a small piece may have been undercounted
        shares = (1 - _DEFENCE) * np.append(whole, (1 - whole) * sizes / sizes.sum())
        for cluster, share in zip([cloud, *groups], shares, strict=True):
            narrow = max(cluster.var(axis=0).mean() * (1 + 1 / dimension), 1e-6)
            parts += [(cluster.mean(axis=0), variance, share / 2) for variance in (1.0, narrow)]
        return cls(*map(np.array, zip(*parts, strict=True)))

    def plus(self, other: Mixture, share: float) -> Mixture:
        """With this ``share`` given to another."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        return Mixture(
            np.vstack([self.centres, other.centres]), np.append(self.variances, other.variances), shares
        )

    def towards(self, points: FloatArray, masses: FloatArray, generator: np.random.Generator) -> Mixture:
        """Mostly laid over a weighted sample, if that has any mass."""
        if not masses.any():
            return self
        return self.plus(
            Mixture.over(points[resampled(masses, _CHAINS * _STEPS, generator)], generator), _MOVE
        )

    def sharpened(self, score: Score, size: int, generator: np.random.Generator) -> Mixture:
        """Moved towards its own points of the set. They are independent, unlike those of a descent."""
        points, ratios = self.draw(size, generator)
        return self.towards(points, ratios * (score(points) <= 0), generator)

    def draw(self, size: int, generator: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Points, and the standard normal density over the mixture's."""
        dimension, labels = self.centres.shape[1], resampled(self.shares, size, generator)
        noise = generator.standard_normal((size, dimension))
        points = self.centres[labels] + np.sqrt(self.variances[labels, None]) * noise
        # The logarithm of each component's density over the standard one is linear in these features.
        features = np.column_stack([points, np.einsum("ij,ij->i", points, points), np.ones(size)])
        constants = np.sum(self.centres**2, axis=1) / self.variances + dimension * np.log(self.variances)
        slopes = np.vstack([self.centres.T / self.variances, (1 - 1 / self.variances) / 2, -constants / 2])
        densities = np.empty(size)
        for start in range(0, size, _BLOCK):
            logs = features[start : start + _BLOCK] @ slopes
            densities[start : start + _BLOCK] = (
                np.exp(logs.clip(-600.0, 600.0, out=logs), out=logs) @ self.shares
            )
        return points, 1 / densities


def resampled(weights: FloatArray, size: int, generator: np.random.Generator) -> IntArray:
    """Indices, each about as often as its weight says."""
    totals = np.cumsum(weights)
    levels = totals[-1] * (np.arange(size) + generator.random()) / size
    return np.minimum(np.searchsorted(totals, levels), len(weights) - 1)


def clusters(cloud: FloatArray, generator: np.random.Generator) -> list[FloatArray]:
    """Groups of nearby points, by Lloyd's method. It starts from distant centres, so as to miss no piece."""
    centres = cloud[farthest(cloud[generator.integers(len(cloud), size=1)], cloud, _CLUSTERS)]
    for _ in range(_SWEEPS):
        labels = scipy.spatial.distance.cdist(cloud, centres).argmin(axis=1)
        groups = [cloud[labels == label] for label in np.unique(labels)]
        centres = np.array([each.mean(axis=0) for each in groups])
    return groups


def measure(
    score: Score, mixture: Mixture, precision: float, size: int, blocks: int, generator: np.random.Generator
) -> tuple[float, float]:
    """The set's probability and that estimate's standard deviation, from blocks of ``size`` points.

    It stops once their ratio is below ``precision``, or after so many ``blocks``.
    """
    total = squares = mean = std = 0.0
    for count in range(size, size * blocks + 1, size):
        points, ratios = mixture.draw(size, generator)
        hits = ratios[score(points) <= 0]
        total, squares = total + float(hits.sum()), squares + float(hits @ hits)
        mean = total / count
        std = np.sqrt(max(squares / count - mean**2, 0.0) / count)
        if std <= precision * mean and (mean > 0 or count >= 4 * size):
            break
    return min(float(mean), 1.0), float(std)
