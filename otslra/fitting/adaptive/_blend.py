"""The rule that weighs the candidate models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses
from otslra.fitting._points import Points
from otslra.fitting.adaptive._candidate import DENSE_RUNS, Candidate
from otslra.fitting.adaptive._kernel_candidate import KernelCandidate
from otslra.fitting.adaptive._scales import Latent

_SHUFFLES = 8
_LIKELY = 1e-4  # the weight of a probe at which an output must keep its sign


class Judge:
    """Estimates each candidate's mean square error on the output: its risk.

    ``probes`` are weighted points of the inputs' distribution.
    """

    def __init__(self, probes: Points, weights: FloatArray) -> None:
        self.probes, self.weights = probes, weights
        self._risks: dict[Candidate, float] = {}

    @cached_property
    def _corners(self) -> Points:
        """The likely probes with their columns shuffled many times, so that some points lie in corners."""
        likely = np.tile(np.flatnonzero(self.weights > 0.9 * self.weights.max()), _SHUFFLES)
        rows = np.random.default_rng(0).permuted(np.tile(likely[:, None], self.probes.x.shape[1]), axis=0)
        return Points(*(np.take_along_axis(each, rows, 0) for each in (self.probes.x, self.probes.u)))

    def risk(self, candidate: Candidate) -> float:
        if candidate not in self._risks:
            latent, sample = candidate.latent, candidate.mean(self.probes[self.weights > _LIKELY])
            risk = max(self._expected(candidate), _tuning.FLOOR * self._seen(candidate))
            risk *= _handicap(latent, np.append(_left_out(candidate), sample))
            self._risks[candidate] = float(np.clip(np.nan_to_num(risk, nan=1e300), 1e-300, 1e300))
        return self._risks[candidate]

    def _expected(self, candidate: Candidate) -> float:
        """The geometric mean of the squared errors that a candidate expects, and that its evidence implies.

        It expects one at the probes, which sees the gaps and tails that no run has reached, and one at the
        runs, were each left out. The evidence sees how well it has really predicted each run from the others.
        """
        latent, at_runs = candidate.latent, np.mean(candidate.misses.variances)
        expected = latent.gain * np.sqrt(at_runs * (self.weights @ candidate.variance(self.probes)))
        implied, share = latent.jacobian * np.exp(-2 * candidate.evidence - 1), _tuning.EVIDENCE_SHARE
        return float(expected ** (1 - share) * implied**share * np.exp(candidate.optimism))

    def _seen(self, candidate: Candidate) -> float:
        """Its squared leave-one-out error, which grows with its own variance if that is above the runs'.

        A candidate can be sure of itself and wild between the runs, as when most outputs are 0.
        """
        latent, weights = candidate.latent, candidate.data.at_most(DENSE_RUNS).weights
        growth = np.var(latent.outputs(candidate.mean(self._corners))) / np.var(latent.outputs(latent.y))
        return float(
            latent.gain * np.average(candidate.misses.errors**2, weights=weights) * np.fmax(growth, 1.0)
        )

    def guess(self, candidate: KernelCandidate, latent: Latent) -> float:
        """The risk of the same kernel on another scale, before it is tuned again."""
        process, known, y = (
            candidate.process,
            candidate.latent,
            latent.on(candidate.data).at_most(DENSE_RUNS).y,
        )
        variance = y @ process.runs.solve(y) / (len(y) * process.variance)
        share = _tuning.EVIDENCE_SHARE
        slopes = (latent.gain / known.gain) ** (1 - share) * (latent.jacobian / known.jacobian) ** share
        handicap = _handicap(latent, y - process.runs.left_out(y, process.data.clusters)[0])
        risk = self._expected(candidate) * variance * slopes * handicap
        return float(np.nan_to_num(risk, nan=np.inf))

    def blend(self, candidates: Sequence[Candidate]) -> Blend:
        """The weighted mean of the candidates that share the scale of the best one."""
        best = min(candidates, key=self.risk)
        rivals = [each for each in candidates if each.latent.position == best.latent.position]
        weights = (self.risk(best) / np.array([self.risk(each) for each in rivals])) ** _tuning.SHARPNESS
        weights[weights < _tuning.SMALLEST_WEIGHT] = 0.0
        return Blend([(float(w / weights.sum()), each) for w, each in zip(weights, rivals, strict=True) if w])


def _left_out(candidate: Candidate) -> FloatArray:
    """Each run's prediction from the others."""
    return candidate.data.at_most(DENSE_RUNS).y - candidate.misses.errors


def _handicap(latent: Latent, predicted: FloatArray) -> float:
    """A candidate that lets a positive output go negative, or the reverse, must be far better."""
    outputs = latent.outputs(latent.y)
    sign, rounding = np.sign(outputs.mean()), 1e-9 * np.ptp(outputs)
    loses_it = np.min(sign * latent.outputs(predicted)) < -rounding <= np.min(sign * outputs)
    return _tuning.POSITIVITY if loses_it else 1.0


@dataclass(frozen=True)
class Blend:
    """Weighted candidates on one scale. Their errors differ, so their mean often beats the best."""

    members: list[tuple[float, Candidate]]

    @property
    def latent(self) -> Latent:
        return self.members[0][1].latent

    @property
    def misses(self) -> Misses:
        """Those of leave-one-out."""
        return Misses(*sum(weight * np.array(each.misses) for weight, each in self.members))  # type: ignore

    def jumps(self, k: int) -> list[float]:
        return sorted({place for _, each in self.members for place in each.jumps(k)})

    def mean(self, points: Points) -> FloatArray:
        return np.sum([weight * each.mean(points) for weight, each in self.members], axis=0)

    def variance(self, points: Points) -> FloatArray:
        return np.sum([weight * each.variance(points) for weight, each in self.members], axis=0)
