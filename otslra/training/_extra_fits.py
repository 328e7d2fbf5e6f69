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
        if varying := varying_noise(data, outcome.blend, first, fitter.levels):
            noise, variances, unseen = (
                varying.shape,
                varying.shape(points),
                varying.shape(points, unseen=True),
            )
            data = value_rows(observations, fitter.catalogue, stop, variances)
            outcome = fitter.fit(data).explore(varying.latent)
    found = Explored(outcome, Recipe(Plan.of(outcome.blend), variances, unseen, _NONE), noise)
    return (
        found
        if observations.gradients is None or stop()
        else _differentiated(fitter, observations, data, found)
    )


def _differentiated(fitter: Fitter, observations: Observations, values: Data, plain: Explored) -> Explored:
    """The fit with the derivatives that agree with the values, if it is no worse for them."""
    assert observations.gradients is not None
    inputs = np.flatnonzero(np.isfinite(observations.gradients).any(axis=0))
    warnings: list[Finding] = []
    while len(inputs):
        data = gradient_rows(values, observations, fitter.catalogue, inputs)
        latent = Latent.of(plain.outcome.blend.latent.scale, data.y, data.weights)
        latent = latent if np.isfinite(latent.y).all() else Latent.of(IDENTITY, data.y, data.weights)
        if not (wrong := contradictions(latent.on(data).dense, fitter.levels)):
            break
        # Once wrong derivatives have hidden others, none can be trusted.
        inputs = _NONE if warnings else np.setdiff1d(inputs, [k for each in wrong for k in each.inputs])
        warnings.append(_warning(wrong, fitter.catalogue.runs.names, len(inputs) == 0))
    if not len(inputs):
        return plain._replace(warnings=tuple(warnings))
    outcome = fitter.fit(data).explore(plain.outcome.blend.latent if plain.noise else None)
    if values.stop() or outcome.risk > _tuning.GRADIENT_LOSS * plain.outcome.risk:
        note = "The gradients were not used: the values alone give a better fit."
        return plain._replace(warnings=tuple(warnings), notes=(note,))
    recipe = plain.recipe._replace(plan=Plan.of(outcome.blend), differentiated=inputs)
    count = len(data.y) - len(values.y)
    return Explored(outcome, recipe, plain.noise, tuple(warnings), (f"The fit uses {count} derivatives.",))


def _warning(wrong: list[Contradiction], names: tuple[str, ...], all_dropped: bool) -> Finding:
    parts = [
        f"{each.factor:.3g} times those given for {listing([names[k] for k in each.inputs])}"
        for each in wrong
    ]
    dropped = "The fit uses no gradient." if all_dropped else "The fit leaves those derivatives out."
    cause = f"The gradients contradict the values, which imply derivatives about {', and '.join(parts)}."
    return Finding("wrong_gradients", f"{cause} {dropped}", _REMEDY)
