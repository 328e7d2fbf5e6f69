"""Piecewise polynomials, each of which lives on one interval."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._samples import as_array
from otslra.arguments._values import as_distribution, as_integer
from otslra.bases._basis import MAXIMUM_SIZE
from otslra.bases._recurrence import evaluate, reliable_size, stieltjes
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import Rule, discretise
from otslra.distributions._structure import class_name, quantiles, support
from otslra.distributions._transform import Transform, choose_transform

MAXIMUM_PIECE_DEGREE = 30


class PiecewisePolynomialBasis(RecurrentBasis):
    r"""Polynomials on each of several intervals, for a model with kinks or jumps.

    Parameters
    ----------
    marginal : :class:`openturns.Distribution`
        A continuous distribution of dimension 1.
    degree : int
        The degree on each interval, at most 30.
    intervals : int or sequence of float
        A number of equally likely intervals, or the increasing break points. The ends of the support may
        be listed or left out. The size, ``(degree + 1) * intervals``, is at most 2048.

    Notes
    -----
    Function :math:`i (p + 1) + k` is the polynomial of degree :math:`k` that is orthonormal on the
    interval :math:`[b_i, b_{i+1})`, and 0 elsewhere. The first and the last interval hold the ends of the
    support, and are extrapolated beyond them. The variable is that of :class:`PolynomialBasis`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> otslra.PiecewisePolynomialBasis(ot.Uniform(0.0, 1.0), 2, 6).getSize()
    18
    """

    def __init__(self, marginal: ot.Distribution, degree: int, intervals: Any) -> None:
        measure = continuous_marginal(marginal)
        degree = as_integer(degree, "degree", 0, MAXIMUM_PIECE_DEGREE)
        if hasattr(intervals, "__len__"):
            breaks = _inner_breaks(measure, intervals)
            check_size(degree, len(breaks) + 1, "intervals")
        else:
            count = as_integer(intervals, "intervals", 1)
            check_size(degree, count, "intervals")
            breaks = equal_breaks(measure, count)
        variable = choose_transform(measure)
        rules = piece_rules(measure, variable, degree, breaks)
        self._hold(measure, variable, breaks, local_recurrences(rules, degree, breaks))

    def _describe(self) -> str:
        if len(self._breaks) == 1:
            return f"degree {self._degree}{self._in_variable()} on each side of {self._breaks[0]:.4g}"
        return f"degree {self._degree}{self._in_variable()} on {len(self._recurrences)} intervals"

    def _hierarchy(self) -> tuple[FloatArray | None, FloatArray]:
        """Orthonormalise 1, t, the hinges, the steps, t^2, the pieces' own squares, t^3, and so on."""
        count, size, _ = self._recurrences.shape
        if count == 1:
            return None, np.arange(float(size))
        starts, depths = np.array(list(_bisection(count))).T
        after = np.repeat(np.arange(count), size) >= starts[:, None]  # (breaks, functions)
        local_degrees = np.tile(np.arange(size), count)
        smooth = self._global_polynomials()
        rows, levels = [smooth[:2]], [np.arange(min(size, 2))]
        if size > 1:
            places = self._variable(self._breaks[starts - 1])
            rows.append(after * (self._times_t(self._constant) - places[:, None] * self._constant))
            levels.append(2 + depths)
        rows.append(after * self._constant)
        levels.append((3 if size > 1 else 1) + depths)
        for k in range(2, size):
            leading = smooth[k] * (local_degrees == k)  # the rest of it is spanned already
            rows += [leading[None], after * leading]
            levels += [np.array([k + 1]), k + 2 + depths]
        generators, level = np.vstack(rows), np.concatenate(levels)
        order = np.argsort(level, kind="stable")
        q, r = np.linalg.qr(generators[order].T)
        return np.ascontiguousarray((q * np.where(np.diag(r) < 0, -1, 1)).T), level[order].astype(float)

    def _times_t(self, coefficients: FloatArray) -> FloatArray:
        """The coefficients of t times a function whose degree is below this basis's."""
        a, b, c = self._recurrences[:, 1:].transpose(2, 0, 1)
        given = coefficients.reshape(len(a), -1)[:, :-1]
        product = np.zeros((len(a), self._degree + 1))
        product[:, 1:] = given / c
        product[:, :-1] += given * a
        product[:, :-2] += (given * b)[:, 1:]
        return product.ravel()

    def _global_polynomials(self) -> FloatArray:
        """The coefficients of the polynomials that are orthonormal on the whole support."""
        rows = self._constant[None]
        for _ in range(self._degree):
            new = self._times_t(rows[-1])
            for _ in range(2):
                new -= (rows @ new) @ rows
            rows = np.vstack([rows, new / np.linalg.norm(new)])
        return rows


def pieces_in(
    measure: ot.Distribution, variable: Transform, degree: int, breaks: FloatArray
) -> PiecewisePolynomialBasis:
    """Piecewise polynomials in any variable, with these inner breaks."""
    basis = object.__new__(PiecewisePolynomialBasis)
    rules = piece_rules(measure, variable, degree, breaks)
    basis._hold(measure, variable, breaks, local_recurrences(rules, degree, breaks))
    return basis


def _bisection(count: int) -> Iterator[tuple[int, int]]:
    """Each break, as the piece that it starts, with its depth in a halving of the pieces."""
    cells = [(0, count, 0)]
    for low, high, depth in cells:
        if high - low > 1:
            middle = (low + high) // 2
            yield middle, depth
            cells += [(low, middle, depth + 1), (middle, high, depth + 1)]


def continuous_marginal(marginal: Any) -> ot.Distribution:
    measure = as_distribution(marginal, "marginal", 1)
    if not measure.isContinuous():
        raise ValueError(
            f"marginal must be continuous to be cut into intervals, but this {class_name(measure)} is not. "
            "Use PolynomialBasis, which can represent every function of a few discrete values."
        )
    return measure


def check_size(degree: int, count: int, name: str) -> None:
    if (size := (degree + 1) * count) > MAXIMUM_SIZE:
        raise ValueError(
            f"degree and {name} give {size} functions, above the limit of {MAXIMUM_SIZE}: lower one of them."
        )


def equal_breaks(measure: ot.Distribution, count: int) -> FloatArray:
    return quantiles(measure, np.arange(1, count) / count) if count > 1 else np.empty(0)


def _inner_breaks(measure: ot.Distribution, intervals: Any) -> FloatArray:
    low, high = support(measure)
    given = np.ravel(intervals).tolist()
    breaks = as_array([point for point in given if point not in (low, high)], "intervals", 1)[:, 0]
    if (np.diff(breaks) <= 0).any():
        raise ValueError(f"intervals must list the break points in increasing order, each once, got {given}.")
    rounding = 1e-14 * (high - low) if np.isfinite(high - low) else 0.0
    if len(outside := breaks[(breaks < low - rounding) | (breaks > high + rounding)]):
        raise ValueError(
            f"intervals has the break point {outside[0]:g} outside the support [{low:g}, {high:g}]. "
            "Give break points in the input's own units."
        )
    return breaks[(breaks > low + rounding) & (breaks < high - rounding)]


def piece_rules(measure: ot.Distribution, variable: Transform, degree: int, breaks: FloatArray) -> list[Rule]:
    """The quadrature of each piece; the weights of all of them sum to 1."""
    t, w = discretise(measure, variable, degree, breaks)
    order = np.argsort(t)
    t, w = t[order], w[order]
    bounds = [0, *np.searchsorted(t, variable.extended(breaks)).tolist(), len(t)]
    return [(t[start:stop], w[start:stop]) for start, stop in pairwise(bounds)]


def local_recurrences(rules: list[Rule], degree: int, breaks: FloatArray) -> FloatArray:
    recurrences = []
    for piece, (t, w) in enumerate(rules):
        if w.sum() > 1e-100:
            recurrences.append(stieltjes(t, w, degree)[0])
            # Rounding blurs the points of a narrow piece, and its polynomials with them.
            blur = 1e-15 * (degree + 1) ** 2 * abs(t[0]) / max(t[-1] - t[0], 1e-300)
            if blur < 1e-6 and reliable_size(evaluate(t, recurrences[-1]), t, w, blur) > degree:
                continue
        ends = [-np.inf, *breaks, np.inf][piece : piece + 2]
        raise ValueError(
            f"The interval from {ends[0]:.16g} to {ends[1]:.16g} is too narrow or too unlikely (probability "
            f"{w.sum():.2g}) to hold polynomials of degree {degree}. Use fewer intervals or a lower degree."
        )
    return np.array(recurrences)
