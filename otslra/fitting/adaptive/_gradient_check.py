"""The check that gradients agree with the values.

The derivatives alone predict the values, up to a constant, as a sum of one part per input. If they are right,
a regression of the values on those parts gives each the factor 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from otslra._utils._types import FloatArray, IntArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.adaptive import _processes
from otslra.fitting.kernels._gaussian import Gaussian

_CHANCE = 0.01  # that gradients which are right are called wrong
_SUSPECTS = 3  # inputs that are judged one by one
_AS_GOOD = 2.0  # a swap is the simpler cause unless it leaves this many times the squares that factors do

#: Groups of inputs, each with the factor on its parts.
Factors = list[tuple[list[int], float]]


class Verdict(NamedTuple):
    """What the values say of the derivatives."""

    factors: FloatArray  # for each input: its true derivatives over those given; 1 if they pass
    swapped: tuple[int, ...] = ()  # two inputs whose derivatives fit each other's place
    faint: bool = False  # whether they predict so little of the values that these cannot confirm them

    @property
    def wrong(self) -> IntArray:
        """The inputs whose derivatives are contradicted."""
        return np.union1d(np.flatnonzero(self.factors != 1), self.swapped).astype(np.int64)


def checked(data: Data, levels: Sequence[int], shrink: FloatArray) -> Verdict:
    """``data.y`` is standardised. Derivatives that were absurdly large are multiplied by ``shrink`` in it."""
    crossed, y = _parts(data, levels, shrink), data.y[data.runs] - data.y[data.runs].mean()
    crossed -= crossed.mean(axis=2, keepdims=True)
    unshrunk = np.einsum("kkn->kn", crossed)
    parts = unshrunk * shrink[:, None]
    present, factors = np.flatnonzero(parts.any(axis=1)), np.ones(len(levels))
    found, left = _likeliest_factors(parts, y, present)
    if swapped := _swap(crossed, unshrunk, y, present, _AS_GOOD * left):
        return Verdict(factors, swapped)
    # The parts have errors of their own, which shrink a factor by as much as the regression leaves
    # unexplained.
    lowest = max(1 - left / (y @ y), 1e-9) / _tuning.INEXACT
    for inputs, factor in found:
        if np.all(shrink[inputs] < 1) or not lowest < factor < _tuning.INEXACT:
            factors[inputs] = factor
    is_faint = len(y) * np.sum(parts.sum(axis=0) ** 2) < y @ y  # their factor's standard error is above 1
    return Verdict(factors * shrink, (), bool(is_faint))


def _likeliest_factors(parts: FloatArray, y: FloatArray, present: IntArray) -> tuple[Factors, float]:
    """Groups of inputs with their factors, if chance does not explain them; and the squares that are left.

    It tries one factor for all the inputs, then also one of its own for each of a few.
    """
    largest = present[np.argsort(-np.sum(parts[present] ** 2, axis=1))][: 2 * _SUSPECTS].tolist()
    whole, least, choices = float(np.sum((y - parts.sum(axis=0)) ** 2)), _CHANCE, 1
    best: tuple[Factors, float] = [], whole
    options: list[list[int]] = [[]]
    for count in range(1, min(_SUSPECTS + 1, len(present), len(y) - 3) + 1):
        found, left = min((_regression(parts, y, present, each) for each in options), key=lambda fit: fit[1])
        spare, choices = len(y) - 1 - count, choices * len(options)
        chance = choices * fdtrc(count, spare, max(whole - left, 0.0) / count / max(left / spare, 1e-300))
        if chance < least:
            best, least = (found, left), chance * _CHANCE
        alone = [inputs[0] for inputs, _ in found[:-1]]
        options = [[*alone, k] for k in largest if k not in alone]
    return best


def _regression(
    parts: FloatArray, y: FloatArray, present: IntArray, alone: list[int]
) -> tuple[Factors, float]:
    """A factor for each input that is ``alone``, one for all the others, and the squares that they leave."""
    groups = [[k] for k in alone] + [[k for k in present.tolist() if k not in alone]]
    design = np.column_stack([parts[group].sum(axis=0) for group in groups])
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    factors = np.linalg.lstsq(design / norms, y, rcond=None)[0] / norms
    return list(zip(groups, factors.tolist(), strict=True)), float(np.sum((y - design @ factors) ** 2))


def _swap(
    crossed: FloatArray, parts: FloatArray, y: FloatArray, present: IntArray, most: float
) -> tuple[int, ...]:
    """The pair whose exchange clearly predicts the values better, and leaves at ``most`` these squares."""
    if len(present) < 2:
        return ()
    j, k = present[np.array(np.triu_indices(len(present), 1))]
    total = parts.sum(axis=0)
    trials = np.vstack([total, total - parts[j] - parts[k] + crossed[j, k] + crossed[k, j]])
    factors = trials @ y / np.maximum(np.sum(trials**2, axis=1), 1e-300)
    factors = np.clip(factors, 1 / _tuning.INEXACT, _tuning.INEXACT)
    given, *lefts = np.sum((y - factors[:, None] * trials) ** 2, axis=1)
    best = int(np.argmin(lefts))
    # The errors at nearby runs are alike, so the runs count as fewer.
    chance = len(lefts) * (lefts[best] / max(given, 1e-300)) ** np.sqrt(len(y))
    return (int(j[best]), int(k[best])) if chance < _CHANCE and lefts[best] < most else ()


def _parts(data: Data, levels: Sequence[int], shrink: FloatArray) -> FloatArray:
    """Entry (j, k): what the derivatives given for input j would add to the values, as those of input k.

    A kriging of the derivatives alone makes that prediction, at each run.
    """
    process, rows = _processes.kriging(data, levels), np.flatnonzero(data.shifted)  # type: ignore[arg-type]
    matrix = data.observed(data.observed(process.kernel.between(data.points, data.points)).T)
    known = Gaussian(matrix[np.ix_(rows, rows)], process.nuggets[1] / data.weights[rows] + 1e-6)
    effects, run = known.solve(matrix[np.ix_(rows, data.runs)]), np.searchsorted(data.runs, rows) - 1
    owner = np.argmax(data.points.u[rows] != data.points.u[data.runs[run]], axis=1)
    steps = data.points.x[rows, owner] - data.points.x[data.runs[run], owner]
    slopes = np.zeros((len(levels), len(data.runs)))
    slopes[owner, run] = process.y[rows] / np.where(steps, steps, np.inf) / shrink[owner]
    owned = (np.flatnonzero(owner == k) for k in range(len(levels)))
    return np.stack([slopes[:, run[own]] * steps[own] @ effects[own] for own in owned], axis=1)
