"""Fits every output with a learner, and cross-validates it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otslra._utils._jobs import Outcome, run_tasks
from otslra._utils._progress import Monitor
from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._finding import Finding
from otslra.fitting._observations import Observations
from otslra.model._component import Component
from otslra.tensor._canonical import constant_tensor
from otslra.training._learner import Learner, Learnt
from otslra.training._outputs import PrincipalComponents, measure, power_of_two
from otslra.training._runs import Runs

_BATCH = 2  # principal components fitted between two looks at the error; it must not depend on the jobs
_UNPREDICTABLE = 0.9  # cross-validation error of a component that is mostly noise
_PATIENCE = 4  # such components in a row: noise in a few outputs may come before a finer shape
_SMALL_TRUNCATION = 1 / 3  # of the fit's error: it then adds about 5% to an output's error
_NOTABLE_TRUNCATION = 0.01


@dataclass(frozen=True)
class Fitted:
    """The model, as in a ``Record``. ``held_out`` is (distinct runs, outputs)."""

    components: tuple[Component, ...]
    mixing: FloatArray | None
    offsets: FloatArray
    held_out: FloatArray | None
    #: What the learner had to say, each with its output; None for one that concerns them all.
    warnings: tuple[tuple[int | None, Finding], ...] = ()
    notes: tuple[tuple[int | None, str], ...] = ()


@dataclass(frozen=True)
class Driver:
    """Spreads the full fits and the folds' fits over the jobs, and puts their results together."""

    learner: Learner[Any]
    runs: Runs
    folds: list[tuple[IntArray, IntArray]]
    jobs: int | None
    monitor: Monitor

    def fit_each(self, observations: Observations) -> Fitted:
        """One component per output."""
        outputs = measure(observations.y, observations.weights)
        varying, offsets = np.flatnonzero(outputs.varying).tolist(), outputs.offsets
        units = power_of_two(outputs.deviations)
        if self.learner.in_user_units:
            offsets, units = np.zeros_like(offsets), np.ones_like(units)
        self.monitor.expect(len(varying) * (1 + len(self.folds)))
        targets = [
            [observations.output(i).rescaled(offsets[i], units[i])] * (1 + len(self.folds)) for i in varying
        ]
        fits = {i: fit for i, fit in zip(varying, self._fit(targets, units[varying]), strict=True) if fit}
        flat = self._zero("the output is constant") if len(fits) < len(offsets) else None
        components, held_out, validated = [], np.zeros_like(outputs.y), bool(self.folds)
        for i in range(len(offsets)):
            if i in fits:
                component, predicted, *_ = fits[i]
                if predicted is None:
                    validated = False
                else:
                    held_out[:, i] = predicted
            else:
                assert flat is not None
                component, offsets[i] = flat, outputs.means[i]
                if outputs.varying[i]:
                    component = replace(flat, stop_reason="the stop callback ended the fit before it began")
                    validated = False
            components.append(component)
        warnings = tuple((i, each) for i, fit in fits.items() for each in fit.warnings)
        notes = tuple((i, each) for i, fit in fits.items() for each in fit.notes)
        return Fitted(
            tuple(components), None, offsets, held_out + offsets if validated else None, warnings, notes
        )

    def fit_principal(self, observations: Observations, principal: PrincipalComponents) -> Fitted:
        """Fit the leading components, until what they leave out is small beside the error of their fits.

        Each fold finds components of its own, from its training runs alone.
        """
        outputs = measure(observations.y, observations.weights)
        views = [principal.refitted(outputs, training) for training, _ in self.folds]
        scores = [view.project(observations) for view in (principal, *views)]
        units = power_of_two(np.sqrt(principal.shares @ principal.scores**2))
        self.monitor.expect(len(units) * (1 + len(self.folds)))
        fits: list[Learnt] = []
        columns: list[FloatArray] = []  # each run's score as its fold predicts it
        misses: list[FloatArray] = []
        warnings: list[Finding] = []
        for start in range(0, len(units), _BATCH):
            batch = range(start, min(start + _BATCH, len(units)))
            targets = [[each.output(c).rescaled(0.0, units[c]) for each in scores] for c in batch]
            for c, fit in zip(batch, self._fit(targets, units[batch]), strict=True):
                if fit is None:
                    break
                fits.append(fit)
                if fit.held_out is not None:
                    columns.append(fit.held_out)
                    misses.append(self._held_out([each.y[:, c] for each in scores[1:]]) - fit.held_out)
            if self.monitor.stopped or (
                misses and self._enough(principal, *map(np.column_stack, (misses, columns)))
            ):
                break
        else:
            warnings += _truncation(principal, misses)
        if not fits:  # stopped at once: each output gets its mean
            return self.fit_each(observations)
        held_out = None
        if len(columns) == len(fits):
            held_out, predicted = np.empty_like(outputs.y), np.column_stack(columns)
            for view, (_, rows) in zip(views, self.folds, strict=True):
                held_out[rows] = view.means + predicted[rows] @ view.mixing(len(fits)).T
        aligned = tuple(self.learner.aligned([fit.component for fit in fits]))
        # The leading component speaks for the field: the later ones are too faint to judge the data by.
        said = tuple((None, each) for each in (*warnings, *fits[0].warnings))
        notes = tuple((None, each) for each in fits[0].notes)
        return Fitted(aligned, principal.mixing(len(fits)), outputs.means, held_out, said, notes)

    def _held_out(self, values: list[FloatArray]) -> FloatArray:
        """Each run's entry in the array of the fold that holds it out."""
        gathered = np.empty(len(self.runs.x))
        for each, (_, rows) in zip(values, self.folds, strict=True):
            gathered[rows] = each[rows]
        return gathered

    def _fit(self, targets: list[list[Observations]], units: FloatArray) -> list[Learnt | None]:
        """Each target's model, times its unit, or None if the stop came before its turn.

        A target is the observations for the full fit, then those for each fold.
        """
        learner = self.learner
        rows = np.arange(len(self.runs.x), dtype=np.int64)
        # The full fits come first: a stop then costs the error estimate rather than the model.
        tasks = [partial(learner.fit, whole, rows, rows[:0]) for whole, *_ in targets]
        outcomes: list[Outcome | None] = []
        guides: list[Any] = [None] * len(targets)
        if self.learner.guided:
            outcomes, tasks = run_tasks(tasks, self.jobs, self.monitor), []
            guides = [full and self.learner.guide(full.value) for full in outcomes]
        for (_, *parts), guide in zip(targets, guides, strict=True):
            pairs = zip(parts, self.folds, strict=True)
            tasks += [partial(learner.fit, part, *fold, guide=guide) for part, fold in pairs]
        outcomes += run_tasks(tasks, self.jobs, self.monitor)
        fits: list[Learnt | None] = []
        for c, ((whole, *parts), unit, full) in enumerate(zip(targets, units, outcomes, strict=False)):
            if full is None:
                fits.append(None)
                continue
            own = outcomes[len(targets) + c * len(self.folds) :][: len(self.folds)]
            folds = [
                (held, o.value) for (_, held), o in zip(self.folds, own, strict=True) if o and o.complete
            ]
            if not (full.complete and len(folds) == len(self.folds)):
                folds = []
            seen = replace(whole, y=self._held_out([part.y for part in parts])) if folds else whole
            learnt = learner.combine(seen, full.value, folds)
            held_out = None if learnt.held_out is None else unit * learnt.held_out
            fits.append(learnt._replace(component=learnt.component.times(unit), held_out=held_out))
        return fits

    def _zero(self, reason: str) -> Component:
        basis = self.runs.polynomials(0) if self.runs.basis is None else self.runs.basis
        return Component(basis, constant_tensor(0.0, basis._constants), (), np.empty(0), reason)

    def _enough(self, principal: PrincipalComponents, misses: FloatArray, predicted: FloatArray) -> bool:
        count = misses.shape[1]
        latest = slice(max(count - _PATIENCE, 0), count)
        missed, whole = (principal.shares @ each[:, latest] ** 2 for each in (misses, misses + predicted))
        errors = np.sqrt(missed / np.maximum(whole, 1e-300))
        truncation, misfit = principal.truncation(count), principal.misfit(misses)
        # An output that is fitted far better than the others does not hold them all back.
        allowed = _SMALL_TRUNCATION * np.maximum(misfit, np.sqrt(np.mean(misfit**2)))
        return min(errors) > _UNPREDICTABLE or bool(np.all(truncation <= allowed))


def _truncation(principal: PrincipalComponents, misses: list[FloatArray]) -> list[Finding]:
    """A warning if what all the components leave out is larger than the error of their fits."""
    count = principal.scores.shape[1]
    truncation = np.sqrt(np.mean(principal.truncation(count) ** 2))
    misfit = np.sqrt(np.mean(principal.misfit(np.column_stack(misses)) ** 2)) if misses else 0.0
    if truncation <= max(_NOTABLE_TRUNCATION, 2 * misfit):
        return []
    cause = f"The outputs' {count} leading principal components leave a relative error of {truncation:.2g}."
    remedy = (
        "Unless that is noise, raise LowRankAlgorithm-MaximumComponentsNumber in ot.ResourceMap, or set it "
        "to 0 to fit each output alone."
    )
    return [Finding("truncated_field", cause, remedy)]
