"""The largest interactions, found without listing every set of inputs."""

import heapq

import numpy as np

from otslra.statistics._statistics import Statistics
from otslra.tensor import _anova

_SWEEP = 3000  # the fixed cost of a block in a sweep, in pairs of terms


def largest_interactions(
    statistics: Statistics, output: int, number: int, floor: float, effort: float
) -> list[tuple[tuple[int, ...], float]] | None:
    """The ``number`` sets of blocks with the largest indices above ``floor``, by branch and bound.

    The sets that strictly contain u share its total interaction index less its own, which bounds them all.
    None if the search needs more than ``effort``, counted in pairs of terms times blocks.
    """
    count, cost = len(statistics.blocks), statistics.sweep_cost(output)
    shared = statistics.indices(output, _anova.total_order) - statistics.indices(output, _anova.first_order)
    place = np.argsort(np.argsort(-shared, kind="stable"))  # a set only grows by blocks of a later place
    found: list[tuple[float, tuple[int, ...]]] = []  # a heap: the least of the best comes first
    waiting: list[tuple[float, tuple[int, ...]]] = sorted((-shared[b], (b,)) for b in range(count))
    for _ in range(max(int(effort / (count * (cost + _SWEEP))), 2 * number)):
        if not waiting or -waiting[0][0] <= (found[0][0] if len(found) == number else floor):
            return [(blocks, value) for value, blocks in sorted(found, reverse=True)]
        blocks = heapq.heappop(waiting)[1]
        if (last := place[list(blocks)].max()) == count - 1:
            continue
        others = sorted(set(range(count)).difference(blocks))
        values = statistics.indices(output, _anova.extensions, blocks).reshape(2, -1).tolist()
        for b, alone, within in zip(others, *values, strict=True):
            if place[b] > last:
                grown = tuple(sorted((*blocks, b)))
                heapq.heappush(waiting, (alone - within, grown))
                if alone > floor:
                    (heapq.heappush if len(found) < number else heapq.heappushpop)(found, (alone, grown))
    return None
