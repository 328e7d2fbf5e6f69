"""The largest interactions, found without listing every set of inputs."""

import heapq

import numpy as np

from otslra.results._statistics import Statistics
from otslra.tensor import _anova

_BUDGET = 20_000  # sets examined


def largest_interactions(
    statistics: Statistics, output: int, number: int, floor: float
) -> list[tuple[tuple[int, ...], float]]:
    """The ``number`` sets of blocks with the largest indices above ``floor``, by branch and bound.

    The sets that strictly contain u share its total interaction index less its own, which bounds them all.
    """
    shared = statistics.indices(output, _anova.total_order) - statistics.indices(output, _anova.first_order)
    order = [int(b) for b in np.argsort(-shared, kind="stable") if shared[b] > floor]
    found: list[tuple[float, tuple[int, ...]]] = []  # a heap: the least of the best comes first
    # Each entry: a bound on a set of positions in ``order``, on its later siblings and on their supersets.
    waiting: list[tuple[float, tuple[int, ...], float]]
    waiting = [(-shared[order[j]], (j - 1, j), shared[order[j - 1]]) for j in range(1, len(order))]
    heapq.heapify(waiting)
    for _ in range(_BUDGET):
        if not waiting or -waiting[0][0] <= (found[0][0] if len(found) == number else floor):
            return [(blocks, value) for value, blocks in sorted(found, reverse=True)]
        _, positions, left = heapq.heappop(waiting)
        blocks = tuple(sorted(order[j] for j in positions))
        alone, within = statistics.indices(output, _anova.interaction, blocks).tolist()
        if alone > floor:
            (heapq.heappush if len(found) < number else heapq.heappushpop)(found, (alone, blocks))
        if (following := positions[-1] + 1) < len(order):
            for start, rest in ((positions[:-1], left - alone), (positions, within - alone)):
                heapq.heappush(waiting, (-min(rest, shared[order[following]]), (*start, following), rest))
    raise RuntimeError(
        f"The interactions are too many and too alike to rank: {_BUDGET} sets of inputs did not settle it. "
        "Ask for fewer, or for given sets with getSobolIndex."
    )
