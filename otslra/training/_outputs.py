"""Turns the outputs into the scalar functions to fit: each one rescaled, or their principal components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.fitting._observations import Observations

_ROUNDING = 4 * np.finfo(float).eps  # an output whose relative range is below this is constant
_HUGE_OFFSET = 1e3  # in standard deviations. A smaller mean stays in: removing it would raise the rank.
_NEGLIGIBLE = 1e-11  # relative size of a principal component that is only rounding
_BLIP = 1e-4  # how far an output moves in any other run, over how far it does in that of a blip
_FARTHEST = 2.0  # a held-out run's standardised output, over the largest among all the runs

# The share of the variance that principal components may leave out. Up to _AFFORDABLE times as many
# outputs as components, separate fits cost little more, so almost no loss is accepted.
_AFFORDABLE, _SMALL_LOSS, _LARGE_LOSS = 3, 1e-8, 0.2


@dataclass(frozen=True)
class Outputs:
    """The outputs at the distinct runs, with their weighted moments."""

    y: FloatArray
    means: FloatArray
    deviations: FloatArray  # 0 for a constant output

    @property
    def varying(self) -> BoolArray:
        return self.deviations > 0

    @property
    def offsets(self) -> FloatArray:
        """What to take off each output before it is fitted alone."""
        return np.where(np.abs(self.means) / _HUGE_OFFSET >= self.deviations, self.means, 0.0)


def measure(y: FloatArray, weights: FloatArray) -> Outputs:
    """Find the means and standard deviations, without overflow or cancellation."""
    magnitudes = power_of_two(np.abs(y).max(axis=0))
    shifted = y / magnitudes - y[0] / magnitudes
    shares = weights / weights.sum()
    centre = shares @ shifted
    deviations = np.sqrt(shares @ (shifted - centre) ** 2)
    deviations[np.ptp(shifted, axis=0) <= _ROUNDING] = 0.0
    return Outputs(y, y[0] + magnitudes * centre, magnitudes * deviations)


def power_of_two(values: FloatArray) -> FloatArray:
    """A scale within a factor 2 of each value, by which division is exact."""
    return np.ldexp(0.5, np.frexp(values)[1])


@dataclass(frozen=True)
class PrincipalComponents:
    """The outputs, centred and of unit variance, as ``scores @ directions`` and a rest."""

    means: FloatArray
    deviations: FloatArray  # 0 for a constant output, which the arrays below leave out
    standard: FloatArray  # (runs, varying outputs)
    directions: FloatArray  # (components, varying outputs), orthonormal rows
    shares: FloatArray  # the runs' weights, summing to 1

    @cached_property
    def scores(self) -> FloatArray:
        """(runs, components)."""
        return self.standard @ self.directions.T

    def project(self, observations: Observations) -> Observations:
        """The observations of the scores, from those of the outputs."""
        varying = np.flatnonzero(self.deviations > 0)
        standard = observations.output(varying).rescaled(self.means[varying], self.deviations[varying])
        return replace(standard.mixed(self.directions.T), y=self.scores)

    def mixing(self, count: int) -> FloatArray:
        """From the first ``count`` scores to all the outputs, less their means."""
        mixing = np.zeros((len(self.means), count))
        mixing[self.deviations > 0] = self.directions[:count].T
        return mixing * self.deviations[:, None]

    def refitted(self, outputs: Outputs, training: IntArray) -> PrincipalComponents:
        """As many components, found from the ``training`` runs alone. They give scores to every run."""
        seen, count = (
            _without_blips(measure(outputs.y[training], self.shares[training])),
            len(self.directions),
        )
        standard = _standardised(outputs.y, seen)
        # An output may be flat but for one held-out run, whose scores would then be millions of deviations.
        bound = _FARTHEST * np.abs(self.standard).max()
        kept, standard = standard[training], np.clip(standard, -bound, bound)
        standard[training] = kept
        directions = np.zeros((count, standard.shape[1]))
        if standard.size:
            weighted = np.sqrt(self.shares[training])[:, None] * standard[training]
            values, found = _leading_directions(weighted, count)
            found = found[values > _NEGLIGIBLE * values[0]]
            directions[: len(found)] = found
        return PrincipalComponents(seen.means, seen.deviations, standard, directions, self.shares)

    def truncation(self, count: int) -> FloatArray:
        """Each varying output's relative error when ``count`` components are kept and known exactly."""
        return self._norms(self.standard - self.scores[:, :count] @ self.directions[:count])

    def misfit(self, misses: FloatArray) -> FloatArray:
        """Each varying output's relative error from these errors in the leading scores."""
        return self._norms(misses @ self.directions[: misses.shape[1]])

    def _norms(self, residuals: FloatArray) -> FloatArray:
        return np.sqrt(self.shares @ residuals**2)


def principal_components(outputs: Outputs, weights: FloatArray, maximum: int) -> PrincipalComponents | None:
    """At most ``maximum`` components, or None if the outputs are better fitted one by one."""
    outputs = _without_blips(outputs)
    size = int(outputs.varying.sum())
    if not 0 < maximum < size:
        return None
    standard, shares = _standardised(outputs.y, outputs), weights / weights.sum()
    values, directions = _leading_directions(np.sqrt(shares)[:, None] * standard, maximum)
    # As many components as runs would hold any outputs at all: only fewer are evidence of correlation.
    loss = 1 - np.sum(values[: max(len(weights) // 3, 1)] ** 2) / size
    if loss > (_SMALL_LOSS if size <= _AFFORDABLE * maximum else _LARGE_LOSS):
        return None
    directions = directions[values > _NEGLIGIBLE * values[0]]
    return PrincipalComponents(outputs.means, outputs.deviations, standard, directions, shares)


def _without_blips(outputs: Outputs) -> Outputs:
    """An output that moves in one run alone counts as constant, or every component would get its spike."""
    if len(outputs.y) < 4:
        return outputs
    second, largest = np.partition(np.abs(outputs.y - np.median(outputs.y, axis=0)), -2, axis=0)[-2:]
    return replace(outputs, deviations=np.where(second < _BLIP * largest, 0.0, outputs.deviations))


def _standardised(y: FloatArray, by: Outputs) -> FloatArray:
    return (y[:, by.varying] - by.means[by.varying]) / by.deviations[by.varying]


def _leading_directions(matrix: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The leading singular values and right vectors, by subspace iteration: linear in both sizes."""
    start = np.random.default_rng(0).standard_normal((matrix.shape[1], 2 * count + 10))
    span = np.linalg.qr(matrix @ start)[0]
    for _ in range(2):
        span = np.linalg.qr(matrix @ np.linalg.qr(matrix.T @ span)[0])[0]
    _, values, directions = np.linalg.svd(span.T @ matrix, full_matrices=False)
    values, directions = values[:count], directions[:count]
    signs = np.sign(directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)])
    return values, signs[:, None] * directions
