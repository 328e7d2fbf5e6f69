"""What the runs cannot show of a model, whatever its outputs: no fold sees these errors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._finding import Finding
from otslra.arguments._messages import counted, listing
from otslra.arguments._tables import Columns
from otslra.diagnostics._cells import aliased_effects, empty_cells
from otslra.diagnostics._gatherings import leaning
from otslra.distributions._draws import repeatable_sample
from otslra.distributions._regions import CHANCE, SMALLEST, Region, emptiest_region
from otslra.distributions._rows import chain_correlations, effective_size, find_groups, leading_rows
from otslra.distributions._structure import independent_blocks, marginals

_REFERENCE = 2048  # points that stand for the distribution: probabilities to about 0.01
_FEW_LEVELS = 7  # as many fix a polynomial of degree 6, and can miss a bump or a wave altogether
_NEXT = "Add runs that fill the space: result.computeNextPoints(size) proposes some."
_UNSEEN = "which the cross-validation error does not measure"


@dataclass(frozen=True)
class Design:
    """The runs' inputs beside the distribution that the statistics are about."""

    x: FloatArray
    weights: FloatArray
    distribution: ot.Distribution
    columns: Columns
    inferred: bool

    def blind_spots(self, regions: bool = True) -> list[Finding]:
        """One warning for each. A design of few levels leaves gaps, which are not listed again."""
        reference = repeatable_sample(self.distribution, _REFERENCE)
        groups = find_groups(self.x)
        continuous = np.array([not each.isDiscrete() for each in marginals(self.distribution)])
        discrete = np.flatnonzero(~continuous).tolist()
        found = list(self._chain(groups) if self.inferred else ()) or list(
            self._never_varied_together(reference)
        )
        found = found or list(self._few_levels(reference))
        found = found or list(self._levels_never_run(reference, discrete))
        alone = [block[0] for block in independent_blocks(self.distribution) if len(block) == 1]
        found += aliased_effects(self.x, alone, self.columns.names)
        if regions and not found:
            found += empty_cells(self.x, reference, discrete, self.columns)
        if regions and not found:
            groups = groups if continuous.any() else np.arange(len(self.x))
            points, weights = self.x[leading_rows(groups)], np.bincount(groups, self.weights).astype(float)
            if region := emptiest_region(points, reference, continuous, weights):
                found.append(self._lacking(region, len(points)))
        return found

    def _chain(self, groups: IntArray) -> Iterator[Finding]:
        correlations = chain_correlations(self.x, groups)
        if correlations.any():
            k, worth = int(np.argmax(correlations)), counted(effective_size(self.x), "independent draw")
            yield Finding(
                "chain",
                "The rows are not a random sample: each lies near the one before, as in a Markov chain or an "
                f"optimiser's history (autocorrelation {correlations[k]:.2f} in {self.columns.names[k]}). "
                f"The {len(self.x)} rows are worth about {worth}, so the distribution inferred from them may "
                "be far off, and the moments and indices with it.",
                "Give the inputs' distribution, or take the rows far apart in a longer chain.",
            )

    def _never_varied_together(self, reference: FloatArray) -> Iterator[Finding]:
        size, dimension = self.x.shape
        counts = [np.unique(column, return_counts=True) for column in self.x.T]
        nominal = np.array([values[np.argmax(times)] for values, times in counts])
        moved, due = (self.x != nominal).astype(np.float32), (reference != nominal).astype(np.float32)
        apart = np.triu(moved.T @ moved == 0, 1) & np.outer(*[moved.any(axis=0)] * 2)
        if not apart.any():
            return
        strict = moved.sum(axis=1).max() == 1
        if self.inferred:  # that distribution may have learned the pattern, a true one for indicators
            pairs = np.argwhere(apart & strict & any(len(values) > 2 for values, _ in counts))
        elif strict and np.mean(due.sum(axis=1) < 2) ** size < CHANCE:
            pairs = np.argwhere(apart)
        else:
            together = (due.T @ due).astype(float) / len(due)
            pairs = np.argwhere(apart & ((1 - together) ** size * dimension**2 < CHANCE))
        if len(pairs):
            names = self.columns.names
            yield Finding(
                "one_at_a_time",
                "The runs vary the inputs one at a time: no run moves both "
                f"{listing((f'{names[i]} and {names[j]}' for i, j in pairs), 3)} from their nominal values. "
                "Their interactions cannot be seen, so moments and indices may be far off.",
                _NEXT,
            )

    def _few_levels(self, reference: FloatArray) -> Iterator[Finding]:
        coarse = []
        for k, column in enumerate(self.x.T):
            levels = np.unique(column)
            if len(levels) <= min(_FEW_LEVELS, len(column) // 2):
                drawn = reference[:, k]
                if len(np.unique(drawn)) > 2 * _FEW_LEVELS and np.isin(drawn, levels).mean() < 0.25:
                    coarse.append(f"{self.columns.names[k]} ({counted(len(levels), 'level')})")
        if coarse:
            yield Finding(
                "few_levels",
                f"The runs lie on a grid with few levels of {listing(coarse, 5)}. What the model does "
                "between levels cannot be seen, so moments and indices rest on an interpolation, "
                f"{_UNSEEN}.",
                _NEXT,
            )

    def _levels_never_run(self, reference: FloatArray, discrete: list[int]) -> Iterator[Finding]:
        """Levels with no order say nothing of each other, nor does a lone one. Others count if unlikely."""
        missing = []
        for k in discrete:
            levels, counts = np.unique(reference[:, k], return_counts=True)
            shares = counts / len(reference)
            unlikely = (1 - shares) ** len(self.x) * len(levels) * len(discrete) < CHANCE
            unrelated = k in self.columns.categorical or not np.ptp(self.x[:, k])
            counts_as_gap = (unlikely & (shares >= SMALLEST / 2)) | unrelated
            absent = counts_as_gap & ~np.isin(levels, self.x[:, k])
            missing += [
                f"{self.columns.equality(k, level)} (probability {share:.2g})"
                for level, share in zip(levels[absent], shares[absent], strict=True)
            ]
        if missing:
            yield Finding(
                "level_without_run",
                f"There is no run with {listing(missing, 5)}. The metamodel is a guess there, {_UNSEEN}, and "
                "moments and indices include that guess.",
                "Add runs at each such level.",
            )

    def _lacking(self, region: Region, size: int) -> Finding:
        source = "the distribution that was inferred" if self.inferred else "their distribution"
        held = "has no run" if region.runs == 0 else f"has only {region.runs} of the {size} runs"
        remedy = (
            "Give the inputs' distribution, or add runs there."
            if self.inferred
            else "Add runs there (result.computeNextPoints proposes some), or check the units and the "
            "distribution's parameters."
        )
        return Finding(
            "region_without_run",
            f"The runs do not look drawn from {source}: about {region.probability:.0%} of the probability "
            f"{held}, where {self._where(region)}. Moments and indices rest on an extrapolation, "
            f"{_UNSEEN}.",
            remedy,
        )

    def _where(self, region: Region) -> str:
        names = [self.columns.names[k] for k in region.inputs]
        if region.kind == "box":
            sides = zip(region.inputs, region.values, strict=True)
            return " and ".join(self.columns.between(k, *bounds) for k, bounds in sides)
        if region.kind == "disc":
            return " and ".join(
                f"{name} is near {at:.3g}" for name, at in zip(names, region.values, strict=True)
            )
        if region.kind == "outside":
            ends = zip("<>", region.values[0], strict=True)
            return " or ".join(f"{names[0]} {side} {end:.4g}" for side, end in ends if np.isfinite(end))
        return leaning(names, region.values) + (", or the reverse" if region.kind == "slant" else "")
