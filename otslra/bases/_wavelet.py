"""Alpert's multiwavelets, for any continuous marginal."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._values import as_integer
from otslra.bases._basis import MAXIMUM_SIZE
from otslra.bases._piecewise import (
    MAXIMUM_PIECE_DEGREE,
    check_size,
    continuous_marginal,
    equal_breaks,
    local_recurrences,
    piece_rules,
)
from otslra.bases._recurrence import stieltjes
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import Rule
from otslra.distributions._transform import choose_transform


class MultiwaveletBasis(RecurrentBasis):
    r"""Polynomial multiwavelets: piecewise polynomials, arranged from coarse to fine.

    Parameters
    ----------
    marginal : :class:`openturns.Distribution`
        A continuous distribution of dimension 1.
    degree : int
        The degree :math:`p`, at most 30. Degree 0 gives Haar's wavelets.
    level : int
        The number :math:`l` of halvings. The size, :math:`(p + 1) 2^l`, is at most 2048.

    Notes
    -----
    The first :math:`p + 1` functions are the orthonormal polynomials. Each halving of an interval into
    two equally likely parts then adds :math:`p + 1` wavelets :math:`\psi_0, \dots, \psi_p`, which are
    polynomials on each part, 0 outside the interval, and have Alpert's vanishing moments:

    .. math:: \mathbb{E}[\psi_j(X) \, t(X)^k] = 0, \qquad k \le p + j,

    where :math:`t` is the variable of :class:`PolynomialBasis`. The span is that of
    ``PiecewisePolynomialBasis(marginal, degree, 2**level)``, but a function that is smooth in most places
    has few large coefficients here.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> otslra.MultiwaveletBasis(ot.Uniform(-4.0, 4.0), 4, 3).getSize()
    40
    """

    def __init__(self, marginal: ot.Distribution, degree: int, level: int) -> None:
        measure = continuous_marginal(marginal)
        degree = as_integer(degree, "degree", 0, MAXIMUM_PIECE_DEGREE)
        level = as_integer(level, "level", 0, MAXIMUM_SIZE.bit_length() - 1)
        check_size(degree, 2**level, "level")
        variable, breaks = choose_transform(measure), equal_breaks(measure, 2**level)
        rules = piece_rules(measure, variable, 2 * degree + 1, breaks)
        recurrences = local_recurrences(rules, degree, breaks)
        self._hold(measure, variable, breaks, recurrences, _wavelets(rules, degree) if level else None)

    @property
    def _level(self) -> int:
        return len(self._recurrences).bit_length() - 1

    def _describe(self) -> str:
        return f"wavelets of degree {self._degree}{self._in_variable()}, level {self._level}"

    def _hierarchy(self) -> tuple[None, FloatArray]:
        size = self._degree + 1
        wavelets = [self._degree + cell.bit_length() for cell in range(1, len(self._recurrences))]
        return None, np.concatenate([np.arange(float(size)), np.repeat(wavelets, size)])


def _wavelets(rules: list[Rule], degree: int) -> FloatArray:
    """The coefficients of the polynomials and wavelets on the pieces' own polynomials.

    Cells are merged in pairs, from the finest up. The merged cell's polynomials up to degree 2p + 1,
    projected on those of its halves and orthonormalised, are its own p + 1 polynomials, then its wavelets.
    """
    size, count = degree + 1, len(rules)
    mixing = np.zeros((size * count, size * count))
    # A cell: its rule, its polynomials' weighted values there, and their coefficients on its pieces.
    cells = [(t, w, stieltjes(t, w, degree)[1], np.eye(size)) for t, w in rules]
    while len(cells) > 1:
        merged = []
        for k, (left, right) in enumerate(zip(cells[::2], cells[1::2], strict=True)):
            t, w, cut = np.append(left[0], right[0]), np.append(left[1], right[1]), len(left[0])
            values = stieltjes(t, w, 2 * degree + 1)[1]
            projections = np.vstack([left[2] @ values[:, :cut].T, right[2] @ values[:, cut:].T])
            q, r = np.linalg.qr(projections, mode="complete")
            q[:, : r.shape[1]] *= np.where(np.diag(r) < 0, -1, 1)
            coefficients = np.hstack([q[:size].T @ left[3], q[size:].T @ right[3]])
            row, width = size * (len(cells) // 2 + k), coefficients.shape[1]
            mixing[row : row + size, k * width : (k + 1) * width] = coefficients[size:]
            merged.append((t, w, values[:size], coefficients[:size]))
        cells = merged
    mixing[:size] = cells[0][3]
    return mixing
