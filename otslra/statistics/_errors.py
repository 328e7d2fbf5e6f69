"""The posterior, carried from the components' scales to the outputs, and integrated over the law."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.bases._tame import has_tail
from otslra.distributions._probes import probes as weighted_probes
from otslra.distributions._structure import marginals
from otslra.model._component import Component
from otslra.model._model import Metamodel
from otslra.model._process import Site
from otslra.model._record import Record
from otslra.training._outputs import measure

PROBES = 384
_TRUSTED = 1e-3  # a doubt of extrapolation that is too low to matter
#: On a logarithm's scale. A larger doubt counts in proportion: its exponential, at a point of probability
#: 1e-12, would be the whole error of a good fit.
_LONGEST_STEP = 2.0


class Overall(NamedTuple):
    """Deviations of each output's error under the law."""

    total: FloatArray  # of a new run at a random point
    beyond: FloatArray  # (inputs, outputs): the part that extrapolation along each input adds
    spread: FloatArray  # of the output itself, less that part


class Errors:
    """A field's components are taken to err independently. All its sizes are kept as deviations."""

    def __init__(self, record: Record, model: Metamodel) -> None:
        self._record, self._model = record, model
        self._mixing = np.eye(len(record.components)) if record.mixing is None else record.mixing

    @cached_property
    def _deviations(self) -> FloatArray:
        """Those of the runs."""
        record, valid = self._record, np.isfinite(self._record.y)
        columns = zip(record.y.T, valid.T, strict=True)
        if valid.all():
            return measure(record.y, record.weights).deviations
        return np.array([measure(y[rows, None], record.weights[rows]).deviations[0] for y, rows in columns])

    @property
    def available(self) -> bool:
        """Whether every output that varies has a posterior."""
        lacking = [component.posterior is None for component in self._record.components]
        return not self._mixing[self._deviations > 0][:, lacking].any()

    def _combined(self, deviations: FloatArray) -> FloatArray:
        """From components to outputs along the last axis, as a root sum of squares that cannot overflow."""
        if self._record.mixing is None:
            return deviations
        sizes = np.maximum(np.abs(self._mixing).max(axis=1), 1e-300)
        return np.sqrt(deviations**2 @ (self._mixing.T / sizes) ** 2) * sizes

    @cached_property
    def left_out(self) -> FloatArray:
        """What a field's components do not hold: the part of its residuals that their errors leave."""
        record = self._record
        if record.mixing is None:
            return np.zeros(len(record.offsets))
        units = np.maximum(self._deviations, 1e-300)
        residuals = record.y - (self._model(record.x) if record.held_out is None else record.held_out)
        squares = np.average(np.nan_to_num(residuals / units) ** 2, axis=0, weights=record.weights)
        expected = [
            np.sqrt(np.mean(each.posterior.left_out_deviations() ** 2))
            for each in record.components
            if each.posterior
        ]
        return units * np.sqrt(np.maximum(squares - (self._combined(np.array(expected)) / units) ** 2, 0.0))

    def deviation(self, x: FloatArray) -> FloatArray:
        """That of a new run at each point: (points, outputs)."""
        columns = np.zeros((len(x), len(self._record.components)))
        for c, component in enumerate(self._record.components):
            if posterior := component.posterior:
                columns[:, c] = _carried(component, x, posterior.deviation(x, component.latent))
        return np.hypot(self._combined(columns), self.left_out)

    def interval(self, x: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        """Bounds for a new run at each point. On an output's own scale they are symmetric."""
        record, centre = self._record, self._model(x)
        if record.mixing is not None:
            half = self.quantile(0, level) * self.deviation(x)
            return centre - half, centre + half
        low, high = centre.copy(), centre
        for i, component in enumerate(record.components):
            if posterior := component.posterior:
                half = posterior.half_width(x, component.latent, level)
                low[:, i], high[:, i] = _ends(component, component.latent(x), half) + record.offsets[i]
        return low, high

    def held_out_interval(
        self, output: int, x: FloatArray, predicted: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """95% bounds about the folds' predictions of some runs, as wide as if each alone were left out."""
        record, deviations = self._record, np.zeros((len(x), len(self._record.components)))
        for c, _ in self._model.shares(output):
            if posterior := record.components[c].posterior:
                own = dict(zip(map(bytes, posterior.x), posterior.left_out_deviations(), strict=True))
                anew = posterior.deviation(
                    x, record.components[c].latent
                )  # for the runs that it does not hold
                deviations[:, c] = [own.get(bytes(row), each) for row, each in zip(x, anew, strict=True)]
        half = self.quantile(output, 0.95) * np.hypot(self._combined(deviations), self.left_out)[:, output]
        if record.mixing is not None:
            return predicted - half, predicted + half
        component, offset = record.components[output], record.offsets[output]
        with np.errstate(invalid="ignore", divide="ignore"):  # a fold had a scale of its own
            z = component.scale.to_latent(predicted - offset)
        low, high = _ends(component, np.where(np.isfinite(z), z, component.latent(x)), half) + offset
        return low, high

    def quantile(self, output: int, level: float) -> float:
        """The half-width of an interval, in deviations. A field takes that of its leading component."""
        posterior = self._record.components[output if self._record.mixing is None else 0].posterior
        return posterior.calibration.quantile(level) if posterior else 0.0

    @cached_property
    def probes(self) -> tuple[FloatArray, FloatArray]:
        law = self._record.distribution
        return weighted_probes(
            law, PROBES, [k for k, marginal in enumerate(marginals(law)) if has_tail(marginal)]
        )

    def at_probes(self, component: Component) -> tuple[Site, FloatArray, FloatArray]:
        """The probes, the variance there, and what turns their errors into weighted ones of the component."""
        (x, weights), posterior = self.probes, component.posterior
        assert posterior is not None
        site = posterior.site(x, component.latent)
        variance = posterior.variance(site) + posterior.noise
        gains = _carried(component, x, posterior.unit * np.sqrt(variance)) / np.sqrt(variance)
        return site, variance, np.minimum(gains * np.sqrt(weights), 1e300)

    @cached_property
    def overall(self) -> Overall:
        (x, weights), components = self.probes, self._record.components
        total, inner, beyond = *np.zeros((2, len(components))), np.zeros((x.shape[1], len(components)))
        values = np.zeros((len(x), len(components)))
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for c, component in enumerate(components):
                if posterior := component.posterior:
                    (site, variance, gains), nearest = self.at_probes(component), posterior.within(x)
                    outer = site.beyond**2
                    total[c] = norm(gains * np.sqrt(variance))
                    inner[c] = norm((gains * np.sqrt(variance))[outer <= variance / 2])
                    excess = np.abs(x - nearest) / np.maximum(np.ptp(posterior.box, axis=0), 1e-300)
                    for k in np.flatnonzero(excess.any(axis=0)):
                        beyond[k, c] = norm(
                            (gains * np.sqrt(variance))[(excess.argmax(axis=1) == k) & (excess[:, k] > 0)]
                        )
                    # An exact fit is trusted beyond the runs, and any other only as far as they go.
                    trusted = nearest if posterior.doubt > _TRUSTED else x
                    values[:, c] = component.scale.to_output(component.latent(trusted))
        spread = np.hypot(measure(self._model.mix(values), weights).deviations, self._combined(inner))
        total = np.hypot(self._combined(total), self.left_out)
        return Overall(total, self._combined(beyond), np.hypot(spread, self.left_out))

    @property
    def relative(self) -> FloatArray:
        """sqrt(1 - Q2) under the law."""
        total, _, spread = self.overall
        return np.nan_to_num(total / np.where(spread > 0, spread, 1.0), nan=np.inf, posinf=np.inf)


def _ends(component: Component, z: FloatArray, half: FloatArray) -> FloatArray:
    """The component's lowest and highest values for z within ``half`` of these."""
    ends = np.array([z - half, z + half])
    if component.scale.kind == "sqrt":  # a square does not go below 0, it turns back
        ends = np.array([np.maximum(np.abs(z) - half, 0.0), np.abs(z) + half])
    with np.errstate(over="ignore"):
        return np.sort(component.scale.to_output(ends), axis=0)


def _carried(component: Component, x: FloatArray, deviation: FloatArray) -> FloatArray:
    """A deviation on a component's scale, as one of the component: by a step each way."""
    if component.scale.is_identity:
        return deviation
    z, value = component.latent(x), component.scale.to_output
    steps = np.maximum(deviation / _LONGEST_STEP, 1.0) if component.scale.kind == "log" else 1.0
    with np.errstate(over="ignore"):
        up, down = (value(z + side * deviation / steps) - value(z) for side in (1, -1))
        return steps * np.hypot(up, down) / np.sqrt(2)


def norm(values: FloatArray) -> float:
    return float(np.hypot.reduce(values, initial=0.0))
