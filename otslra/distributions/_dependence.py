"""Which columns of a table clearly depend on each other."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.distributions._draws import levels_in
from otslra.distributions._structure import linked_sets

_CHANCE = 0.007  # that each of the tests links columns that are independent: about 3% in all
_TIGHT = 0.7  # outliers may feign a weaker partial correlation between values, though not between ranks
_FEWEST_RUNS = 8
_COMMON_LEVELS = 8  # of a category: those that are tested


def dependent_blocks(x: FloatArray, categorical: Collection[int] = ()) -> list[tuple[int, ...]]:
    """The sets of two or more columns that are linked, directly or not.

    Links come from the correlation of ranks, from a pattern of degree 2 or of levels, from levels that only
    occur together, from a correlation given all the other columns, which shows constraints, and from many
    weak correlations together.
    """
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    size, dimension = len(x), len(varying)
    if dimension < 2 or size < _FEWEST_RUNS:
        return []
    x, pairs = x[:, varying], dimension * (dimension - 1) / 2
    ranks = _standard(levels_in(x, x))
    plain, cautious = _association(ranks)
    untied = np.array([len(np.unique(column)) > size / 4 for column in x.T])
    fisher = np.arctanh(np.minimum(plain / np.sqrt(size), 1 - 1e-12)) * np.sqrt((size - 3) / 1.06)
    strength = np.where(np.outer(untied, untied), fisher, cautious)
    linked = strength > _threshold(pairs)
    linked |= _patterns(x, ranks, [k in categorical for k in varying])
    linked |= _shared_levels(x)
    linked |= _constraints(x, _TIGHT)
    linked[np.ix_(untied, untied)] |= _constraints(ranks[:, untied], 0.0)
    # Then the strongest links, until those that are left could be chance.
    while True:
        apart = np.ones((dimension, dimension), dtype=bool)
        for block in linked_sets(linked):
            apart[np.ix_(block, block)] = False
        if not apart.any() or not _jointly_significant(plain, apart, size):
            break
        linked[np.unravel_index(np.argmax(np.where(apart, strength, -1.0)), apart.shape)] = True
    return [tuple(varying[list(block)].tolist()) for block in linked_sets(linked) if len(block) > 1]


def _threshold(tests: float) -> float:
    return float(-scipy.special.ndtri(_CHANCE / (2 * tests)))


def _standard(features: FloatArray) -> FloatArray:
    centred = features - features.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 1e-9 * np.abs(features).max(axis=0), spread, np.inf)


def _association(features: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Correlations in standard errors, then the same but small where a few rare rows make them up."""
    products, squares = np.abs(features.T @ features), (features**2).T @ features**2
    return products / np.sqrt(len(features)), products / np.sqrt(np.maximum(squares, len(features)))


def _jointly_significant(plain: FloatArray, apart: BoolArray, size: int) -> bool:
    """Whether the squared correlations between blocks add up to more than chance gives."""
    # Correlations within blocks tie those between them, which leaves fewer degrees of freedom.
    within = np.where(apart, 0.0, plain**2 / size).sum(axis=1)
    mean, variance = apart.sum() / 2 * size / (size - 1), within @ apart @ within
    total = np.sum(plain[apart] ** 2) / 2
    return bool(scipy.special.chdtrc(2 * mean**2 / variance, 2 * mean / variance * total) < _CHANCE)


def _patterns(x: FloatArray, ranks: FloatArray, categorical: list[bool]) -> BoolArray:
    features, owners = [], []
    for k, column in enumerate(x.T):
        own = [ranks[:, k], ranks[:, k] ** 2]
        if categorical[k]:
            levels, counts = np.unique(column, return_counts=True)
            own = [column == level for level in levels[np.argsort(-counts, kind="stable")[:_COMMON_LEVELS]]]
        features += own
        owners += [k] * len(own)
    owner = np.array(owners)
    between = owner[:, None] != owner
    strength = _association(_standard(np.array(features, dtype=float).T))[1]
    i, j = np.nonzero(between & (strength > _threshold(between.sum() / 2)))
    linked = np.zeros((x.shape[1],) * 2, dtype=bool)
    linked[owner[i], owner[j]] = True
    return linked


def _shared_levels(x: FloatArray) -> BoolArray:
    """The columns in which a level occurs with one level of the other only, more often than by chance."""
    size, linked = len(x), np.zeros((x.shape[1],) * 2, dtype=bool)
    owners, indicators = [], []
    for k, column in enumerate(x.T):
        levels, counts = np.unique(column, return_counts=True)
        common = levels[np.argsort(-counts, kind="stable")[: min(np.sum(counts > 2), 2 * _COMMON_LEVELS)]]
        owners += [k] * len(common)
        indicators += [column == level for level in common]
    if len(set(owners)) < 2:
        return linked
    owner, table = np.array(owners), np.array(indicators, dtype=float)
    counts, between = table.sum(axis=1), owner[:, None] != owner
    i, j = np.nonzero(between & (table @ table.T == counts[:, None]))
    # Fisher's exact test: the log of the chance that all the rows of level i fall among those of level j.
    log_gamma = scipy.special.gammaln
    chance = log_gamma(counts[j] + 1) - log_gamma(counts[j] - counts[i] + 1)
    chance -= log_gamma(size + 1) - log_gamma(size - counts[i] + 1)
    clear = chance < np.log(2 * _CHANCE / between.sum())
    linked[owner[i[clear]], owner[j[clear]]] = True
    return linked


def _constraints(x: FloatArray, least: float) -> BoolArray:
    """The partial correlations that are significant, and above ``least``."""
    size, dimension = x.shape
    if (freedom := size - dimension) < _FEWEST_RUNS or dimension < 2:
        return np.zeros((dimension, dimension), dtype=bool)
    values = _standard(x)
    precision = np.linalg.inv(values.T @ values / size + 1e-9 * np.eye(dimension))
    partial = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    student = partial * np.sqrt(freedom / np.maximum(1 - partial**2, 1e-18))
    return (partial > least) & (student > -scipy.special.stdtrit(freedom, _CHANCE / dimension**2))
