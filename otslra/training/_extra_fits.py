"""Fits that improve on that of the values alone: with a noise that varies, and with gradients."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.arguments._finding import Finding
from otslra.arguments._messages import listing
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting._observations import Observations
from otslra.fitting.adaptive._blend import Blend
from otslra.fitting.adaptive._fit import Outcome, Plan
from otslra.fitting.adaptive._gradients import Contradiction, contradictions
from otslra.fitting.adaptive._noise import NoiseShape, relative_variances, varying_noise
from otslra.fitting.adaptive._scales import Latent
from otslra.tensor._scale import IDENTITY
from otslra.training._fitter import Fitter
from otslra.training._rows import gradient_rows, value_rows

_NONE = np.empty(0, np.int64)
_ABSURD = 30.0  # the change of the output over one standard deviation of an input, in its own
_REMEDY = (
    "Check the sign, the units and the order of the gradients against finite differences: each is the "
    "derivative of the output in one input, in the units of both."
)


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


def _differentiated(fitter: Fitter, observations: Observations, values: Data, plain: Explored) -> Explored:
    """The fit with the derivatives that agree with the values, if it is better for them."""
    assert observations.gradients is not None

    def fitted(inputs: IntArray, loss: float) -> Explored | None:
        if not len(inputs) or plain.outcome.exact or values.stop():
            return None
        data, like = gradient_rows(values, observations, fitter.catalogue, inputs), plain.outcome.blend.latent
        is_safe = fitter.scale or plain.noise or (like.scale.kind == "log" and not like.scale.origin)
        like = like if is_safe else Latent.of(IDENTITY, data.y, data.weights)
        outcome = fitter.fit(data).explore(like if plain.noise or data.is_costly else None)
        if values.stop() or outcome.risk > loss * plain.outcome.risk:
            return None
        recipe = plain.recipe._replace(plan=Plan.of(outcome.blend), differentiated=inputs)
        note = f"Derivatives that the fit uses: {len(data.y) - len(values.y)}."
        return Explored(outcome, recipe, plain.noise, notes=(note,))

    given = np.flatnonzero(np.isfinite(observations.gradients).any(axis=0))
    if not (wrong := _contradictions(fitter, observations, values, given, plain.outcome.blend.latent)):
        if (
            (found := fitted(given, _tuning.GRADIENT_GAIN))
            or plain.outcome.exact
            or values.stop()
            or not len(given)
        ):
            return found or plain
        cause = "The gradients do not improve the fit, as right ones nearly always do, so it uses none."
        return plain._replace(warnings=(Finding("wrong_gradients", cause, _REMEDY),))
    # The check rests on a kriging, which may be too poor to judge. A far better fit overrules it.
    if not gradient_rows(values, observations, fitter.catalogue, given).is_costly and (
        found := fitted(given, _tuning.GRADIENT_PROOF)
    ):
        return found
    others = np.setdiff1d(given, [k for each in wrong for k in each.inputs])
    found = fitted(others, _tuning.GRADIENT_PROOF)
    return (found or plain)._replace(warnings=(_warning(wrong, fitter.catalogue.runs.names, not found),))


def _contradictions(
    fitter: Fitter, observations: Observations, values: Data, inputs: IntArray, like: Latent
) -> list[Contradiction]:
    """Derivatives that are absurdly large would hide all the others, so they are first scaled down."""
    assert observations.gradients is not None
    if not len(inputs):
        return []
    sizes = np.sqrt(np.mean(np.nan_to_num(observations.gradients) ** 2, axis=0)) * observations.x.std(axis=0)
    absurd = sizes > _ABSURD * observations.y.std()
    shrink = np.where(absurd, observations.y.std() / np.linalg.norm(sizes[absurd]), 1.0)
    shrunk = replace(observations, gradients=observations.gradients * shrink)
    data = gradient_rows(values, shrunk, fitter.catalogue, inputs)
    latent = Latent.of(like.scale, data.y, data.weights)
    latent = latent if np.isfinite(latent.y).all() else Latent.of(IDENTITY, data.y, data.weights)
    factors = np.ones(len(shrink))
    for each in contradictions(latent.on(data).dense, fitter.levels, absurd):
        factors[list(each.inputs)] = each.factor
    factors *= shrink
    return [
        Contradiction(tuple(np.flatnonzero(factors == f).tolist()), f)
        for f in np.unique(factors).tolist()
        if f != 1
    ]


def _warning(wrong: list[Contradiction], names: tuple[str, ...], all_dropped: bool) -> Finding:
    parts = [
        f"{each.factor:.3g} times those given for {listing([names[k] for k in each.inputs])}"
        for each in wrong
    ]
    dropped = "The fit uses no gradient." if all_dropped else "The fit leaves those derivatives out."
    cause = f"The gradients contradict the values, which imply derivatives about {', and '.join(parts)}."
    return Finding("wrong_gradients", f"{cause} {dropped}", _REMEDY)
