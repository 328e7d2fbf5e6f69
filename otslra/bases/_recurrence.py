"""Polynomials held as recurrences: how they are found from a discrete measure, and evaluated.

A recurrence is an array with one row ``(a, b, c)`` per polynomial: ``p_0 = c_0``, and
``p_k = c_k ((t - a_k) p_{k-1} - b_k p_{k-2})``. Those of several pieces are stacked on a first axis.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from otslra._utils._jit import MANY_POINTS, in_place
from otslra._utils._types import FloatArray, IntArray

_TOLERANCE = 2e-11  # on the Gram matrix
_BLOCK = 512  # points whose last two rows stay in the first-level cache


@in_place
def _fill(t: FloatArray, recurrence: FloatArray, out: FloatArray) -> None:
    """The rows after the first. Unsigned indices let the loop vectorise."""
    for start in range(0, len(t), _BLOCK):
        first, count = np.uint64(start), np.uint64(_BLOCK if start + _BLOCK < len(t) else len(t) - start)
        for k in range(1, len(recurrence)):
            a, b, c = recurrence[k, 0], recurrence[k, 1], recurrence[k, 2]
            before = k - 2 if k > 1 else 0
            for m in range(count):
                i = first + m
                out[k, i] = c * ((t[i] - a) * out[k - 1, i] - b * out[before, i])


def _recur(t: FloatArray, a: FloatArray, b: FloatArray, c: FloatArray) -> FloatArray:
    """What the kernel does, for few points. Each coefficient has a row per polynomial."""
    out, lags = (t - a) * c, b * c
    out[0] = c[0]
    before = last = out[0]
    for row, lag in zip(out[1:], lags[1:] if lags.shape[1] != 1 else lags[1:, 0].tolist(), strict=True):
        row *= last
        row -= lag * before
        before, last = last, row
    return out


def evaluate(t: FloatArray, recurrence: FloatArray) -> FloatArray:
    """The values of one recurrence, of shape (polynomials, points)."""
    if len(t) < MANY_POINTS:
        with np.errstate(over="ignore", invalid="ignore"):
            return _recur(t, *recurrence.T[:, :, None])
    return _filled(np.ascontiguousarray(t), recurrence)


def _filled(t: FloatArray, recurrence: FloatArray) -> FloatArray:
    out = np.empty((len(recurrence), len(t)))
    out[0] = recurrence[0, 2]
    _fill(t, recurrence, out)
    return out


def evaluate_pieces(
    t: FloatArray, pieces: IntArray, recurrences: FloatArray, mixing: Any = None
) -> FloatArray:
    """Each piece's polynomials in turn, which are 0 on the other pieces; or ``mixing`` times them."""
    count, size, _ = recurrences.shape
    if len(t) >= MANY_POINTS and isinstance(mixing, np.ndarray):
        return _by_piece(t, pieces, recurrences, mixing)
    with np.errstate(over="ignore", invalid="ignore"):
        local = _recur(t, *recurrences.T.take(pieces, 2))
    out = np.zeros((count, size, len(t)))
    out[pieces, :, np.arange(len(t))] = local.T
    values = out.reshape(count * size, len(t))
    return values if mixing is None else mixing @ values


def _by_piece(t: FloatArray, pieces: IntArray, recurrences: FloatArray, mixing: FloatArray) -> FloatArray:
    """With the points sorted by piece, each piece takes one small matrix product, and no zero is stored."""
    order = np.argsort(pieces.astype(np.min_scalar_type(len(recurrences))), kind="stable")
    t, out, size = t.take(order), np.empty((len(mixing), len(t))), recurrences.shape[1]
    for k, (start, end) in enumerate(pairwise([0, *np.bincount(pieces).cumsum().tolist()])):
        local = _filled(t[start:end], recurrences[k])
        np.matmul(mixing[:, k * size : (k + 1) * size], local, out=out[:, start:end])
    places = np.empty_like(order)
    places[order] = np.arange(len(t))
    return out.take(places, 1, mode="clip")


def differentiate(t: FloatArray, pieces: IntArray, recurrences: FloatArray) -> FloatArray:
    """Values, first and second derivatives in t, of shape (3, functions, points)."""
    count, size, _ = recurrences.shape
    a, b, c = (recurrences[pieces] if count > 1 else recurrences).T
    local = np.zeros((size + 1, 3, len(t)))  # the last row stands for p_{-1} = 0
    local[0, 0] = c[0]
    orders = np.array([[1.0], [2.0]])
    for k in range(1, size):
        local[k] = (t - a[k]) * local[k - 1] - b[k] * local[k - 2]
        local[k, 1:] += orders * local[k - 1, :2]
        local[k] *= c[k]
    out = np.zeros((3, count * size, len(t)))
    out[:, pieces * size + np.arange(size)[:, None], np.arange(len(t))] = local[:size].transpose(1, 0, 2)
    return out


def from_jacobi(diagonal: FloatArray, off_diagonal: FloatArray, mass: float = 1.0) -> FloatArray:
    """The recurrence of orthonormal polynomials, given the Jacobi matrix of their measure."""
    recurrence = np.zeros((len(off_diagonal) + 1, 3))
    recurrence[0, 2] = mass**-0.5
    recurrence[1:, 0] = diagonal
    recurrence[2:, 1] = off_diagonal[:-1]
    recurrence[1:, 2] = 1 / off_diagonal
    return recurrence


def legendre(degree: int, low: float = -1.0, high: float = 1.0) -> FloatArray:
    """For the uniform law on [-1, 1], restricted to [low, high]."""
    k, half = np.arange(1.0, degree + 1), (high - low) / 2
    return from_jacobi(np.full(degree, low + half), half * k / np.sqrt(4 * k * k - 1), half)


def hermite(degree: int) -> FloatArray:
    """For the standard normal law."""
    return from_jacobi(np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1)))


def stieltjes(t: FloatArray, w: FloatArray, degree: int) -> tuple[FloatArray, FloatArray]:
    """Stieltjes' procedure with reorthogonalisation, which ends early when the measure has too few points.

    Returns the recurrence, and the polynomials' values times ``sqrt(w)``: a matrix with orthonormal rows.
    """
    degree, mass = min(degree, len(t) - 1), float(w.sum())
    q = np.empty((degree + 1, len(t)))
    q[0] = np.sqrt(w / mass)
    diagonal, off_diagonal = np.empty(degree), np.empty(degree)
    with np.errstate(all="ignore"):
        for k in range(degree):
            known, new = q[: k + 1], t * q[k]
            projection = known @ new
            new -= projection @ known
            new -= (known @ new) @ known
            norm = float(new @ new) ** 0.5
            if not 1e-14 * abs(projection[k]) < norm < np.inf:
                degree = k
                break
            diagonal[k], off_diagonal[k], q[k + 1] = projection[k], norm, new / norm
    return from_jacobi(diagonal[:degree], off_diagonal[:degree], mass), q[: degree + 1]


def newton(t: FloatArray, w: FloatArray, degree: int) -> tuple[FloatArray, FloatArray]:
    """Newton polynomials on weighted Leja points, and the triangular matrix that makes them orthonormal.

    On a discrete law the three-term recurrence loses its digits at the likeliest values once the degree
    is high. These polynomials vanish there exactly.
    """
    from scipy.linalg import solve_triangular  # slow to import

    rows, weighted = [(0.0, 0.0, 1.0)], [np.sqrt(w)]
    for _ in range(degree):
        root = t[np.argmax(np.abs(weighted[-1]))]
        new = (t - root) * weighted[-1]
        if (largest := np.abs(new).max()) < 1e-150:
            break
        rows.append((root, 0.0, 1 / largest))
        weighted.append(new / largest)
    triangle = np.linalg.qr(np.array(weighted).T, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    mixing = np.ascontiguousarray(solve_triangular(triangle, np.eye(len(rows))).T)
    mixing[0, 0] = 1.0
    return np.array(rows), mixing


def reliable_size(values: FloatArray, t: FloatArray, w: FloatArray, slack: float = 0.0) -> int:
    """How many leading functions, as they are evaluated, are orthonormal and owe nothing to a tail's end."""
    with np.errstate(all="ignore"):
        weighted = values * np.sqrt(w)
        error = np.abs(np.tril(weighted @ weighted.T) - np.eye(len(values))).max(axis=1)
        # A moment that does not exist shows as a function that lives where the quadrature stops.
        error += np.square(weighted[:, (w < 1e-200) | (np.abs(t) > 1e30)]).sum(axis=1)
    return max(1, int(np.argmin(np.append(error < _TOLERANCE + slack, False))))
