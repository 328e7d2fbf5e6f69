"""Discrete columns that go together: a copula that keeps them to the combinations that occur."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.distributions._draws import levels_in
from otslra.distributions._structure import class_name, concrete, marginals, on_points

_REACH = 5.0  # a normal score that stays clear of the ends of a level
_FEWEST_IN_BIN = 5  # rows
_MOST_COMBINATIONS = 200
#: The share of the rows that may be alone with their combination. By Good and Turing's rule, that is also
#: the probability of the combinations that have not been seen.
_UNSEEN = 0.1


def combined_columns(x: FloatArray) -> BoolArray:
    """The columns of a dependent block whose values keep to a few combinations, though more are possible."""
    levels = np.array([len(np.unique(column)) for column in x.T])
    repeated = levels <= len(x) // 2
    while repeated.sum() > 1:
        counts = np.unique(x[:, repeated], axis=0, return_counts=True)[1]
        if len(counts) <= _MOST_COMBINATIONS and np.sum(counts == 1) <= _UNSEEN * len(x):
            return repeated & (np.log(len(counts) + 0.5) < np.log(levels[repeated]).sum())
        repeated[np.argmax(levels * repeated)] = False  # it may be a quantity that was only rounded
    return np.zeros(len(levels), bool)


def combinations_copula(x: FloatArray, combined: BoolArray) -> ot.Distribution:
    """The copula of a mixture with one part for each combination of the ``combined`` columns.

    In a part, each of those is uniform over the rank of its level, so that marginals with the levels'
    frequencies give back the combination. Any other column has a histogram of its ranks in that part, and
    such columns have one normal copula in all parts.
    """
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in x.T]).astype(float)
    _, part, counts = np.unique(ranks[:, combined], axis=0, return_inverse=True, return_counts=True)
    tables, core = [ranks[part.ravel() == p] for p in range(len(counts))], []
    if np.sum(~combined) > 1:
        scores = np.vstack([scipy.special.ndtri(levels_in(table, table)) for table in tables])
        products = scores.T @ scores + 1e-3 * np.eye(len(combined))
        correlation = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
        core = [ot.NormalCopula(ot.CorrelationMatrix(correlation.tolist()))]
    parts = [ot.JointDistribution([_histogram(column) for column in table.T], *core) for table in tables]
    return ot.SklarCopula(ot.Mixture(parts, (counts / len(x)).tolist()))


def _histogram(ranks: FloatArray) -> ot.Distribution:
    """Rank r stands for the interval from r to r + 1. Bins hold about as many rows each."""
    starts = np.unique(np.sort(ranks)[:: max(int(np.sqrt(len(ranks))), _FEWEST_IN_BIN)])
    edges = np.append(starts, ranks.max() + 1)
    if len(starts) == 1:
        return ot.Uniform(*edges.tolist())
    heights = np.histogram(ranks, edges, density=True)[0]
    return ot.Histogram(float(edges[0]), np.diff(edges).tolist(), heights.tolist())


def is_mixture_copula(copula: ot.Distribution) -> bool:
    """Whether a copula is that of a mixture, as ``combinations_copula`` gives."""
    return class_name(copula) == "SklarCopula" and class_name(concrete(copula).getDistribution()) == "Mixture"


def mixture_scores(copula: ot.Distribution, map_of: Callable[..., Any]) -> Callable[[FloatArray], FloatArray]:
    """The map from independent normal scores to those of a mixture's copula. The first score picks a part.

    ``map_of(part)`` maps scores to the points of one part. OpenTURNS' conditional quantiles would take hours.
    """
    mixture = concrete(concrete(copula).getDistribution())
    shares, parts = (
        np.array(mixture.getWeights()),
        [map_of(p, True) for p in mixture.getDistributionCollection()],
    )
    ends, own = np.cumsum(shares), marginals(mixture)

    def scores(z: FloatArray) -> FloatArray:
        u, x = scipy.special.ndtr(z[:, 0]), np.empty(z.shape)
        part = np.searchsorted(ends[:-1], u)
        first = scipy.special.ndtri(np.clip((u - ends[part]) / shares[part] + 1, 0.0, 1.0))
        z = np.clip(np.column_stack([first, z[:, 1:]]), -_REACH, _REACH)
        for p in np.unique(part):
            x[part == p] = parts[p](z[part == p])
        levels = [on_points(marginal.computeCDF, column) for marginal, column in zip(own, x.T, strict=True)]
        return scipy.special.ndtri(np.clip(np.transpose(levels), 1e-300, 1 - 1e-16))

    return scores
