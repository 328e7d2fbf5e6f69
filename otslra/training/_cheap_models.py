"""Runs of cheaper models: each gets a metamodel, and the costly runs tell how the costly output follows them.

That relation is no sum of products. So it labels the cheap runs' points and a few more, and the default is
fitted to those labels and the costly runs together.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray, IntArray, Stop
from otslra.distributions._cubature import probes
from otslra.distributions._inference import infer_distribution
from otslra.distributions._structure import marginals, support
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses
from otslra.fitting._data import Data, thinned
from otslra.fitting._observations import CheapModel, Observations, row_keys
from otslra.fitting._points import Points
from otslra.fitting.adaptive._blend import Blend, weights_of
from otslra.fitting.adaptive._fidelities import Relation, error_process
from otslra.fitting.adaptive._fit import Outcome
from otslra.model._component import Component
from otslra.training._error_model import Uncalibrated
from otslra.training._extra_fits import explored
from otslra.training._fitter import Fitter
from otslra.training._rows import value_rows
from otslra.training._runs import reachable

_FEWEST_RUNS = 5
_SURE_GAIN = 5  # a few costly runs cannot measure a larger one
_MOST_LABELS = 2000
_FRESH_LABELS = 128  # at points of the distribution, where no model was run
_CHECKS = 301  # other such points


class _Metamodel:
    """That of one cheap model."""

    def __init__(self, fitter: Fitter, model: CheapModel, stop: Stop) -> None:
        runs, self.model = fitter.catalogue.runs, model
        distribution = runs.distribution.getMarginal(list(model.inputs))
        categorical = tuple(i for i, k in enumerate(model.inputs) if k in runs.categorical)
        if not _have_values(model.runs.x, distribution, fitter.catalogue.inferred).all():
            distribution = infer_distribution(np.vstack([model.runs.x, runs.x[:, model.inputs]]), categorical)
        own = replace(
            runs,
            x=model.runs.x,
            weights=model.runs.weights,
            distribution=distribution,
            basis=None,
            shared_basis=False,
            categorical=categorical,
        )
        self._fitter = replace(fitter, use_remainder=True, scale=None, level=None).on(own)
        self._blend = explored(self._fitter, model.runs, stop).outcome.blend
        self.is_predictable = self._blend.left_out < _tuning.CHEAP_UNPREDICTABLE * model.runs.y.var()

    def __call__(self, x: FloatArray, unseen: bool = False) -> FloatArray:
        """Its standardised output: as it is, and on the scale of its fit.

        With ``unseen``, a point at which the cheap model was run is predicted from its other runs.
        """
        points = self._fitter.catalogue.points_at(x[:, self.model.inputs])
        return self._both((self._blend.unseen if unseen else self._blend.mean)(points))

    def raised(self, x: FloatArray) -> FloatArray:
        """The same, one standard deviation of its error higher."""
        blend, points = self._blend, self._fitter.catalogue.points_at(x[:, self.model.inputs])
        return self._both(blend.mean(points) + np.sqrt(np.maximum(blend.variance(points) - blend.noise, 0.0)))

    def _both(self, z: FloatArray) -> FloatArray:
        y = self.model.runs.y
        return np.array([(self._blend.latent.outputs(z) - y.mean()) / y.std(), z])


def _have_values(x: FloatArray, distribution: ot.Distribution, inferred: bool) -> BoolArray:
    """The rows that a fit can take. An input that was positive in the costly runs may enter as log x."""
    kept = np.ones(len(x), bool)
    for column, marginal in zip(x.T, marginals(distribution), strict=True):
        if inferred and (support(marginal)[0] > 0 or not reachable(np.zeros((1, 1)), [marginal], None)[0]):
            kept &= column > 0
    return kept


def _values(models: list[_Metamodel], x: FloatArray, unseen: bool = False) -> FloatArray:
    return np.stack([model(x, unseen) for model in models], axis=2)


class Help(NamedTuple):
    """What a fold needs of the cheap models. Their outputs have shape (2 scales, points, models)."""

    at_runs: FloatArray
    unseen: FloatArray  # the same if the runs' points had no cheap run, as a new point has none
    at_probes: FloatArray
    share: float  # of the relation in the metamodel; the rest is the fit to the costly runs alone
    hidden: float = 0.0  # an error of the standardised output that no held-out run shows
    #: At each run, the relation less the metamodel that is fitted to it, were that run left out.
    gaps: FloatArray | float = 0.0

    def relation(self, fitter: Fitter, observations: Observations, rows: IntArray, stop: Stop) -> Relation:
        data = value_rows(replace(observations.take(rows), replicates=None), fitter.catalogue, stop)
        return Relation(data, fitter.levels, self.at_runs[:, rows], self.at_probes, fitter.judge())

    def mixed(self, relation: Relation, alone: Blend, points: Points, cheap: FloatArray) -> FloatArray:
        return self.share * relation(points, cheap) + (1 - self.share) * alone.latent.outputs(
            alone.mean(points)
        )


class Helped(NamedTuple):
    component: Component
    error: Uncalibrated
    help: Help


class _Trial(NamedTuple):
    risk: float
    models: list[_Metamodel]
    help: Help
    relation: Relation


def helped(
    fitter: Fitter, observations: Observations, outcome: Outcome, stop: Stop
) -> tuple[Helped | None, tuple[str, ...]]:
    """The fit with the cheap models that improve on ``outcome``, if any; and a sentence on each one."""
    points, rows = fitter.catalogue.points, np.arange(len(observations))
    usable = [each for each in observations.cheap if len(each.runs) >= _FEWEST_RUNS and np.ptp(each.runs.y)]
    models = [_Metamodel(fitter, each, stop) for each in usable if not stop()]

    def tried(chosen: list[_Metamodel], size: float = 1.0) -> _Trial:
        at = (
            _values(chosen, points.x),
            _values(chosen, points.x, True),
            _values(chosen, fitter.judge().probes.x),
        )
        found = Help(size * at[0], size * at[1], size * at[2], 1.0)
        relation = found.relation(fitter, observations, rows, stop)
        inherited = np.mean((relation(points, found.unseen) - relation(points, found.at_runs)) ** 2)
        return _Trial(relation.risk + float(inherited), chosen, found, relation)

    trials = [tried([each]) for each in models if each.is_predictable]
    if trials:  # each must beat the same relation with no cheap output, and come near the whole default
        bar = min(_tuning.CHEAP_GAIN * tried(models[:1], 0.0).risk, _tuning.CHEAP_LAG * outcome.risk)
        trials = [each for each in trials if each.risk < bar and not stop()]
    ratios = {each.models[0].model.number: each.risk / outcome.risk for each in trials}
    if len(trials) > 1:
        trials.append(tried([each.models[0] for each in trials]))
    best = min(trials, key=lambda each: each.risk, default=None)
    used = [each.model.number for each in best.models] if best else []
    notes = tuple(
        _note(each.number, ratios.get(each.number), each.number in used) for each in observations.cheap
    )
    if best is None:
        return None, notes
    share = weights_of([best.risk, outcome.risk], len(observations))[0]
    return _labelled(
        fitter, observations, best._replace(help=best.help._replace(share=share)), outcome.blend, stop
    ), notes


def _labelled(fitter: Fitter, observations: Observations, trial: _Trial, alone: Blend, stop: Stop) -> Helped:
    _, models, found, relation = trial
    x = np.vstack([observations.x, _unlabelled(fitter, models)])
    wide = fitter.on(replace(fitter.catalogue.runs, x=x, weights=np.ones(len(x))))
    y = found.mixed(relation, alone, wide.catalogue.points, _values(models, x))
    if fitter.scale:  # a label may lie beyond its bounds
        y = np.where(
            np.isfinite(fitter.scale.to_latent(y)), y, np.clip(y, *np.quantile(observations.y, [0, 1]))
        )
    outcome = wide.fit(Data(wide.catalogue.points, y, np.ones(len(y)), stop)).explore()
    latent, data = outcome.blend.latent, relation.data.dense
    # The folds see neither how far the fit is from the relation, nor the cheap models' gaps.
    checks = wide.catalogue.points_at(probes(fitter.catalogue.runs.distribution, _CHECKS, [])[0])
    raised = np.stack([each.raised(checks.x) for each in models], axis=2)
    labels, higher = (
        latent.standardised(found.mixed(relation, alone, checks, each))
        for each in (_values(models, checks.x), raised)
    )
    hidden = float(np.sqrt(np.mean((labels - outcome.blend.mean(checks)) ** 2 + (higher - labels) ** 2)))
    errors = np.hypot(latent.standardised(data.y) - latent.standardised(relation.predictions), hidden)
    error = error_process(replace(data, y=errors), fitter.levels, latent, relation.noise / latent.gain)
    component, known = wide.finished(outcome._replace(exact=False), error=error)
    runs = slice(len(observations))
    gaps = y[runs] - latent.outputs(outcome.blend.unseen(wide.catalogue.points[runs]))
    own = Misses(errors, error.misses.variances)
    return Helped(component, replace(known, own=own), found._replace(hidden=hidden, gaps=gaps))


def _unlabelled(fitter: Fitter, models: list[_Metamodel]) -> FloatArray:
    """The cheap runs' points, completed by points of the distribution, and some more of those."""
    runs, parts = fitter.catalogue.runs, []
    size = max(_FRESH_LABELS, *(len(each.model.runs) for each in models))
    fresh = probes(runs.distribution, min(size, _MOST_LABELS), [])[0]
    for each in models:
        own = each.model.runs.x[thinned(len(each.model.runs), _MOST_LABELS // len(models))]
        parts.append(fresh[np.arange(-len(own), 0) % len(fresh)])
        parts[-1][:, each.model.inputs] = own
    x = np.vstack([*parts, fresh[:_FRESH_LABELS]])
    x = x[np.sort(np.unique(row_keys(x), return_index=True)[1])]
    is_new = ~np.isin(row_keys(x), row_keys(runs.x))
    return x[is_new & _have_values(x, runs.distribution, fitter.catalogue.inferred)]


def _note(number: int, ratio: float | None, used: bool) -> str:
    """``ratio`` is that of the risks with and without this model."""
    name = f"Low-fidelity sample {number}"
    if ratio is None:
        return f"{name} does not lower the error, and is not used."
    factor = f"about {ratio**-0.5:.2g}" if ratio > _SURE_GAIN**-2 else f"more than {_SURE_GAIN}"
    gain = f"divides the error by {factor}" if ratio < _tuning.CHEAP_GAIN else "helps little"
    return (
        f"{name} {gain}." if used else f"{name} {gain} alone, but adds nothing to the others and is not used."
    )
