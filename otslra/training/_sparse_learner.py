"""The default algorithm, as the driver's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.arguments._finding import Finding
from otslra.fitting._calibration import Misses
from otslra.fitting._data import thinned
from otslra.fitting._folds import relative_error
from otslra.fitting._observations import Observations
from otslra.fitting.adaptive._sparse_candidate import SparseCandidate
from otslra.model._component import Component
from otslra.tensor._scale import Scale
from otslra.training._catalogue import Catalogue
from otslra.training._cheap_models import Help, helped
from otslra.training._error_model import Uncalibrated, calibrated
from otslra.training._expression import on_one_basis
from otslra.training._extra_fits import Explored, Recipe, explored
from otslra.training._fitter import Fitter
from otslra.training._learner import Learnt
from otslra.training._rows import each_row
from otslra.training._runs import Runs

_NO_MISSES = Misses(np.empty(0), np.empty(0))


class LeftOut(NamedTuple):
    """The outputs, and each one's prediction from all the other runs."""

    y: FloatArray
    predictions: FloatArray
    misses: Misses  # whose variances are NaN at the runs that the posterior is not conditioned on

    def fold(self, rows: IntArray) -> Fold:
        known = rows[np.isfinite(self.misses.variances[rows])]
        return Fold({}, self.predictions[rows], Misses(*(each[known] for each in self.misses)))


class Guide(NamedTuple):
    recipe: Recipe
    help: Help | None  # of the cheap models, if they are used
    left_out: LeftOut | None  # if it can stand for the folds


@dataclass(frozen=True)
class Full:
    """The fit on all the runs."""

    component: Component  # with no posterior yet
    error: Uncalibrated
    guide: Guide
    warnings: tuple[Finding, ...]
    notes: tuple[str, ...]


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
        self._fitter = Fitter(Catalogue(runs, inferred), use_remainder, scale, level)
        self.in_user_units = level is not None or (scale is not None and not scale.is_identity)

    def fit(
        self,
        observations: Observations,
        training: IntArray,
        held_out: IntArray,
        stop: Stop,
        guide: Guide | None = None,
    ) -> Any:
        with np.errstate(all="ignore"):  # a trial that overflows loses by its evidence or its risk
            if guide is None:
                return self._full(observations.take(training), stop)
            return self._fold(observations, training, held_out, stop, guide)

    def _full(self, observations: Observations, stop: Stop) -> Full:
        found = explored(self._fitter, observations, stop)
        better, notes = None, found.notes
        if observations.cheap and not found.outcome.exact:
            better, said = helped(self._fitter, observations, found.outcome, stop)
            notes += said
        component, error = better[:2] if better else self._fitter.finished(found.outcome, found.noise)
        if not better and observations.noise is not None and observations.noise.any():
            error = replace(error, known_noise=np.average(observations.counts, weights=observations.noise))
        left_out = None if better or stop() else _left_out(observations, found)
        guide = Guide(found.recipe, better and better.help, left_out)
        return Full(component, error, guide, found.warnings, notes)

    def _fold(
        self, observations: Observations, training: IntArray, held_out: IntArray, stop: Stop, guide: Guide
    ) -> Fold:
        # The folds of a field have outputs of their own.
        if guide.left_out and np.array_equal(guide.left_out.y, observations.y):
            return guide.left_out.fold(held_out)
        fitter, seen = self._fitter, observations.y[training]
        if np.ptp(seen) <= 1e-14 * np.abs(seen).max():
            flat = np.full(len(held_out), seen[0])
            return Fold({0: flat}, flat, _NO_MISSES)
        blend, points = (
            guide.recipe.follow(fitter, observations, training, stop),
            fitter.catalogue.points[held_out],
        )
        if guide.help:
            relation = guide.help.relation(fitter, observations, training, stop)
            return Fold(
                {}, guide.help.mixed(relation, blend, points, guide.help.unseen[:, held_out]), _NO_MISSES
            )
        z, variances, unseen = blend.mean(points), blend.variance(points), observations.take(held_out)
        if guide.recipe.unseen is not None:
            variances += blend.noise * (guide.recipe.unseen[held_out] - 1)
        run, y, _ = each_row(unseen)
        sparse = [each for _, each in blend.members if isinstance(each, SparseCandidate)]
        misses = Misses(blend.latent.standardised(y) - z[run], variances[run])
        return Fold(sparse[0].along_path(points) if sparse else {}, blend.latent.outputs(z), misses)

    def guide(self, full: Full) -> Guide:
        return full.guide

    def combine(
        self, observations: Observations, full: Full, folds: Sequence[tuple[IntArray, Fold]]
    ) -> Learnt:
        component, held_out, misses = full.component, None, _NO_MISSES
        if folds:
            order = np.argsort(np.concatenate([rows for rows, _ in folds]))
            held_out = np.concatenate([fold.predictions for _, fold in folds])[order]
            misses = Misses.joined([fold.misses for _, fold in folds])
            if full.guide.help or (full.guide.recipe.plan.anew and not full.guide.left_out):
                run, y, _ = each_row(observations)
                misses = _on_scale(y, held_out[run], component.scale, full.error)
            if full.guide.help:
                misses = misses._replace(errors=np.hypot(misses.errors, full.guide.help.hidden))
                held_out = held_out - full.guide.help.gaps  # a fold stops at the relation
            if not len(component.error_history):
                ranks = (each.rank for each in component.sequence)
                paths = (np.concatenate([fold.at_rank(rank) for _, fold in folds])[order] for rank in ranks)
                history = [relative_error(observations.y, each, observations.weights) for each in paths]
                component = replace(component, error_history=np.array(history))
        process = calibrated(full.error, misses if len(misses.errors) else None)
        return Learnt(replace(component, posterior=process), held_out, full.warnings, full.notes)

    def aligned(self, components: Sequence[Component]) -> list[Component]:
        return on_one_basis(components, self._fitter.catalogue)


def _left_out(observations: Observations, found: Explored) -> LeftOut | None:
    blend, data = found.outcome.blend, found.outcome.blend.data
    if found.noise or not found.outcome.needs_no_folds:
        return None
    errors, variances = blend.errors_of_all(), np.full(len(data.y), np.nan)
    variances[thinned(len(data.y), len(data.dense.y))] = blend.misses.variances
    return LeftOut(observations.y, blend.latent.outputs(data.y - errors), Misses(errors, variances))


def _on_scale(y: FloatArray, predictions: FloatArray, scale: Scale, error: Uncalibrated) -> Misses:
    """The folds' misses, beside the full fit's own variances: for folds whose error model is another."""
    slopes = np.abs(scale.slope(scale.to_latent(y)))
    exact, first_order = scale.to_latent(y) - scale.to_latent(predictions), (y - predictions) / slopes
    errors = np.nan_to_num(np.where(np.isfinite(exact), exact, first_order)) / error.unit
    return Misses(errors, np.resize(error.own.variances, len(errors)))
