"""Rows of a table that are not separate draws: near copies of one point, and the states of a chain."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import scipy

from otslra._utils._types import FloatArray, IntArray
from otslra.distributions._draws import levels_in

FEW_LEVELS = 12  # a column with no more values, each repeated on average, is taken as discrete
_FALSE_GROUPS = 0.2  # the share of the groups that may be chance, with one input; it is far less with more
_LARGEST_GROUP = 32  # points, or those of a central finite difference if they are more
_MOST_DIFFERENCES = 2**22  # that cost less than importing a k-d tree
_PROBES = 64  # rows that show how far apart points usually are
_LAG = 5  # rows: by then a chain has moved further than in one step, and a sorted table has not
_CLEAR, _CLEAR_WITH_REJECTIONS = 4.5, 2.5  # standard errors
_LEAST_CORRELATION = 0.4  # between successive rows: a low-discrepancy sequence stays below it


def find_groups(x: FloatArray) -> IntArray:
    """A label for each row, from 0 in order of appearance, shared by the rows that belong together.

    Those are copies of a point, and clusters that are far smaller than the gap around them, such as a point
    with its finite-difference steps or with its copy in single precision.
    """
    points, first, inverse = np.unique(x + 0.0, axis=0, return_index=True, return_inverse=True)
    clusters = _clusters(points)
    leaders = np.full(len(points), len(x))
    np.minimum.at(leaders, clusters, first)
    return np.unique(leaders[clusters][inverse.ravel()], return_inverse=True)[1]


def leading_rows(groups: IntArray) -> IntArray:
    """The first row of each group."""
    return np.unique(groups, return_index=True)[1]


def _clusters(points: FloatArray) -> IntArray:
    """A label for each of some distinct points."""
    size, dimension = points.shape
    most = min(max(2 * dimension + 1, min(size // 5, _LARGEST_GROUP)), size // 3)
    if most < 2:
        return np.arange(size)
    u = points / np.maximum(np.abs(points).max(axis=0), 1e-300)
    u = (u - u[0]) / np.where(np.ptp(u, axis=0) > 0, u.std(axis=0), 1.0)
    close, distances, neighbours = _nearest(u, most + 1)
    # In a random design, the distance to a neighbour is below a share r of that to the next with a chance of
    # about r at most. These ratios thus serve as the p-values of Benjamini and Hochberg's procedure.
    ratios = distances[:, 1:-1] / np.maximum(distances[:, 2:], 1e-300)
    least = np.sort(ratios.min(axis=1))
    passing = least[least <= _FALSE_GROUPS * np.arange(1, len(least) + 1) / size]
    if not len(passing):
        return np.arange(size)
    rows, places = np.nonzero(
        (ratios.min(axis=1, keepdims=True) <= passing[-1])
        & (np.arange(most - 1) <= ratios.argmin(axis=1)[:, None])
    )
    pairs = np.tile(close[rows], 2), np.append(neighbours[rows, 0], neighbours[rows, places + 1])
    links = scipy.sparse.coo_matrix((np.ones(len(pairs[0])), pairs), shape=(size, size))
    labels = scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(np.int64)
    return _clusters(points[leading_rows(labels)])[
        labels
    ]  # clusters may cluster in turn, as steps with twins do


def _nearest(u: FloatArray, count: int) -> tuple[IntArray, FloatArray, IntArray]:
    """The points that may be in a cluster, and the distances and rows of the ``count`` nearest to each."""
    if len(u) * u.size <= _MOST_DIFFERENCES:
        squares = sum((column[:, None] - column) ** 2 for column in u.T)
        neighbours = np.argsort(squares, axis=1)[:, :count]
        return np.arange(len(u)), np.sqrt(np.take_along_axis(np.asarray(squares), neighbours, 1)), neighbours
    tree = scipy.spatial.KDTree(u)
    reach = _FALSE_GROUPS * tree.query(u[:: -(-len(u) // _PROBES)], [count])[0].max()
    close = np.flatnonzero(np.isfinite(tree.query(u, [2], distance_upper_bound=reach)[0]))
    distances, neighbours = tree.query(u[close], count)
    return close, distances, neighbours


def chain_correlations(x: FloatArray, groups: IntArray) -> FloatArray:
    """The rank correlation of successive rows in each column that moves as a random walk; 0 in the others.

    A walk goes up as well as down, and further in several steps than in one. A sorted table does not: a
    column then rises, or scatters about a trend. A grid returns to its earlier values. Each of the ``groups``
    counts once. If they are stays of uneven length, as rejected moves make, less evidence is needed.
    """
    stays = np.bincount(groups)
    rejections = np.all(np.diff(groups) >= 0) and stays.min() == 1 and np.mean(stays > 1) > 0.2
    x, clear = x[leading_rows(groups)], _CLEAR_WITH_REJECTIONS if rejections else _CLEAR
    correlations, ranks = np.zeros(x.shape[1]), levels_in(x, x)
    variances = np.maximum(ranks.var(axis=0), 1e-300)
    successive = 1 - np.sum(np.diff(ranks, axis=0) ** 2, axis=0) / (2 * len(x) * variances)
    for k in np.flatnonzero(successive > _LEAST_CORRELATION):
        moves = ranks[np.append(True, np.diff(ranks[:, k]) != 0), k]
        if len(moves) < 4 * _LAG or len(np.unique(moves)) < len(moves) / 2:
            continue
        steps = np.diff(moves)
        near, far = np.mean(steps**2), np.mean((moves[_LAG:] - moves[:-_LAG]) ** 2)
        wanders = abs(np.mean(np.sign(steps))) < 0.5 and far > near * np.exp(clear * np.sqrt(2 / len(moves)))
        if wanders and 1 - near / (2 * moves.var()) > _LEAST_CORRELATION:
            correlations[k] = successive[k]
    return correlations


def independent_rows(x: FloatArray, categorical: Collection[int] = ()) -> IntArray:
    """Rows that may pass for independent draws: one of each group, and of a chain one now and then."""
    levels = np.array([len(np.unique(column)) for column in x.T])
    discrete = (levels <= min(FEW_LEVELS, len(x) // 2)) | np.isin(np.arange(len(levels)), list(categorical))
    if discrete.all() and np.log(levels).sum() <= 2 * np.log(len(x)):
        return np.arange(len(x))  # so few combinations of levels that independent draws repeat them
    rows = leading_rows(groups := find_groups(x))
    # The number of draws that an autoregression of order 1 is worth.
    correlation = chain_correlations(x, groups).max()
    count = max(round(len(rows) * (1 - correlation) / (1 + correlation)), min(len(rows), 2))
    return rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]


def effective_size(x: FloatArray, categorical: Collection[int] = ()) -> int:
    """The number of independent draws that the rows are worth."""
    return len(independent_rows(x, categorical))
