"""Which inputs have tails, the bounded variable that tames them, and where to fit a function on a basis."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._gram import joint_rule
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import atoms
from otslra.distributions._structure import class_name, on_points, quantiles, support
from otslra.distributions._transform import Transform, choose_transform

_TAIL = 3.0  # in units of a variable whose central 98% spans 4: a support that goes further has a tail
_FEW_ATOMS = 16  # which one polynomial each can follow
_RARE_END = 0.05  # the probability of a first or last level that a small sample often lacks
_CROWDED = 8.0  # the ratio of the widths of a law's two halves
_MOST_NODES = 4096
#: Nodes where the law has no weight get some, to keep a fit tame there: ``_NEAR`` in all, fading over this
#: share of the law's central range, down to a floor. More would cost accuracy where the law is.
_NEAR, _FADE, _FLOOR = 0.02, 0.08, 1e-8
_MARGIN = 0.03  # of a bounded support's width: points a little outside it are common
_LARGEST_VALUE = 1e9  # of a function where it is fitted, beyond which rounding shows


def has_tail(law: ot.Distribution) -> bool:
    """Whether the input can lie far beyond the runs of a small sample."""
    low, high = support(law)
    if law.isDiscrete() and high < np.inf and len(masses := atoms(law)[1]) <= _FEW_ATOMS:
        return len(masses) > 2 and bool(masses[[0, -1]].min() < _RARE_END)
    if class_name(law) == "Histogram":  # it ends only where its sample did
        return True
    return bool(np.abs(choose_transform(law).extended(np.array([low, high]))).max() > _TAIL)


def even_variable(law: ot.Distribution) -> Transform:
    """The law's usual variable, or one like a logarithm for a histogram that is crowded at one end."""
    if class_name(law) == "Histogram":
        first, lower, median, upper, last = quantiles(law, [0.01, 0.25, 0.5, 0.75, 0.99]).tolist()
        if last - median > _CROWDED * (median - first):
            return Transform("asinh", first, lower - first)
        if median - first > _CROWDED * (last - median):
            return Transform("asinh", last, last - upper)
    return choose_transform(law)


def tame_variable(law: ot.Distribution, reach: float) -> Transform:
    """That variable, bounded by ``reach`` of its spreads."""
    variable = even_variable(law)
    low, high = variable.extended(quantiles(law, [0.01, 0.99]))
    return replace(variable, reach=reach * ((high - low) / 4 or 1.0))


def fitting_rule(basis: Basis) -> tuple[FloatArray, FloatArray]:
    """Points and weights for least squares on a basis: close to its law, with a floor beyond it."""
    law = basis._measure
    if basis._dimension > 1 or law.isDiscrete():
        x, w = joint_rule(basis, basis)
        if len(w) > _MOST_NODES:
            chosen = np.random.default_rng(0).choice(len(w), _MOST_NODES, p=w / w.sum())
            x, w = x[chosen], np.full(_MOST_NODES, 1 / _MOST_NODES)
        kept = w > 1e-14
        x, w = x[kept], w[kept]
        far = _far_points(basis) if isinstance(basis, RecurrentBasis) and basis._variable.reach else x[:0, 0]
        if not len(far):
            return x, w
        return np.vstack([x, far[:, None]]), np.append(w, _floor(law, basis, far))
    knots = basis._knots()
    edges = np.concatenate([[0.0], on_points(law.computeCDF, knots) if len(knots) else [], [1.0]])
    count = -(-3 * basis.getSize() // (2 * len(edges) - 2)) + 8
    x = quantiles(law, np.concatenate([_chebyshev(a, b, count) for a, b in pairwise(edges)]))
    far = _far_points(basis) if isinstance(basis, RecurrentBasis) else x[:0]
    x, floor = np.append(x, far), np.append(np.zeros(len(x)), _floor(law, basis, far))
    x, floor = x[order := np.argsort(x)], floor[order]
    shares = np.diff(on_points(law.computeCDF, (x[1:] + x[:-1]) / 2), prepend=0.0, append=1.0)
    return x[:, None], np.maximum(shares, 0.0) + floor


def sound_size(basis: RecurrentBasis) -> int:
    """How many leading functions stay small enough, wherever the input may go, to be summed accurately."""
    largest = np.abs(basis._values(_far_points(basis)[:, None])).max(axis=1)
    return int(np.argmin(np.append(largest < _LARGEST_VALUE, False)))


def _floor(law: ot.Distribution, basis: Basis, far: FloatArray) -> FloatArray:
    """Weights that fade away from the law's bulk, but not to 0."""
    if not isinstance(basis, RecurrentBasis) or not len(far):
        return far
    variable = basis._variable.unbounded
    t, (low, high) = variable.extended(far), variable.extended(quantiles(law, [0.01, 0.99]))
    beyond = np.maximum(np.maximum(low - t, t - high), 0.0) / (high - low or 1.0)
    return (_NEAR * np.exp(-beyond / _FADE) + _FLOOR) / len(far)


def _far_points(basis: RecurrentBasis) -> FloatArray:
    """Points over the whole range of a bounded variable, and a little beyond a bounded support."""
    variable = basis._variable
    low, high = variable.extended(np.array(support(basis._measure)))
    if not np.isfinite(high - low):
        return np.empty(0)
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    if variable.reach:
        low, high = -variable.reach, variable.reach
    with np.errstate(over="ignore"):
        x = variable.inverse(_chebyshev(low, high, basis._degree + 8))
    return x[np.isfinite(x) & np.isfinite(variable.unbounded.extended(x))]


def _chebyshev(low: float, high: float, count: int) -> FloatArray:
    return low + (high - low) * np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
