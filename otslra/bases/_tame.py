"""Which inputs have tails, and where to fit a function on a basis that the user gave."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._gram import joint_rule
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import atoms
from otslra.distributions._structure import class_name, on_points, quantiles, support
from otslra.distributions._transform import choose_transform

_TAIL = 3.0  # in units of a variable whose central 98% spans 4: a support that goes further has a tail
_FEW_ATOMS = 16  # which one polynomial each can follow
_RARE_END = 0.05  # the probability of a first or last level that a small sample often lacks
_MOST_NODES = 4096
#: Nodes where the marginal has no weight get some, to keep a fit from exploding there: ``_NEAR`` in all,
#: fading over this share of the marginal's central range, down to a floor. More would cost accuracy where the
#: marginal is.
_NEAR, _FADE, _FLOOR = 0.02, 0.08, 1e-8
_MARGIN = 0.03  # of a bounded support's width: points a little outside it are common


def has_tail(marginal: ot.Distribution) -> bool:
    """Whether the input can lie far beyond the runs of a small sample."""
    low, high = support(marginal)
    if marginal.isDiscrete() and high < np.inf and len(masses := atoms(marginal)[1]) <= _FEW_ATOMS:
        return len(masses) > 2 and bool(masses[[0, -1]].min() < _RARE_END)
    if class_name(marginal) == "Histogram":  # it ends only where its sample did
        return True
    return bool(np.abs(choose_transform(marginal).extended(np.array([low, high]))).max() > _TAIL)


def fitting_rule(basis: Basis) -> tuple[FloatArray, FloatArray]:
    """Points and weights for least squares on a basis: close to its marginal, with a floor beyond it."""
    marginal = basis._measure
    if basis._dimension > 1 or marginal.isDiscrete():
        x, w = joint_rule(basis, basis)
        if len(w) > _MOST_NODES:
            chosen = np.random.default_rng(0).choice(len(w), _MOST_NODES, p=w / w.sum())
            x, w = x[chosen], np.full(_MOST_NODES, 1 / _MOST_NODES)
        return x[w > 1e-14], w[w > 1e-14]
    knots = basis._knots()
    edges = np.concatenate([[0.0], on_points(marginal.computeCDF, knots) if len(knots) else [], [1.0]])
    count = -(-3 * basis.getSize() // (2 * len(edges) - 2)) + 8
    x = quantiles(marginal, np.concatenate([_chebyshev(a, b, count) for a, b in pairwise(edges)]))
    far = _far_points(basis) if isinstance(basis, RecurrentBasis) else x[:0]
    x, floor = np.append(x, far), np.append(np.zeros(len(x)), _floor(marginal, basis, far))
    x, floor = x[order := np.argsort(x)], floor[order]
    shares = np.diff(on_points(marginal.computeCDF, (x[1:] + x[:-1]) / 2), prepend=0.0, append=1.0)
    return x[:, None], np.maximum(shares, 0.0) + floor


def _floor(marginal: ot.Distribution, basis: Basis, far: FloatArray) -> FloatArray:
    """Weights that fade away from the marginal's bulk, but not to 0."""
    if not isinstance(basis, RecurrentBasis) or not len(far):
        return far
    variable = basis._variable.unbounded
    t, (low, high) = variable.extended(far), variable.extended(quantiles(marginal, [0.01, 0.99]))
    beyond = np.maximum(np.maximum(low - t, t - high), 0.0) / (high - low or 1.0)
    return (_NEAR * np.exp(-beyond / _FADE) + _FLOOR) / len(far)


def _far_points(basis: RecurrentBasis) -> FloatArray:
    """Points over a bounded support, and a little beyond it."""
    variable = basis._variable
    low, high = variable.extended(np.array(support(basis._measure)))
    if not np.isfinite(high - low):
        return np.empty(0)
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    with np.errstate(over="ignore"):
        x = variable.inverse(_chebyshev(low, high, basis._degree + 8))
    return x[np.isfinite(x) & np.isfinite(variable.unbounded.extended(x))]


def _chebyshev(low: float, high: float, count: int) -> FloatArray:
    return low + (high - low) * np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
