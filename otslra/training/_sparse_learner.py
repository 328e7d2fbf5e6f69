"""The default algorithm, as the driver's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.bases._product import ProductBasis
from otslra.fitting._calibration import Misses
from otslra.fitting._data import Data
from otslra.fitting._folds import relative_error
from otslra.fitting._observations import Observations
from otslra.fitting._points import Points
from otslra.fitting.adaptive._blend import Blend, Judge
from otslra.fitting.adaptive._candidate import DENSE_RUNS
from otslra.fitting.adaptive._finish import finish, restored
from otslra.fitting.adaptive._fit import Fit, Options, Outcome, Plan
from otslra.fitting.adaptive._sparse_candidate import SparseCandidate
from otslra.model._component import Component
from otslra.model._process import Prior, box_of
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import Scale
from otslra.training._catalogue import Catalogue
from otslra.training._error_model import Uncalibrated, calibrated
from otslra.training._expression import expressed, on_one_basis
from otslra.training._learner import Learnt
from otslra.training._runs import Runs


@dataclass(frozen=True)
class Full:
    """The fit on all the runs."""

    basis: ProductBasis
    scale: Scale
    tensor: CanonicalTensor
    sequence: list[CanonicalTensor]  # the sparse models of each rank
    reason: str
    plan: Plan
    history: list[float]  # estimated errors along that sequence, for when the folds leave it out
    error: Uncalibrated


@dataclass(frozen=True)
class Fold:
    """A fit's predictions of the runs that it did not see."""

    sparse: dict[int, FloatArray]  # those of its sparse models, by rank
    predictions: FloatArray
    misses: Misses

    def at_rank(self, rank: int) -> FloatArray:
        return self.sparse[max((each for each in self.sparse if each <= rank), default=min(self.sparse))]


class SparseLearner:
    """A fold takes the candidates that got weight on all the runs, and fits every number of theirs anew."""

    guided = True

    def __init__(
        self, runs: Runs, use_remainder: bool, scale: Scale | None, inferred: bool, level: float | None = None
    ) -> None:
        self._runs, self._use_remainder, self._scale, self._level = runs, use_remainder, scale, level
        self._catalogue = Catalogue(runs, inferred)
        self.in_user_units = level is not None or (scale is not None and not scale.is_identity)

    def fit(
        self,
        observations: Observations,
        training: IntArray,
        held_out: IntArray,
        stop: Stop,
        guide: Plan | None = None,
    ) -> Any:
        catalogue, seen = self._catalogue, observations.take(training)
        if len(held_out) and np.ptp(seen.y) <= 1e-14 * np.abs(seen.y).max():
            flat = np.full(len(held_out), seen.y[0])
            return Fold({0: flat}, flat, Misses(np.empty(0), np.empty(0)))
        weights = seen.weights / seen.weights.mean()
        data = Data(
            catalogue.points, training, seen.y, weights, stop, is_fold=guide is not None, together=seen.groups
        )
        options = Options(
            polynomials=catalogue.polynomials,
            bounded=catalogue.bounded,
            levels=[each.levels for each in catalogue.coordinates],
            confirmed=catalogue.confirmed,
            maximum_rank=self._runs.maximum_rank,
            use_kernels=self._use_remainder,
            confined=self._runs.basis is not None,
            scale=self._scale,
            level=self._level,
        )
        judge = Judge(catalogue.probes, catalogue.probe_weights)
        with np.errstate(all="ignore"):  # a trial that overflows loses by its evidence or its risk
            fit = Fit(data, options, judge)
            if guide is None:
                return self._full(fit.explore(), judge)
            return _fold(fit.follow(guide), catalogue.points[held_out], observations.y[held_out])

    def _full(self, outcome: Outcome, judge: Judge) -> Full:
        (blend, sparse, exact), runs = outcome, self._runs
        frames = [space.frame for space in sparse.data.spaces if space.frame]
        alone = len(blend.members) == 1 and blend.members[0][1] is sparse
        own = len(frames) == len(sparse.data.spaces) and alone
        own = own and (not self._use_remainder or (exact and sparse.holds_at(self._catalogue.outside)))
        finished = finish(blend, judge, frames if own or runs.basis is not None else self._catalogue.splines)
        bases, groups = [frame.label for frame in finished.frames], self._catalogue.basis._groups
        path = sparse.written_path(finished.frames) if sparse.latent.position == blend.latent.position else []
        path = [restored(each, sparse.latent) for each in path if each.rank]
        basis, (tensor, *sequence) = expressed(bases, groups, [finished.tensor, *path], runs.basis is None)
        part = sparse.data.at_most(DENSE_RUNS)
        error = Uncalibrated(
            basis=ProductBasis(bases, groups),
            x=part.points.x,
            weights=part.weights,
            box=box_of(runs.x),
            priors=tuple(Prior(weight, each.covariance, each.noise) for weight, each in finished.members),
            own=blend.misses,
            unit=blend.latent.spread,
            lost=finished.lost,
            found_breaks=runs.basis is None,
            confirmed=np.inf if exact else float(self._catalogue.confirmed.min()),
        )
        history = [] if any(each is sparse for _, each in blend.members) or not path else sparse.own_errors()
        return Full(
            basis, blend.latent.scale, tensor, sequence, sparse.path.reason, Plan.of(blend), history, error
        )

    def guide(self, full: Full) -> Plan:
        return full.plan

    def combine(
        self, observations: Observations, full: Full, folds: Sequence[tuple[IntArray, Fold]]
    ) -> Learnt:
        held_out, history, misses = None, [], None
        if folds:
            order = np.argsort(np.concatenate([rows for rows, _ in folds]))
            held_out = np.concatenate([fold.predictions for _, fold in folds])[order]
            history = full.history or [
                relative_error(
                    observations.y,
                    np.concatenate([fold.at_rank(each.rank) for _, fold in folds])[order],
                    self._runs.weights,
                )
                for each in full.sequence
            ]
            misses = Misses.joined([fold.misses for _, fold in folds])
        posterior = calibrated(full.error, misses if misses and len(misses.errors) else None)
        path = tuple(full.sequence), np.array(history), full.reason
        return Learnt(Component(full.basis, full.tensor, *path, full.scale, posterior), held_out)

    def aligned(self, components: Sequence[Component]) -> list[Component]:
        return on_one_basis(components, self._catalogue)


def _fold(blend: Blend, points: Points, y: FloatArray) -> Fold:
    z, latent = blend.mean(points), blend.latent
    # An output beyond the bound of this fold's scale has no value on it: its miss is that of the bound's run.
    observed = (latent.scale.to_latent(y) - latent.centre) / latent.spread
    observed = np.where(np.isfinite(observed), observed, np.where(z < 0, latent.y.min(), latent.y.max()))
    sparse = [each for _, each in blend.members if isinstance(each, SparseCandidate)]
    path = sparse[0].along_path(points) if sparse else {}
    return Fold(path, latent.outputs(z), Misses(observed - z, blend.variance(points)))
