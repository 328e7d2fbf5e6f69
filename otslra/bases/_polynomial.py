"""Orthonormal polynomials for any marginal."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._values import as_choice, as_distribution, as_integer
from otslra.bases._basis import MAXIMUM_DEGREE, Basis
from otslra.bases._recurrence import evaluate, hermite, legendre, newton, reliable_size, stieltjes
from otslra.bases._recurrent import RecurrentBasis
from otslra.distributions._quadrature import discretise
from otslra.distributions._structure import class_name
from otslra.distributions._transform import KINDS, Transform, choose_transform

#: The laws that their transform makes uniform on [-1, 1], and standard normal.
UNIFORM = (("Uniform", "identity"), ("LogUniform", "log"))
NORMAL = (("Normal", "identity"), ("LogNormal", "log"))

_FAMILIES = (ot.OrthogonalUniVariatePolynomialFamily, ot.OrthogonalUniVariatePolynomialFactory)


class PolynomialBasis(RecurrentBasis):
    r"""Polynomials that are orthonormal for a marginal distribution.

    Parameters
    ----------
    marginal : :class:`openturns.Distribution` or :class:`openturns.OrthogonalUniVariatePolynomialFamily`
        Any distribution of dimension 1, continuous or discrete. A family stands for its measure.
    degree : int
        The highest degree, at most 100. It is lowered to what the distribution allows: an input with
        :math:`n` values has only :math:`n` polynomials. ``getSize()`` gives the outcome.
    transform : {"identity", "log", "asinh"}, optional
        The variable of the polynomials. By default :math:`x` itself, but :math:`\log x` for log-normal,
        log-uniform and positive heavy-tailed inputs, and :math:`\operatorname{asinh}` for other heavy tails.

    Notes
    -----
    With :math:`t` the transformed input, centred and scaled, :math:`\phi_0 = 1` and

    .. math:: \beta_{k+1} \phi_{k+1} = (t - \alpha_k) \phi_k - \beta_k \phi_{k-1},
              \qquad \mathbb{E}[\phi_j(X) \phi_k(X)] = \delta_{jk}.

    The coefficients come from Stieltjes' procedure, with an adaptive quadrature. Outside the
    support the polynomials are extrapolated; where a logarithm is undefined, a ``ValueError`` is raised.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> otslra.PolynomialBasis(ot.LogNormal(), 5)
    PolynomialBasis(LogNormal, degree 5 in log x, size 6)
    """

    _from_family = False

    def __init__(self, marginal: Any, degree: int, transform: str | None = None) -> None:
        degree = as_integer(degree, "degree", 0, MAXIMUM_DEGREE)
        if transform is not None:
            transform = as_choice(transform, "transform", KINDS)
        if isinstance(marginal, _FAMILIES):
            marginal, self._from_family = marginal.getMeasure(), True
        measure = as_distribution(marginal, "marginal", 1)
        variable = choose_transform(measure, transform)
        recurrence, mixing = _orthonormalise(measure, variable, degree)
        self._hold(measure, variable, np.empty(0), recurrence[None], mixing)

    def _hierarchy(self) -> tuple[None, FloatArray]:
        return None, np.arange(float(self.getSize()))

    def _describe(self) -> str:
        return f"degree {self._degree}{self._in_variable()}"

    def _truncated(self, size: int) -> PolynomialBasis:
        if size >= self.getSize():
            return self
        basis = object.__new__(PolynomialBasis)
        mixing = None if self._mixing is None else self._mixing[:size, :size]
        basis._hold(self._measure, self._variable, self._breaks, self._recurrences[:, :size], mixing)
        return basis

    def _adapted(self, measure: ot.Distribution) -> Basis:
        return PolynomialBasis(measure, self._degree) if self._from_family else self


def polynomial_basis(marginal: Any, degree: int, transform: str | None = None) -> PolynomialBasis:
    """The polynomials up to ``degree``, or up to the highest degree that the law allows."""
    return PolynomialBasis(marginal, degree, transform)


def polynomials_in(measure: ot.Distribution, variable: Transform, degree: int) -> PolynomialBasis:
    """The same in any variable."""
    basis = object.__new__(PolynomialBasis)
    recurrence, mixing = _orthonormalise(measure, variable, degree)
    basis._hold(measure, variable, np.empty(0), recurrence[None], mixing)
    return basis


def _orthonormalise(
    measure: ot.Distribution, variable: Transform, degree: int
) -> tuple[FloatArray, FloatArray | None]:
    key = (class_name(measure), "tame" if variable.reach else variable.kind)
    if key in UNIFORM or degree == 0:
        return legendre(degree), None
    if key in NORMAL:
        return hermite(degree), None
    if (key[0], variable.kind) in NORMAL and variable.unbounded == choose_transform(measure):
        return _tame_hermite(round(variable.reach, 12), degree), None
    return _by_quadrature(measure, variable, degree)


@lru_cache(maxsize=32)
def _tame_hermite(reach: float, degree: int) -> FloatArray:
    return _by_quadrature(ot.Distribution(ot.Normal()), Transform("identity", 0.0, 1.0, reach=reach), degree)[
        0
    ]


def _by_quadrature(
    measure: ot.Distribution, variable: Transform, degree: int
) -> tuple[FloatArray, FloatArray | None]:
    t, w = discretise(measure, variable, degree, np.empty(0))
    recurrence, _ = stieltjes(t, w, degree)
    recurrence[0, 2] = 1.0
    size = reliable_size(evaluate(t, recurrence), t, w)
    if size < min(degree + 1, len(t)) and measure.isDiscrete():
        products, mixing = newton(t, w, degree)
        with np.errstate(all="ignore"):
            larger = reliable_size(mixing @ evaluate(t, products), t, w)
        if larger > size:
            return products[:larger], mixing[:larger, :larger]
    return recurrence[:size], None
