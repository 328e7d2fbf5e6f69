"""Gradients as more rows of a fit, and the check that they agree with the values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.fitting._data import STEP, Data, thinned
from otslra.fitting._points import Points
from otslra.fitting.adaptive import _processes
from otslra.fitting.kernels._gaussian import Gaussian

#: The most rows, values and derivatives together. Their covariance takes 8 bytes times the square of this.
MOST_ROWS = 5200
_WEIGHT = 0.2  # of a derivative in a sparse fit, beside a value: its error is a few times as large
_LEAST_SHARE = 0.1  # of the mean squared derivative: the scale of an input's noise, however small its own are
_CHANCE = 0.01  # that gradients which are right are called wrong
_INEXACT = 2.2  # an adjoint may be off by this factor, and still help
_SUSPECTS = 3  # inputs that are judged one by one

#: From values of input k, those whose coordinate is one ``STEP`` higher.
Stepper = Callable[[int, FloatArray], FloatArray]


class Contradiction(NamedTuple):
    """The values imply derivatives of these inputs that are about ``factor`` times those given."""

    inputs: tuple[int, ...]
    factor: float


def with_gradients(data: Data, gradients: FloatArray, stepped: Stepper) -> Data:
    """The runs, each followed by a shifted copy for each derivative that is known. ``data.y`` is raw."""
    known = np.isfinite(gradients)
    spare = (MOST_ROWS - len(known)) * len(known) // max(int(known.sum()), 1)
    known[~np.isin(np.arange(len(known)), thinned(len(known), max(spare, 0)))] = False
    run, column = np.nonzero(np.column_stack([np.ones(len(known), bool), known]))
    x, u, y, weights = data.points.x[run], data.points.u[run], data.y[run], data.weights[run]
    sizes = np.zeros(gradients.shape[1])
    for k in np.flatnonzero(known.any(axis=0)).tolist():
        rows = column == k + 1
        moved = stepped(k, x[rows, k])
        rises = gradients[run[rows], k] * (moved - x[rows, k])
        x[rows, k], u[rows, k], y[rows], sizes[k] = (
            moved,
            u[rows, k] + STEP,
            y[rows] + rises,
            np.mean(rises**2),
        )
    mean = sizes.sum() / max(known.any(axis=0).sum(), 1) or 1.0
    weights *= np.append(1.0, _WEIGHT / (sizes / mean + _LEAST_SHARE))[column]
    together = run if data.together is None else data.together[run]
    return replace(data, points=Points(x, u), y=y, weights=weights, together=together, shifted=column > 0)


def contradictions(data: Data, levels: Sequence[int], known: BoolArray) -> list[Contradiction]:
    """The inputs whose derivatives disagree with the values, or are ``known`` to. ``data.y`` is standardised.

    The derivatives alone predict the values, up to a constant, as a sum of one part per input. If they are
    right, a regression of the values on those parts gives each the factor 1.
    """
    assert data.shifted is not None
    parts, y = _parts(data, levels), data.y[data.runs]
    parts, y = parts - parts.mean(axis=1, keepdims=True), y - y.mean()
    present = np.flatnonzero(parts.any(axis=1))
    largest = present[np.argsort(-np.sum(parts[present] ** 2, axis=1))][: 2 * _SUSPECTS].tolist()
    # One factor for all the inputs, then also one of its own for each of a few: the least likely by chance.
    whole, best, least, explained = np.sum((y - parts.sum(axis=0)) ** 2), [], _CHANCE, 1.0
    options: list[list[int]] = [[]]
    choices = 1
    for count in range(1, min(_SUSPECTS + 1, len(present), len(y) - 3) + 1):
        found, left = min((_regression(parts, y, present, each) for each in options), key=lambda fit: fit[1])
        spare, choices = len(y) - 1 - count, choices * len(options)
        chance = choices * fdtrc(count, spare, max(whole - left, 0.0) / count / max(left / spare, 1e-300))
        if chance < least:
            best, least, explained = found, chance * _CHANCE, max(1 - left / (y @ y), 1e-9)
        alone = [each.inputs[0] for each in found[:-1]]
        options = [[*alone, k] for k in largest if k not in alone]
    # The parts have errors of their own, which shrink a factor by as much as the regression leaves
    # unexplained.
    return [
        each
        for each in best
        if known[list(each.inputs)].all() or not explained / _INEXACT < each.factor < _INEXACT
    ]


def _regression(
    parts: FloatArray, y: FloatArray, present: IntArray, alone: list[int]
) -> tuple[list[Contradiction], float]:
    """A factor for each input that is ``alone``, one for all the others, and the squares that they leave."""
    groups = [(k,) for k in alone] + [tuple(k for k in present.tolist() if k not in alone)]
    design = np.column_stack([parts[list(group)].sum(axis=0) for group in groups])
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    factors = np.linalg.lstsq(design / norms, y, rcond=None)[0] / norms
    found = [Contradiction(group, float(factor)) for group, factor in zip(groups, factors, strict=True)]
    return found, float(np.sum((y - design @ factors) ** 2))


def _parts(data: Data, levels: Sequence[int]) -> FloatArray:
    """What each input's derivatives add to a kriging's prediction of the values, from derivatives alone."""
    process, rows = _processes.kriging(data, levels), np.flatnonzero(data.shifted)  # type: ignore[arg-type]
    matrix = data.observed(data.observed(process.kernel.between(data.points, data.points)).T)
    known = Gaussian(matrix[np.ix_(rows, rows)], process.nuggets[1] / data.weights[rows] + 1e-6)
    u = data.points.u
    owner = np.argmax(u[rows] != u[data.runs[np.searchsorted(data.runs, rows) - 1]], axis=1)
    split = (owner == np.arange(len(levels))[:, None]) * process.y[rows]
    return split @ known.solve(matrix[np.ix_(rows, data.runs)])
