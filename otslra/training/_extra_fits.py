"""Fits that improve on that of the values alone: with a noise that varies, and with gradients."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.arguments._finding import Finding
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting._observations import Observations
from otslra.fitting.adaptive._blend import Blend
from otslra.fitting.adaptive._fit import Outcome, Plan
from otslra.fitting.adaptive._noise import NoiseShape, relative_variances, varying_noise
from otslra.fitting.adaptive._scales import Latent
from otslra.tensor._scale import IDENTITY
from otslra.training._fitter import Fitter
from otslra.training._gradient_warnings import (
    contradiction,
    has_few_levels,
    hidden_by_grid,
    is_only_exact_on_a_grid,
    no_help,
    verdict_on,
)
from otslra.training._rows import gradient_rows, value_rows

_NONE = np.empty(0, np.int64)


class Recipe(NamedTuple):
    """How a fold repeats the fit on all the runs."""

    plan: Plan
    variances: FloatArray | None  # of each run's noise, relative to the mean, if it was learned
    unseen: FloatArray | None  # the same for a held-out run
    differentiated: IntArray  # the inputs whose derivatives are used

    def follow(self, fitter: Fitter, observations: Observations, training: IntArray, stop: Stop) -> Blend:
        seen, variances = observations.take(training), self.variances
        data = value_rows(seen, fitter.catalogue, stop, None if variances is None else variances[training])
        if len(self.differentiated):
            fitter = _for_derivatives(fitter, self.differentiated)
            data = gradient_rows(data, seen, fitter.catalogue, self.differentiated)
        return fitter.fit(replace(data, is_fold=not self.plan.anew)).follow(self.plan)


class Explored(NamedTuple):
    outcome: Outcome
    recipe: Recipe
    noise: NoiseShape | None
    warnings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()


def explored(fitter: Fitter, observations: Observations, stop: Stop) -> Explored:
    """The best fit to the costly runs."""
    data, noise, variances = value_rows(observations, fitter.catalogue, stop), None, None
    if data.noise is not None:  # a known variance belongs to the output as it is
        fitter = replace(fitter, scale=fitter.scale or IDENTITY)
    outcome = fitter.fit(data).explore()
    points, unseen = fitter.catalogue.points, None
    if observations.noise is not None and data.noise is not None:
        unseen = relative_variances(observations.noise)
        single = np.log(relative_variances(observations.noise * observations.counts))
        noise = (
            NoiseShape(Data(points, single, np.ones(len(single))), fitter.levels)
            if np.ptp(single) > 1e-6
            else None
        )
    elif fitter.use_remainder and not stop():
        first = Latent.of(fitter.scale or IDENTITY, data.y, data.weights)
        if varying := varying_noise(data, outcome, first, fitter.levels):
            weighed = value_rows(observations, fitter.catalogue, stop, varying.shape(points))
            trial = fitter.fit(weighed).explore(varying.latent)
            # A model with no noise can look noisy where it is hard, and must not be smoothed there.
            if trial.blend.missed < _tuning.NOISE_LOSS * outcome.blend.missed:
                data, outcome, noise = weighed, trial, varying.shape
                variances, unseen = noise(points), noise(points, unseen=True)
    found = Explored(outcome, Recipe(Plan.of(outcome.blend), variances, unseen, _NONE), noise)
    return (
        found
        if observations.gradients is None or stop()
        else _differentiated(fitter, observations, data, found)
    )


def _for_derivatives(fitter: Fitter, inputs: IntArray) -> Fitter:
    """The same with the higher degrees that these inputs' derivatives fix, if the runs have few levels."""
    runs = fitter.catalogue.runs
    if runs.basis is not None or not has_few_levels(runs.x[:, inputs]):
        return fitter
    return fitter.on(replace(runs, differentiated=tuple(inputs.tolist())))


def _differentiated(fitter: Fitter, observations: Observations, values: Data, plain: Explored) -> Explored:
    """The fit with the derivatives that agree with the values, if it is better for them."""
    assert observations.gradients is not None
    if not len(given := np.flatnonzero(np.isfinite(observations.gradients).any(axis=0))):
        return plain
    whole, like = gradient_rows(values, observations, fitter.catalogue, given), plain.outcome.blend.latent
    verdict = verdict_on(whole, values, observations, fitter, like)
    is_safe = fitter.scale or plain.noise or (like.scale.kind == "log" and not like.scale.origin)

    def fitted(inputs: IntArray, most: float) -> Explored | None:
        """The fit with these inputs' derivatives, if its risk is at ``most`` this."""
        if not (len(inputs) and most) or values.stop():
            return None
        data = whole if inputs is given else gradient_rows(values, observations, fitter.catalogue, inputs)
        latent = like if is_safe else Latent.of(IDENTITY, data.y, data.weights)
        fit = _for_derivatives(fitter, inputs).fit(data)
        outcome = fit.explore(latent if plain.noise or data.is_costly else None)
        if values.stop() or outcome.risk > most:
            return None
        recipe = plain.recipe._replace(plan=Plan.of(outcome.blend), differentiated=inputs)
        note = f"Derivatives that the fit uses: {len(data.y) - len(values.y)}."
        return Explored(outcome, recipe, plain.noise, notes=(note,))

    risk, wrong, names = plain.outcome.risk, verdict.wrong, fitter.catalogue.runs.names
    if len(wrong):
        # The check rests on a kriging, which may be too poor to judge. A far better fit overrules it.
        proof = _tuning.GRADIENT_PROOF * risk
        if not (whole.is_costly or verdict.swapped or verdict.faint) and (found := fitted(given, proof)):
            return found
        found = None if verdict.faint else fitted(np.setdiff1d(given, wrong), proof)
        return (found or plain)._replace(warnings=(contradiction(verdict, names, not found),))
    if plain.outcome.exact:
        if not is_only_exact_on_a_grid(whole, plain.outcome.blend):
            return plain._replace(notes=("The values alone give an exact fit, so it uses no derivative.",))
        # Left-out runs of a grid are too easy to predict for a risk to tell: the new fit must be exact too.
        return fitted(given, np.finfo(float).tiny) or plain._replace(warnings=(hidden_by_grid(),))
    found = None if verdict.faint else fitted(given, _tuning.GRADIENT_GAIN * risk)
    return found or plain._replace(warnings=() if values.stop() else (no_help(verdict),))
