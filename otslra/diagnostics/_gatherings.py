"""Whether some marked runs lie together among all the runs, and where."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._messages import listing
from otslra.arguments._tables import Columns
from otslra.distributions._draws import levels_in

_CHANCE = 0.02  # that runs marked at random are said to lie together, for each kind of region
_CUTS = 16  # places where a box may end along an input
_MOST_CONDITIONS = 3
_BESIDE = 0.1  # the share of the other runs that are nearest to a region, whose true shape is no box


class Gathering(NamedTuple):
    """A region that holds more marked runs than chance explains."""

    inside: BoolArray  # for each run
    where: str
    inputs: list[int]  # those that bound it


def lying_together(x: FloatArray, marked: BoolArray, columns: Columns) -> Gathering | None:
    """A box or a corner where two or more marked runs gather, with the runs just beside it; or None."""
    found = in_a_box(x, marked, columns) or in_a_corner(x, marked, columns)
    if not found or np.sum(members := marked & found.inside) < 2:
        return None
    ranks = levels_in(x, x)[:, found.inputs]
    distances = scipy.spatial.KDTree(ranks[members]).query(ranks)[0]
    beside = distances <= np.quantile(distances[~members], _BESIDE)
    return found._replace(inside=found.inside | beside)


def leaning(names: list[str], signs: FloatArray) -> str:
    """A corner of the inputs in words: those of positive sign are high, and the others low."""
    parts = [
        f"{listing(np.array(names)[chosen], 6)} {'is' if chosen.sum() == 1 else 'are'} {word}"
        for word, chosen in (("high", signs > 0), ("low", signs < 0))
        if chosen.any()
    ]
    return " while ".join(parts) + (" together" if len(parts) == 1 < len(names) else "")


def in_a_corner(x: FloatArray, marked: BoolArray, columns: Columns) -> Gathering | None:
    """The half-space of the inputs' ranks towards which the marked runs lean; None if they do not."""
    ranks = levels_in(x, x) - 0.5
    size, count, shift = len(x), int(marked.sum()), ranks[marked].mean(axis=0)
    covariance = ranks.T @ ranks / size
    direction = np.linalg.pinv(covariance, hermitian=True) @ shift
    # Hotelling's statistic, for a subset that is drawn without replacement.
    statistic = shift @ direction * count * (size - 1) / max(size - count, 1)
    if count < 2 or not scipy.special.chdtrc(np.linalg.matrix_rank(covariance), statistic) < _CHANCE:
        return None
    heights = ranks @ direction
    order = np.argsort(-heights, kind="stable")
    runs, hits = np.arange(1, size + 1), np.cumsum(marked[order])
    last = np.argmax(np.where(hits * size > runs * count, _surprise(size, count, runs, hits), 0.0))
    named = np.flatnonzero(np.abs(shift) >= np.abs(shift).max() / 2)
    return Gathering(
        heights >= heights[order[last]],
        leaning([columns.names[k] for k in named], shift[named]),
        named.tolist(),
    )


def _surprise(size: int, total: int, runs: Any, hits: Any) -> Any:
    """Minus the log of the hypergeometric probability that ``runs`` runs hold ``hits`` marked ones."""
    return _log_choose(size, runs) - _log_choose(total, hits) - _log_choose(size - total, runs - hits)


def _log_choose(n: Any, k: Any) -> Any:
    return scipy.special.gammaln(n + 1) - scipy.special.gammaln(k + 1) - scipy.special.gammaln(n - k + 1)


def in_a_box(x: FloatArray, marked: BoolArray, columns: Columns) -> Gathering | None:
    """The box, narrowed one input at a time, whose marked runs chance explains least; None if it does."""
    size, total = len(marked), int(marked.sum())
    inside, cost, best = np.ones(size, dtype=bool), 0.0, -math.log(_CHANCE)
    conditions: dict[int, str] = {}
    found = None
    for _ in range(min(_MOST_CONDITIONS, x.shape[1])):
        choices = []
        for k in set(range(x.shape[1])).difference(conditions):
            values, own = np.sort(x[inside, k]), np.sort(x[inside & marked, k])
            cuts = np.unique(own[np.linspace(0, len(own) - 1, _CUTS).astype(int)])
            if k in columns.categorical:
                low = high = np.unique(own)
            else:
                ends = np.concatenate([[-np.inf], cuts, [np.inf]])
                low, high = (ends[each] for each in np.triu_indices(len(ends)))
            runs, hits = (
                np.searchsorted(each, high, "right") - np.searchsorted(each, low, "left")
                for each in (values, own)
            )
            surprise = _surprise(size, total, runs, hits)
            # The price is the log of the number of boxes that are as simple.
            bounds = 1 if k in columns.categorical else np.isfinite(low).astype(int) + np.isfinite(high)
            price = math.log(2 * x.shape[1]) + bounds * math.log(len(cuts) + 1)
            merit = np.where(hits * size > runs * total, surprise - price, -np.inf)
            j = int(np.argmax(merit))
            choices.append((merit[j], k, low[j], high[j], np.broadcast_to(price, merit.shape)[j]))
        gain, k, start, end, paid = max(choices)
        if not np.isfinite(gain) or not np.isfinite([start, end]).any():
            break
        inside = inside & (x[:, k] >= start) & (x[:, k] <= end)
        conditions[k] = columns.between(k, start, end)
        if gain - cost > best:
            best, found = (
                gain - cost,
                Gathering(
                    inside, " and ".join(conditions[j] for j in sorted(conditions)), sorted(conditions)
                ),
            )
        cost += paid
    return found
