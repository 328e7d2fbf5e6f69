"""Finds a region where a distribution puts much probability and the runs are absent, or nearly.

The distribution is known by a large sample. A region counts only if a random design of as many runs would
hardly ever leave it so empty, allowing for all the regions that could have been picked. Runs in excess never
count.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.distributions._draws import levels_in

CHANCE = 1e-3  # of a false alarm on a random design, for each family of regions
SMALLEST = 0.05  # the probability below which a region weighs too little in the statistics to report
_THIN = 0.25  # of its due share: an outer region with fewer runs is as good as unexplored
_INNER = 0.4  # of their due share: what designs that favour the tails still leave to inner regions
_DIAGONALS = 8  # those along which the runs look the most confined are examined
_SIDES = np.array([[0, 3], [3, 6], [0, 2], [2, 4], [4, 6], [0, 4], [2, 6], [1.5, 4.5]]) / 6  # of boxes
_CORNER, _CONFOUNDED = 0.2, 0.9  # gaps that count in any design: at the second, two inputs are the same
_ROWS = 4096  # at once


@dataclass(frozen=True)
class Region:
    """``kind`` says what ``values`` holds for each of ``inputs``.

    ``"outside"`` and ``"box"``: two bounds, maybe infinite. ``"corner"``: 1 where the input is high, or -1.
    ``"slant"``: the same signs, for a corner together with the opposite one. ``"disc"``: its centre.
    """

    kind: str
    inputs: tuple[int, ...]
    values: FloatArray
    probability: float
    runs: int


def emptiest_region(
    x: FloatArray, reference: FloatArray, continuous: BoolArray, weights: FloatArray | None = None
) -> Region | None:
    """The region that lacks the most runs, or None. ``weights`` may make up for few runs, not for none."""
    shares = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
    u, v = levels_in(reference, x), levels_in(reference, reference)
    found = [
        *_along_inputs(x, reference, continuous, shares),
        *_along_diagonals(u, v, continuous, shares),
        *_boxes(u, v, reference, continuous),
        *_discs(u, v, reference, continuous),
    ]
    if len(x) <= 2 * x.shape[1] ** 2 and _evenly_spaced(x[:, continuous]):
        # A low-discrepancy design that is this short always has gaps in a few planes.
        found = [
            r
            for r in found
            if len(r.inputs) == 1 or r.probability > (_CORNER if r.kind == "corner" else _CONFOUNDED)
        ]
    # An empty region tells more than a thin one, and a region of few inputs is the easier to read.
    return max(found, key=lambda r: (r.runs == 0, r.probability * 0.9 ** len(r.inputs)), default=None)


def _evenly_spaced(x: FloatArray) -> bool:
    """The mean contrast of neighbouring gaps is 1/2 in a random sample, and near 1/3 in a stratified one."""
    gaps = np.diff(np.sort(x, axis=0), axis=0)
    contrasts = np.abs(gaps[1:] - gaps[:-1]) / np.maximum(gaps[1:] + gaps[:-1], 1e-300)
    return not contrasts.size or bool(contrasts.mean() < 5 / 12)


def _ends(
    runs: FloatArray, drawn: FloatArray, shares: FloatArray, trials: float
) -> tuple[float, float, float, int] | None:
    """The bounds beyond which runs lack along one direction, with the probability and the runs there."""
    order, drawn, size = np.argsort(runs), np.sort(drawn), len(runs)
    runs, shares = runs[order], shares[order]
    depths = np.unique(np.minimum(2 ** np.arange(size.bit_length()) - 1, (size - 1) // 2))
    lows, highs, far = runs[depths], runs[size - 1 - depths], np.full(len(depths), np.inf)
    low, high = np.concatenate([lows, -far, lows]), np.concatenate([far, highs, highs])
    probability = 1 - (np.searchsorted(drawn, high, "right") - np.searchsorted(drawn, low, "left")) / len(
        drawn
    )
    first, last = np.searchsorted(runs, low, "left"), np.searchsorted(runs, high, "right")
    count, cumulated = size - (last - first), np.append(0.0, np.cumsum(shares))
    share = np.maximum(count / size, 1 - (cumulated[last] - cumulated[first]))
    # Two spare runs pay for the bounds, which were put at runs.
    chance = scipy.special.bdtr(np.minimum(count + (first > 0) * (last < size), size), size, probability)
    lacking = (probability >= SMALLEST) & (share <= _THIN * probability)
    lacking &= chance * trials * len(depths) < CHANCE
    if not lacking.any():
        return None
    # One end alone is named if the other adds little.
    merit = (count == 0) + probability * np.where(np.isfinite(low + np.where(low > -np.inf, high, 0)), 0.7, 1)
    best = int(np.argmax(np.where(lacking, merit, -1.0)))
    return float(low[best]), float(high[best]), float(probability[best]), int(count[best])


def _draws(values: FloatArray, shares: FloatArray, continuous: bool) -> tuple[FloatArray, FloatArray]:
    """Runs that share the value of a continuous input, as replicates and grids do, are one draw."""
    if not continuous:
        return values, shares
    distinct, inverse = np.unique(values, return_inverse=True)
    return distinct, np.bincount(inverse, shares).astype(np.float64)


def _count(u: FloatArray, inputs: list[int], continuous: BoolArray) -> int:
    """The number of draws of some inputs."""
    return len(np.unique(u[:, inputs], axis=0)) if continuous[inputs].any() else len(u)


def _along_inputs(
    x: FloatArray, reference: FloatArray, continuous: BoolArray, shares: FloatArray
) -> Iterator[Region]:
    for k, (column, drawn) in enumerate(zip(x.T, reference.T, strict=True)):
        values, own = _draws(column, shares, continuous[k])
        if ends := _ends(values, drawn, own, x.shape[1]):
            count = int(np.sum((column < ends[0]) | (column > ends[1])))
            yield Region("outside", (k,), np.array([ends[:2]]), ends[2], count)
        if continuous[k] and len(values) > 1:
            gaps = np.diff(np.searchsorted(np.sort(drawn), values)) / len(drawn)
            j = int(np.argmax(gaps))
            if _too_empty(gaps[j], len(values), len(values) * x.shape[1]):
                yield Region("box", (k,), values[None, j : j + 2], float(gaps[j]), 0)


def _too_empty(probability: float, size: int, trials: float) -> bool:
    return probability >= SMALLEST and (1 - _INNER * probability) ** size * trials < CHANCE


def _along_diagonals(
    u: FloatArray, v: FloatArray, continuous: BoolArray, shares: FloatArray
) -> Iterator[Region]:
    """Sums and differences of the inputs' levels: of pairs, and of those that the runs shift or tie most."""
    dimension = u.shape[1]
    if dimension == 1:
        return
    shift, own, due = u.mean(axis=0) - v.mean(axis=0), np.cov(u.T), np.cov(v.T)
    i, j = np.tile(np.triu_indices(dimension, 1), 2)
    sign = np.repeat([1.0, -1.0], len(i) // 2)
    spread, expected = (np.sqrt(np.abs(c[i, i] + c[j, j] + 2 * sign * c[i, j])) for c in (own, due))
    confined = (np.abs(shift[i] + sign * shift[j]) + 2 * (expected - spread)) / np.maximum(expected, 1e-9)
    directions = [((i[p], j[p]), (1.0, sign[p])) for p in np.argsort(-confined)[:_DIAGONALS]]
    for leaning in (shift, np.linalg.eigh(own - due)[1][:, 0]):
        order = np.argsort(-np.abs(leaning))
        for count in sorted({min(c, dimension) for c in (3, 4, 5, 6, 8, 12, 20, dimension)} - {2}):
            inputs = np.sort(order[:count])
            directions.append((tuple(inputs), tuple(np.where(leaning[inputs] < 0, -1.0, 1.0))))
    for chosen, signs in directions:
        columns, vector = list(chosen), np.array(signs)
        trials = min(math.comb(dimension, len(columns)) * 2 ** len(columns) * (len(columns) - 1), 10**300)
        runs, drawn = ((each[:, columns] @ vector).round(9) for each in (u, v))
        draws, own_shares = _draws(runs, shares, bool(continuous[columns].any()))
        if ends := _ends(draws, drawn, own_shares, float(trials)):
            low, high, probability, _ = ends
            count = int(np.sum((runs < low) | (runs > high)))
            kind = "slant" if np.isfinite([low, high]).all() else "corner"
            vector = vector if np.isfinite(high) else -vector
            yield Region(kind, tuple(map(int, columns)), vector, probability, count)


def _discs(u: FloatArray, v: FloatArray, reference: FloatArray, continuous: BoolArray) -> Iterator[Region]:
    """Empty discs in the plane of two inputs' levels: about the middle, and about more points if cheap."""
    inputs = np.flatnonzero(continuous)
    i, j = (inputs[each] for each in np.triu_indices(len(inputs), 1))
    places = [0.5] if len(inputs) > 10 else [0.3, 0.5, 0.7]
    for a, b in itertools.product(places, places) if len(i) else ():
        first, second = np.ascontiguousarray((u.T - a) ** 2), np.ascontiguousarray((u.T - b) ** 2)
        radii = np.concatenate([(first[k] + second[inputs[inputs > k]]).min(axis=1) for k in inputs])
        for p in np.argsort(-radii)[:3]:
            inside = (v[:, i[p]] - a) ** 2 + (v[:, j[p]] - b) ** 2 < radii[p]
            size = _count(u, [i[p], j[p]], continuous) if inside.mean() >= SMALLEST else 0
            if _too_empty(inside.mean(), size, len(i) * len(places) ** 2):
                centre = np.array([np.quantile(reference[:, i[p]], a), np.quantile(reference[:, j[p]], b)])
                yield Region("disc", (int(i[p]), int(j[p])), centre, float(inside.mean()), 0)


def _boxes(u: FloatArray, v: FloatArray, reference: FloatArray, continuous: BoolArray) -> Iterator[Region]:
    """Empty boxes in the plane of two inputs."""

    def inside(levels: FloatArray) -> FloatArray:
        within = (levels[:, :, None] >= _SIDES[:, 0]) & (levels[:, :, None] <= _SIDES[:, 1])
        return within.reshape(len(levels), -1).astype(np.float32)

    blocks = (inside(u[start : start + _ROWS]) for start in range(0, len(u), _ROWS))
    counts = np.asarray(sum(block.T @ block for block in blocks))
    owner, seen = np.arange(len(counts)) // len(_SIDES), np.diag(counts) > 0
    empty, trials = (counts == 0) & (owner[:, None] < owner) & seen & seen[:, None], counts.size / 2
    if not empty.any() or not _too_empty(1.0, len(u), trials):
        return
    drawn, rows = inside(v), np.flatnonzero(empty.any(axis=1))
    masses = np.where(empty[rows], drawn[:, rows].T @ drawn / len(v), 0.0)
    row, column = np.unravel_index(np.argmax(masses), masses.shape)
    sides = (rows[row], column)
    if _too_empty(float(masses[row, column]), _count(u, [owner[side] for side in sides], continuous), trials):
        values = [reference[drawn[:, side] > 0, owner[side]] for side in sides]
        bounds = np.array([[each.min(), each.max()] for each in values])
        levels = _SIDES[[side % len(_SIDES) for side in sides]]
        bounds = np.where(levels == [0, 1], [-np.inf, np.inf], bounds)
        yield Region("box", tuple(int(owner[side]) for side in sides), bounds, float(masses[row, column]), 0)
