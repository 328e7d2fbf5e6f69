"""The default algorithm, as the driver's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.bases._product import ProductBasis
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses, calibrate, doubt_of
from otslra.fitting._data import Data, thinned
from otslra.fitting._folds import relative_error
from otslra.fitting.adaptive._blend import Blend
from otslra.fitting.adaptive._compression import compressed
from otslra.fitting.adaptive._fit import Fit, Options, Plan
from otslra.fitting.adaptive._members import sparse_risk
from otslra.model._component import Component
from otslra.model._process import Posterior, Prior, box_of
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import Scale
from otslra.training._catalogue import Catalogue
from otslra.training._expression import expressed, on_one_basis
from otslra.training._frames import Label
from otslra.training._runs import Runs

_LEVELS_POWER = 4.0  # the order at which a smooth function's error of interpolation falls


@dataclass(frozen=True)
class Full:
    """The fit on all the runs."""

    labels: list[Label]  # the frames that the tensors and the priors are on
    scale: Scale
    tensor: CanonicalTensor
    sparse: list[CanonicalTensor]  # the greedy path
    reason: str
    plan: Plan
    history: list[float]  # estimated errors along the path, for when the folds leave it out
    priors: tuple[Prior, ...]
    own: Misses  # of the standardised output
    lost: float  # the variance of that output that compression has lost
    unit: float  # that output's


@dataclass(frozen=True)
class Fold:
    """A fit's predictions of the runs that it did not see."""

    sparse: dict[int, FloatArray]  # along the greedy path, by rank
    predictions: FloatArray
    misses: Misses

    def at_rank(self, rank: int) -> FloatArray:
        return self.sparse[max((each for each in self.sparse if each <= rank), default=min(self.sparse))]


class SparseLearner:
    """A fold takes the kinds of model that won on all the runs, and fits every number of theirs anew."""

    guided = True

    def __init__(self, runs: Runs, use_remainder: bool, scale: Scale | None, inferred: bool) -> None:
        self._runs, self._use_remainder, self._scale = runs, use_remainder, scale
        self._catalogue = Catalogue(runs, inferred)
        self.in_user_units = scale is not None and not scale.is_identity

    def fit(
        self, y: FloatArray, training: IntArray, held_out: IntArray, stop: Stop, guide: Plan | None = None
    ) -> Any:
        catalogue, weights = self._catalogue, self._runs.weights[training]
        if len(held_out) and np.ptp(y[training]) <= 1e-14 * np.abs(y[training]).max():
            flat = np.full(len(held_out), y[training[0]])
            return Fold({0: flat}, flat, Misses(np.empty(0), np.empty(0)))
        weights, is_fold = weights / weights.mean(), guide is not None
        data = Data(catalogue.plain.spaces, training, y[training], weights, stop, is_fold=is_fold)
        menus = catalogue.plain, catalogue.tame, catalogue.confirmed
        probes = catalogue.probe_weights, catalogue.tails_probed
        with np.errstate(all="ignore"):  # a trial that overflows loses by its evidence or its risk
            fit = Fit(
                data, Options(*menus, *probes, self._runs.maximum_rank, self._use_remainder, self._scale)
            )
            return _full(*fit.explore()) if guide is None else _fold(fit.follow(guide), y, held_out)

    def guide(self, full: Full) -> Plan:
        return full.plan

    def combine(
        self, y: FloatArray, full: Full, folds: Sequence[tuple[IntArray, Fold]]
    ) -> tuple[Component, FloatArray | None]:
        sequence = [tensor for tensor in full.sparse if tensor.rank > 0]
        held_out, history, misses = None, [], None
        if folds:
            order = np.argsort(np.concatenate([rows for rows, _ in folds]))
            held_out = np.concatenate([fold.predictions for _, fold in folds])[order]
            history = full.history or [
                relative_error(
                    y, np.concatenate([f.at_rank(each.rank) for _, f in folds])[order], self._runs.weights
                )
                for each in sequence
            ]
            misses = Misses.joined([fold.misses for _, fold in folds])
        runs, groups = self._runs, self._catalogue.basis._groups
        calibration = calibrate(full.own, misses if misses and len(misses.errors) else None, _tuning.NO_FOLDS)
        error = np.sqrt(calibration.inflation * np.mean(full.own.variances))
        if full.plan.tame:  # a fit can be exact at a few levels and know nothing of the next
            error = max(error, (self._catalogue.confirmed.min() + 1) ** -_LEVELS_POWER)
        rows, frames = (
            thinned(len(y), len(full.own.errors)),
            ProductBasis([basis for basis, _ in full.labels], groups),
        )
        conditions = frames, runs.x[rows], runs.weights[rows], box_of(runs.x)
        posterior = Posterior(
            *conditions, full.priors, calibration, doubt_of(error), full.unit, runs.basis is None, full.lost
        )
        basis, (final, *sequence) = expressed(
            full.labels, groups, [full.tensor, *sequence], runs.basis is None
        )
        component = Component(
            basis, final, tuple(sequence), np.array(history), full.reason, full.scale, posterior
        )
        return component, held_out

    def aligned(self, components: Sequence[Component]) -> list[Component]:
        return on_one_basis(components)


def _full(blend: Blend, plan: Plan) -> Full:
    assert blend.path is not None
    labels, history = [frame.label for frame in blend.data.frames], []
    if not any(member.sparse for _, member in blend.weighted):
        history = [
            float(np.sqrt(sparse_risk(model, blend.data))) for model in blend.path.models if model.rank
        ]
    priors = tuple(Prior(w, member.posterior.covariance, member.noise) for w, member in blend.weighted)
    tensor, lost = compressed(blend)
    tensors = tensor, blend.sparse_tensors()
    return Full(
        labels,
        blend.latent.scale,
        *tensors,
        blend.path.reason,
        plan,
        history,
        priors,
        blend.misses,
        lost,
        blend.latent.spread,
    )


def _fold(blend: Blend, y: FloatArray, rows: IntArray) -> Fold:
    values, latent = [frame.values[:, rows] for frame in blend.data.frames], blend.latent
    z, scale = blend.tensor()(values), latent.scale
    # An output beyond the bound of this fold's scale has no value on it: its miss is that of the bound's run.
    observed = scale.to_latent(y[rows])
    seen = latent.centre + latent.spread * latent.y
    observed = np.where(np.isfinite(observed), observed, np.where(z < seen.mean(), seen.min(), seen.max()))
    misses = Misses((observed - z) / latent.spread, blend.variance(values))
    sparse = {tensor.rank: scale.to_output(tensor(values)) for tensor in blend.sparse_tensors()}
    return Fold(sparse, scale.to_output(z), misses)
