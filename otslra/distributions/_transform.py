"""The variable t(x) in which functions are polynomials: of order 1, and with moments of every order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otslra._utils._formulas import number
from otslra._utils._types import FloatArray
from otslra.distributions._structure import class_name, concrete, on_points, quantiles, support

KINDS = ("identity", "log", "asinh")
_NEGLIGIBLE = 1e-15  # a probability that no simulation reaches


@dataclass(frozen=True)
class Transform:
    """``(x - centre) / scale``, its asinh, or ``log((x - origin) / centre) / scale``.

    With a ``reach``, that value s becomes ``s / sqrt(1 + (s / reach)^2)``. It is then bounded, and so are its
    polynomials, however far the input goes.
    """

    kind: str
    centre: float
    scale: float
    origin: float = 0.0
    reach: float = 0.0

    @property
    def unbounded(self) -> Transform:
        """The same variable with no reach."""
        return replace(self, reach=0.0)

    def bounded(self, s: FloatArray) -> FloatArray:
        """From the unbounded variable to this one."""
        if not self.reach:
            return s
        s = np.clip(s, -1e100, 1e100)
        return s / np.sqrt(1 + (s / self.reach) ** 2)

    def _released(self, t: FloatArray) -> FloatArray:
        """From this variable to the unbounded one."""
        return t / np.sqrt(np.maximum(1 - (t / self.reach) ** 2, 1e-16)) if self.reach else t

    def __call__(self, x: FloatArray) -> FloatArray:
        if self.reach:
            return self.bounded(self.unbounded(x))
        if self.kind == "log":
            if (x <= self.origin).any():
                row = int(np.argmax(x <= self.origin))
                raise ValueError(
                    f"row {row} has the value {x[row]:g} for an input whose basis is in {self.describe()}, "
                    f"which needs x > {self.origin:g}. Check the order and the units of the columns."
                )
            return np.log((x - self.origin) / self.centre) / self.scale
        t = (x - self.centre) / self.scale
        return np.arcsinh(t) if self.kind == "asinh" else t

    def extended(self, x: FloatArray) -> FloatArray:
        """The same, but minus infinity where a logarithm is undefined."""
        if self.kind != "log":
            return self(x)
        with np.errstate(divide="ignore"):
            return self.bounded(np.log(np.maximum(x - self.origin, 0.0) / self.centre) / self.scale)

    def inverse(self, t: FloatArray) -> FloatArray:
        t = self._released(t)
        if self.kind == "log":
            return self.origin + self.centre * np.exp(self.scale * t)
        return self.centre + self.scale * (np.sinh(t) if self.kind == "asinh" else t)

    def stretch(self, t: FloatArray) -> FloatArray:
        """dx/dt, for a variable with no reach."""
        if self.kind == "log":
            return self.scale * self.centre * np.exp(self.scale * t)
        return self.scale * (np.cosh(t) if self.kind == "asinh" else np.ones_like(t))

    def derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """dt/dx and d2t/dx2."""
        s = self.unbounded(x)
        slope = 1 / self.stretch(s)
        bend = np.tanh(s) if self.kind == "asinh" else self.scale if self.kind == "log" else 0.0
        if not self.reach:
            return slope, -bend * slope * slope
        squeeze = 1 / (1 + (s / self.reach) ** 2)
        return slope * squeeze**1.5, -(bend + 3 * s * squeeze / self.reach**2) * slope * slope * squeeze**1.5

    def formula(self, x: str) -> str:
        if self.reach:
            s = self.unbounded.formula(x)
            return f"({s}) / sqrt(1 + (({s}) / {number(self.reach)})^2)"
        centre, scale = number(self.centre), number(self.scale)
        if self.kind == "log":
            return f"log(({x} - {number(self.origin)}) / {centre}) / {scale}"
        t = f"({x} - {centre}) / {scale}"
        return f"sgn({t}) * asinh(abs({t}))" if self.kind == "asinh" else t  # ExprTk's cancels for t < 0

    def describe(self) -> str:
        if self.reach:
            return f"a bounded function of {self.unbounded.describe()}"
        if self.kind == "log" and self.origin:
            return f"log(x {'-' if self.origin > 0 else '+'} {abs(self.origin):g})"
        return "x" if self.kind == "identity" else f"{self.kind} x"


def choose_transform(marginal: ot.Distribution, kind: str | None = None) -> Transform:
    """The transform of the given kind, or of the kind that suits the marginal's tails, scaled to it."""
    name = class_name(marginal)
    if name == "Uniform" and kind in (None, "identity"):
        low, high = marginal.getParameter()
        return Transform("identity", (low + high) / 2, (high - low) / 2)
    if name == "Normal" and kind in (None, "identity"):
        return Transform("identity", marginal.getMean()[0], marginal.getStandardDeviation()[0])
    if name == "LogNormal" and kind in (None, "log"):
        own = concrete(marginal)
        return Transform("log", float(np.exp(own.getMuLog())), own.getSigmaLog(), own.getGamma())
    if name == "LogUniform" and kind in (None, "log"):
        low, high = marginal.getParameter()
        return Transform("log", float(np.exp((low + high) / 2)), (high - low) / 2)

    low, high = support(marginal)
    first, lower, median, upper, last = quantiles(marginal, [0.01, 0.25, 0.5, 0.75, 0.99]).tolist()
    spread = (last - first) / 4 or marginal.getStandardDeviation()[0] or 1.0
    if kind is None:
        kind = "identity"
        if _has_heavy_tail(marginal, median, spread):
            # A density that vanishes only like a power lets users put points at 0, where log x fails.
            flat = low == 0 and marginal.computeCDF(1e-9 * median) < 1e-60
            kind = "log" if low > 0 or flat else "asinh"
    if kind == "identity":
        return Transform(kind, median, spread)
    if kind == "asinh":
        return Transform(kind, median, 2 * (upper - lower) or spread)
    if not (low > 0 or (low == 0 and marginal.isContinuous()) or _avoids_zero(marginal)) or first <= 0:
        raise ValueError(f"transform 'log' needs a positive input, but this {name} marginal reaches 0.")
    return Transform(kind, median, float(np.log(last / first)) / 4 or 1.0)


def _avoids_zero(marginal: ot.Distribution) -> bool:
    if class_name(marginal) == "Normal":  # OpenTURNS rounds its far tail to 0
        return bool(marginal.getMean()[0] > 8 * marginal.getStandardDeviation()[0])
    return bool(marginal.computeCDF(0.0) < _NEGLIGIBLE)


def _has_heavy_tail(marginal: ot.Distribution, median: float, spread: float) -> bool:
    """Whether the density is still there where every exponential tail has underflowed."""
    low, high = support(marginal)
    if marginal.isDiscrete() or (np.isfinite(low) and np.isfinite(high)):
        return False
    name = class_name(marginal)
    # These two cut their density at their numerical range, so ask the distributions inside them.
    if name == "Mixture":
        parts = concrete(marginal).getDistributionCollection()
        light = ("Normal", "KernelMixture")  # smoothing a large sample gives a thousand of these
        return any(
            class_name(part) not in light and choose_transform(part).kind != "identity" for part in parts
        )
    asked = concrete(marginal).getDistribution() if name == "TruncatedDistribution" else marginal
    far = median + 4e3 * spread * np.array([-1.0, 1.0])[np.isinf([low, high])]
    return bool((on_points(asked.computePDF, far) * spread > 1e-300).any())
