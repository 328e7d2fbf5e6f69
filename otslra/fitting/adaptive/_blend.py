"""The rule that weighs the candidate models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses
from otslra.fitting._data import Data
from otslra.fitting._observations import row_keys
from otslra.fitting._points import Points
from otslra.fitting.adaptive._candidate import Candidate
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
        self._expectations: dict[Candidate, float] = {}
        self._likely = probes[weights > _LIKELY]
        self._outputs: dict[Candidate, FloatArray] = {}  # at the corners

    @cached_property
    def _corners(self) -> Points:
        """The likely probes with their columns shuffled many times, so that some points lie in corners."""
        likely = np.tile(np.flatnonzero(self.weights > 0.9 * self.weights.max()), _SHUFFLES)
        rows = np.random.default_rng(0).permuted(np.tile(likely[:, None], self.probes.x.shape[1]), axis=0)
        return Points(*(np.take_along_axis(each, rows, 0) for each in (self.probes.x, self.probes.u)))

    def risk(self, candidate: Candidate) -> float:
        if candidate not in self._risks:
            latent, sample = candidate.latent, candidate.sketch(self._likely)
            risk = max(self._expected(candidate), _tuning.FLOOR * self._seen(candidate))
            risk *= _handicap(latent, np.append(_left_out(candidate), sample))
            self._risks[candidate] = float(np.clip(np.nan_to_num(risk, nan=1e300), 1e-300, 1e300))
        return self._risks[candidate]

    def variance(self, candidate: Candidate) -> float:
        """That of a new run about the candidate, on average over the probes."""
        return float(self.weights @ candidate.variance(self.probes))

    def _expected(self, candidate: Candidate) -> float:
        """The geometric mean of the squared errors that a candidate expects, and that its evidence implies.

        It expects one at the probes, which sees the gaps and tails that no run has reached, and one at the
        runs, were each left out. The evidence sees how well it has really predicted each run from the others.
        """
        if candidate in self._expectations:
            return self._expectations[candidate]
        latent, at_runs = candidate.latent, np.mean(candidate.misses.variances)
        expected = latent.gain * np.sqrt(at_runs * self.variance(candidate))
        implied, share = latent.jacobian * np.exp(-2 * candidate.evidence - 1), _tuning.EVIDENCE_SHARE
        self._expectations[candidate] = expected ** (1 - share) * implied**share * np.exp(candidate.optimism)
        return self._expectations[candidate]

    def _seen(self, candidate: Candidate) -> float:
        """Its squared leave-one-out error, which grows with its own variance if that is above the runs'.

        A candidate can be sure of itself and wild between the runs, as when most outputs are 0.
        """
        latent, part = candidate.latent, candidate.data.dense
        weights = part.weights[part.runs]
        self._outputs[candidate] = latent.outputs(candidate.sketch(self._corners))
        growth = np.var(self._outputs[candidate]) / np.var(latent.outputs(latent.y))
        return float(
            latent.gain * np.average(candidate.misses.errors**2, weights=weights) * np.fmax(growth, 1.0)
        )

    def guess(self, candidate: KernelCandidate, latent: Latent) -> float:
        """The risk of the same kernel on another scale, before it is tuned again."""
        process, known, part = candidate.process, candidate.latent, latent.on(candidate.data).dense
        y = part.observed(part.y)
        variance = y @ process.runs.solve(y) / (process.y @ process.runs.solve(process.y))
        share = _tuning.EVIDENCE_SHARE
        slopes = (latent.gain / known.gain) ** (1 - share) * (latent.jacobian / known.jacobian) ** share
        handicap = _handicap(latent, (y - process.runs.left_out(y, process.data.clusters)[0])[part.runs])
        risk = self._expected(candidate) * variance * slopes * handicap
        return float(np.nan_to_num(risk, nan=np.inf))

    def blend(self, candidates: Sequence[Candidate]) -> Blend:
        """The weighted mean of the candidates that share the scale of the best one."""
        best = min(candidates, key=self.risk)
        rivals = [each for each in candidates if each.latent.position == best.latent.position]
        if len(best.data.y) <= _tuning.FEW_RUNS:  # too few to check a product, which can be wild in a corner
            rivals = [each for each in rivals if each is best or not each.has_products]
        # Each candidate that is kept solves for all the rows again, in every fold.
        if best.data.shifted is not None and best.data.has_many_rows:
            rivals = [best]
        weights = weights_of([self._beside(best, each) for each in rivals], len(best.data.y))
        if best.data.has_many_rows:
            weights[weights < _tuning.SMALLEST_COSTLY_WEIGHT * weights.max()] = 0.0
            weights /= weights.sum()
        return Blend([(float(w), each) for w, each in zip(weights, rivals, strict=True) if w])

    def _beside(self, best: Candidate, rival: Candidate) -> float:
        """A rival's risk, given that its error is at least its distance to the best, less the best's."""
        distance = np.sqrt(np.mean((self._outputs[rival] - self._outputs[best]) ** 2))
        excess = max(float(np.nan_to_num(distance, nan=1e100)) - _tuning.UNSURE * self.risk(best) ** 0.5, 0.0)
        return self.risk(rival) + min(excess, 1e100) ** 2 * (rival is not best)

    def mean_risk(self, blend: Blend) -> float:
        """The geometric mean of its members' risks. The least of them is partly luck."""
        return float(np.exp(sum(weight * np.log(self.risk(each)) for weight, each in blend.members)))


def weights_of(risks: Sequence[float], runs: int) -> FloatArray:
    """Weights that add up to 1. With few runs risks are unsure, and the weights more even."""
    sharpness = min(_tuning.SHARPNESS * np.sqrt(runs), _tuning.SHARPEST)
    weights = (min(risks) / np.array(risks)) ** sharpness
    weights[weights < _tuning.SMALLEST_WEIGHT] = 0.0
    return weights / weights.sum()


def _left_out(candidate: Candidate) -> FloatArray:
    """Each run's prediction from the others."""
    part = candidate.data.dense
    return part.y[part.runs] - candidate.misses.errors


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
    def data(self) -> Data:
        return self.members[0][1].data

    @property
    def lead(self) -> Candidate:
        return max(self.members, key=lambda member: member[0])[1]

    @property
    def noise(self) -> float:
        return sum(weight * each.noise for weight, each in self.members)

    @property
    def left_out(self) -> float:
        """The mean square leave-one-out error, in the output's own units."""
        part = self.data.dense
        return float(self.latent.gain * np.average(self.misses.errors**2, weights=part.weights[part.runs]))

    @property
    def missed(self) -> float:
        """The same with no weights, and measured on the outputs themselves."""
        y = self.data.dense.y[self.data.dense.runs]
        return float(np.mean((self.latent.outputs(y) - self.latent.outputs(y - self.misses.errors)) ** 2))

    @property
    def misses(self) -> Misses:
        """Those of leave-one-out."""
        return Misses(*sum(weight * np.array(each.misses) for weight, each in self.members))  # type: ignore

    def errors_of_all(self) -> FloatArray:
        """The leave-one-out error of every run, raised by as much as tuning has lowered it."""
        return np.sum(
            [weight * np.exp(each.optimism / 2) * each.left_out() for weight, each in self.members], 0
        )

    def jumps(self, k: int) -> list[float]:
        return sorted({place for _, each in self.members for place in each.jumps(k)})

    def mean(self, points: Points) -> FloatArray:
        return np.sum([weight * each.mean(points) for weight, each in self.members], axis=0)

    def unseen(self, points: Points) -> FloatArray:
        """The same, but the point of a run is predicted from the other runs."""
        part = self.data.dense
        keys, left_out = row_keys(part.points.x[part.runs]).tolist(), part.y[part.runs] - self.misses.errors
        known, means = dict(zip(keys, left_out, strict=True)), self.mean(points)
        return np.array([known.get(*each) for each in zip(row_keys(points.x).tolist(), means, strict=True)])

    def variance(self, points: Points) -> FloatArray:
        return np.sum([weight * each.variance(points) for weight, each in self.members], axis=0)
