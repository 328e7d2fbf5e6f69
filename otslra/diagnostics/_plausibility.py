"""Checks that the distribution could have produced the inputs.

A design need not be a random sample: grids, points on the bounds and designs that favour the tails all
pass. What is refused is what no design gives: wrong units, swapped columns, the wrong distribution.
"""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.arguments._messages import listing, rows_named
from otslra.distributions._structure import support
from otslra.distributions._support import onto_support

_CHANCE = 1e-9  # a random sample raises a false alarm less often than this
_FAR_TAIL, _FAR_SHARE = 1e-12, 0.25  # no design puts that share of its weight in such a tail
_SLIVER = 0.05  # the probability between the extreme runs that is an error
_EXAMINED = 500  # rows on which a distribution function is evaluated
_REMEDY = "Check the units, the order of the columns and the distribution's parameters."
_OVERRIDE = " If the design is meant so, set LowRankAlgorithm-CheckDistribution to False in ot.ResourceMap."


class _Column:
    """One input's values, seen through a marginal."""

    def __init__(self, values: FloatArray, weights: FloatArray, marginal: ot.Distribution):
        self.given, self.marginal = values, marginal
        self.values, self.outside = onto_support(values, marginal)
        step = -(-len(values) // _EXAMINED)
        order = np.argsort(self.values)
        order = np.append(order[:-1:step], order[-1])
        self._sorted, self._shares = self.values[order], weights[order] / weights[order].sum()
        points = ot.Sample(self._sorted[:, None])
        self._below = self._up_to = np.ravel(marginal.computeCDF(points))  # P(X < x) and P(X <= x)
        if marginal.isDiscrete():
            self._below = self._up_to - np.ravel(marginal.computePDF(points))
        self.covered = float(self._up_to[-1] - self._below[0])

    @property
    def extent(self) -> str:
        return f"its values run from {self.given.min():.6g} to {self.given.max():.6g}"

    @property
    def distance(self) -> float:
        """Kolmogorov's distance, times the square root of the effective size."""
        cumulated = np.cumsum(self._shares)
        gap = max(np.max(cumulated - self._up_to), np.max(self._below - cumulated + self._shares))
        return float(gap / np.sqrt(self._shares @ self._shares))

    @property
    def fits(self) -> bool:
        """Whether the values pass for a random sample of the marginal."""
        return not self.outside.any() and self.distance < 2.0

    def covers_at_most(self, probability: float) -> bool:
        size = len(self._sorted)
        return self.covered <= probability and size * max(self.covered, 0.0) ** (size - 1) < _CHANCE

    def strays(self) -> BoolArray:
        """The values far beyond the range that holds all but a rounding error of the probability."""
        interval = self.marginal.getRange()
        low, high = interval.getLowerBound()[0], interval.getUpperBound()[0]
        return np.abs(self.values - (low + high) / 2) > (high - low) + 1e-9 * abs(high)

    def in_far_tails(self) -> bool:
        far = np.minimum(self._up_to, 1 - self._below) < _FAR_TAIL
        if self._shares[far].sum() <= _FAR_SHARE:
            return False
        for bound in support(self.marginal):  # a run on a bound is a choice of design
            far &= np.abs(self._sorted - bound) > 1e-4 * np.ptp(self._sorted)
        return bool(self._shares[far].sum() > _FAR_SHARE)


def _complaint(column: _Column, rows: IntArray, strict: bool) -> str | None:
    """Why the marginal cannot have produced the column, if it cannot."""
    if column.outside.any():
        low, high = support(column.marginal)
        where = f"outside the support [{low:.6g}, {high:.6g}]"
        if column.marginal.isDiscrete():
            where = "outside the support, on none of the possible values,"
        return (
            f"lies {where} of its distribution in {rows_named(rows[column.outside])}, "
            f"with values such as {column.given[column.outside][0]:.9g}. {_REMEDY}"
        )
    if not strict:
        return None
    if column.in_far_tails():
        problem = "lies far in the tails of its distribution"
    elif column.strays().any():
        problem = f"lies far in the tails of its distribution in {rows_named(rows[column.strays()])}"
    elif column.covers_at_most(_SLIVER):
        if np.ptp(column.values) == 0:
            return (
                f"is {column.given[0]:.6g} in every run, though its distribution varies, so its effect "
                f"cannot be learned. Vary it, or give it the marginal ot.Dirac({column.given[0]:.6g})."
            ) + _OVERRIDE
        problem = f"covers only {column.covered:.1%} of its distribution"
    else:
        return None
    low, high = (column.marginal.computeQuantile(level)[0] for level in (0.005, 0.995))
    return (
        f"{problem}: {column.extent}, where 99% should be between {low:.6g} and {high:.6g}. {_REMEDY}"
    ) + _OVERRIDE


def _find_swap(columns: list[_Column], suspects: list[int], weights: FloatArray) -> tuple[int, int] | None:
    """Two columns that each pass for a random sample of the other's marginal, and not of their own."""
    for i in suspects[:3]:
        for j, other in enumerate(columns):
            if (
                j != i
                and not other.fits
                and _Column(columns[i].given, weights, other.marginal).fits
                and _Column(other.given, weights, columns[i].marginal).fits
            ):
                return i, j
    return None


def check_inputs(
    x: FloatArray,
    weights: FloatArray,
    rows: IntArray,
    marginals: Sequence[ot.Distribution],
    names: Sequence[str],
    strict: bool,
) -> FloatArray:
    """The points, with those that rounding put just off the support moved onto it.

    ``rows`` numbers them as the user does. Without ``strict`` only the support is checked.
    """
    columns = [_Column(x[:, k], weights, marginal) for k, marginal in enumerate(marginals)]
    complaints = {k: text for k, column in enumerate(columns) if (text := _complaint(column, rows, strict))}
    unlikely = np.sqrt(np.log(2 / _CHANCE) / 2)
    suspects = list(complaints) or [k for k, c in enumerate(columns) if strict and c.distance > unlikely]
    if swap := _find_swap(columns, suspects, weights):
        i, j = sorted(swap)
        raise ValueError(
            f"inputSample's columns {i} ({names[i]}) and {j} ({names[j]}) look swapped: each matches the "
            "other's distribution and not its own. Put the columns in the order of the marginals."
        )
    if complaints:
        k, *others = complaints
        also = f" The same goes for {listing(names[j] for j in others)}." if others else ""
        raise ValueError(f"inputSample's column {k} ({names[k]}) {complaints[k]}{also}")
    return np.column_stack([column.values for column in columns])
