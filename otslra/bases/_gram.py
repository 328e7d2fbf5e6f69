"""Inner products between two bases of one measure."""

from __future__ import annotations

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._cubature import integration_rule
from otslra.distributions._quadrature import discretise
from otslra.distributions._transform import choose_transform

_CHUNK = 4096


def cross_gram(a: Basis, b: Basis) -> FloatArray:
    """``E[phi_a phi_b^T]``, of shape (functions of a, functions of b)."""
    if _nested(a, b):
        return np.eye(a.getSize(), b.getSize())
    x, w = joint_rule(a, b)
    gram = np.zeros((a.getSize(), b.getSize()))
    for start in range(0, len(w), _CHUNK):
        points, roots = x[start : start + _CHUNK], np.sqrt(w[start : start + _CHUNK])
        gram += (a._values(points) * roots) @ (b._values(points) * roots).T
    return gram


def _nested(a: Basis, b: Basis) -> bool:
    """Whether one basis is the start of the other."""
    if a is b:
        return True
    size = min(a.getSize(), b.getSize())
    first, second = a._truncated(size)._state(), b._truncated(size)._state()
    return first.keys() == second.keys() and all(np.array_equal(first[key], second[key]) for key in first)


def joint_rule(a: Basis, b: Basis) -> tuple[FloatArray, FloatArray]:
    """Points and weights that integrate the products of the two bases' functions."""
    measure = a._measure
    variables = [basis._variable for basis in (a, b) if isinstance(basis, RecurrentBasis)]
    if a._dimension > 1 or measure.isDiscrete():
        return integration_rule(measure)
    # A logarithm restricts the domain, and any transform tames the tails: integrate in the strongest.
    variables.append(choose_transform(measure))
    variable = max(variables, key=lambda each: ("identity", "asinh", "log").index(each.kind)).unbounded
    knots = np.union1d(a._knots(), b._knots())
    if any(each.reach for each in variables):  # a knot rules out Gauss-Hermite
        knots = np.union1d(knots, variable.inverse(np.zeros(1)))
    degree = max(basis._degree if isinstance(basis, RecurrentBasis) else 16 for basis in (a, b))
    t, w = discretise(measure, variable, degree + 8, knots)
    x = variable.inverse(t)
    kept = (w > 1e-200) & np.isfinite(variable.extended(x))
    return x[kept, None], w[kept]
