"""OpenTURNS' Fourier and Haar families as bases."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._formulas import Formula, number
from otslra._utils._types import FloatArray
from otslra.arguments._values import as_integer
from otslra.bases._basis import MAXIMUM_SIZE, Basis, Derivatives, first_unit
from otslra.distributions._structure import class_name, on_points, quantiles
from otslra.distributions._transform import choose_transform

FAMILIES = {"FourierSeriesFactory": "Fourier", "HaarWaveletFactory": "Haar"}


class FunctionBasis(Basis):
    r"""The first functions of OpenTURNS' Fourier series or Haar wavelets.

    Parameters
    ----------
    family : :class:`openturns.OrthogonalUniVariateFunctionFamily`
        :class:`openturns.FourierSeriesFactory` or :class:`openturns.HaarWaveletFactory`.
    size : int
        The number of functions, at most 2048.

    Notes
    -----
    The functions are those of ``family.build``, except that Haar's keep their last value at the upper end
    of the support, where OpenTURNS' are 0. In a fit on an input of another continuous distribution, they
    are composed with its CDF, which keeps them orthonormal. Outside the support of a uniform input,
    Fourier's functions are periodic and Haar's constant.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> otslra.FunctionBasis(ot.FourierSeriesFactory(), 7)
    FunctionBasis(Uniform, 7 Fourier functions, size 7)
    """

    def __init__(self, family: Any, size: int) -> None:
        inner = family.getImplementation() if hasattr(family, "getImplementation") else family
        name = inner.getClassName() if hasattr(inner, "getClassName") else type(inner).__name__
        if name not in FAMILIES:
            raise TypeError(
                f"family must be ot.FourierSeriesFactory() or ot.HaarWaveletFactory(), not a {name}. "
                "For polynomials, use PolynomialBasis(family, degree)."
            )
        self._hold(
            ot.Distribution(family.getMeasure()), FAMILIES[name], as_integer(size, "size", 1, MAXIMUM_SIZE)
        )

    def _hold(self, measure: ot.Distribution, family: str, size: int) -> None:
        self._measure, self._family, self._constant = measure, family, first_unit(size)
        self._degree = size // 2 if family == "Fourier" else 0
        self._ends = tuple(measure.getParameter()) if class_name(measure) == "Uniform" else None

    def _adapted(self, measure: ot.Distribution) -> Basis:
        if not measure.isContinuous():
            raise ValueError(
                f"basis has {self._family} functions but its input is not continuous: use PolynomialBasis."
            )
        basis = object.__new__(FunctionBasis)
        basis._hold(ot.Distribution(measure), self._family, self.getSize())
        return basis

    def _uniform(self, x: FloatArray) -> FloatArray:
        """The input, made uniform on [0, 1]."""
        if self._ends is None:
            return on_points(self._measure.computeCDF, x[:, 0])
        return (x[:, 0] - self._ends[0]) / (self._ends[1] - self._ends[0])

    def _waves(self, u: FloatArray) -> Any:
        """``sqrt(2) exp(i k angle)`` for each frequency k from 1, by repeated products."""
        turn = np.exp(1j * np.pi * (2 * u - 1))
        return np.sqrt(2) * np.cumprod(np.broadcast_to(turn, (self._degree, len(u))), axis=0)

    def _interleaved(self, waves: Any, first: float) -> FloatArray:
        out = np.full((self.getSize(), waves.shape[1]), first)
        out[1::2], out[2::2] = waves.imag, waves.real[: (len(out) - 1) // 2]
        return out

    def _values(self, x: FloatArray) -> FloatArray:
        u, size = self._uniform(x), self.getSize()
        if self._family == "Fourier":
            return self._interleaved(self._waves(u), 1.0)
        out = np.zeros((size, len(u)))
        out[0] = 1.0
        for level in range((size - 1).bit_length()):
            half = np.clip(np.floor(u * 2 ** (level + 1)), 0, 2 ** (level + 1) - 1).astype(np.int64)
            points = np.flatnonzero(2**level + half // 2 < size)
            out[2**level + half[points] // 2, points] = 2 ** (level / 2) * (1 - 2 * (half[points] % 2))
        return out

    def _derivatives(self, x: FloatArray) -> Derivatives:
        values = self._values(x)
        first, second = np.zeros_like(values), np.zeros_like(values)
        if self._family == "Fourier":
            if self._ends is None:
                slope, bend = (
                    on_points(f, x[:, 0]) for f in (self._measure.computePDF, self._measure.computeDDF)
                )
            else:
                slope, bend = np.full(len(x), 1 / (self._ends[1] - self._ends[0])), np.zeros(len(x))
            waves, rates = self._waves(self._uniform(x)), 2j * np.pi * np.arange(1, self._degree + 1)[:, None]
            first = self._interleaved(waves * rates * slope, 0.0)
            second = self._interleaved(waves * rates * (rates * slope**2 + bend), 0.0)
        return values, first[None], second[None, None]

    def _hierarchy(self) -> tuple[None, FloatArray]:
        indices = range(self.getSize())
        levels = [(j + 1) // 2 if self._family == "Fourier" else j.bit_length() for j in indices]
        return None, np.array(levels, dtype=float)

    def _describe(self) -> str:
        return f"{self.getSize()} {self._family} functions"

    def _knots(self) -> FloatArray:
        count = 2 ** self.getSize().bit_length()
        return quantiles(self._measure, np.arange(1, count) / count)

    def _state(self) -> dict[str, Any]:
        return {"class": "FunctionBasis", "family": self._family, "size": self.getSize()}

    def _formula(self, variables: list[str], prefix: str) -> Formula:
        x, u, size = variables[0], f"{prefix}u", self.getSize()
        statements, expressions = [], ["1.0"]
        if self._family == "Fourier":
            statements.append(f"var {u} := {number(np.pi)} * (2 * ({self._cdf_formula(x)}) - 1);")
            expressions += [
                f"sqrt(2) * {'sin' if j % 2 else 'cos'}({(j + 1) // 2} * {u})" for j in range(1, size)
            ]
        else:
            count = 2 ** (size - 1).bit_length()
            if self._ends is None:
                above = [f"({x} >= {number(q)})" for q in quantiles(self._measure, np.arange(count) / count)]
            else:
                statements.append(f"var {u} := {self._cdf_formula(x)};")
                above = [f"({u} >= {number(k / count)})" for k in range(count)]
            above = ["1", *above[1:], "0"]
            for j in range(1, size):
                cells = 2 ** (j.bit_length() - 1)
                low, middle, high = (above[(2 * (j - cells) + k) * count // (2 * cells)] for k in range(3))
                expressions.append(f"{number(cells**0.5)} * ({low} - 2 * {middle} + {high})")
        names = [f"{prefix}f{j}" for j in range(size)]
        return statements + [f"var {n} := {e};" for n, e in zip(names, expressions, strict=True)], names

    def _cdf_formula(self, x: str) -> str:
        if self._ends is not None:
            return f"({x} - {number(self._ends[0])}) / {number(self._ends[1] - self._ends[0])}"
        if (name := class_name(self._measure)) in ("Normal", "LogNormal"):
            return f"0.5 * erfc(-({choose_transform(self._measure).formula(x)}) / sqrt(2))"
        raise ValueError(
            f"Fourier functions of a {name} input have no formula, since they need its CDF. "
            "Use getMetaModel(), or fit on a PolynomialBasis."
        )
