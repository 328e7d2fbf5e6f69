"""The size of the metamodel's error over the inputs' distribution, from draws of the posterior."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.bases._tame import has_tail
from otslra.distributions._quadrature import Rule
from otslra.distributions._structure import marginals
from otslra.fitting import _calibration
from otslra.model._draws import Draws
from otslra.model._record import Record
from otslra.statistics._error_points import error_points, past_the_runs
from otslra.training._outputs import measure

DRAWS = 256


class Overall(NamedTuple):
    """Root mean squares over the distribution, for each output."""

    total: FloatArray  # the error of a new run
    beyond: FloatArray  # (inputs, outputs): its part beyond the runs' range of each input
    spread: FloatArray  # the output's own standard deviation, less that part


class Errors:
    """Each figure is the median over the draws. Their mean would be that of a few that are wild in a tail."""

    def __init__(self, record: Record) -> None:
        self.posterior, self._record = record.posterior, record

    @property
    def available(self) -> bool:
        return self.posterior.available

    @cached_property
    def draws(self) -> Draws:
        """Those behind every interval on a statistic too. They leave the user's random stream alone."""
        return self.posterior.draws(DRAWS, np.random.default_rng(0), for_integrals=True)

    @cached_property
    def _tails(self) -> list[int]:
        return [k for k, marginal in enumerate(marginals(self._record.distribution)) if has_tail(marginal)]

    @cached_property
    def points(self) -> Rule:
        record = self._record
        rule = error_points(record.model, record.distribution, self._tails)
        if record.inferred:
            wider = past_the_runs(rule, record.runs.x, record.distribution)
            with contextlib.suppress(ValueError):  # a basis that the user chose may have no value there
                record.model(wider[0][len(rule[0]) :])
                return wider
        return rule

    @cached_property
    def _sizes(self) -> tuple[Overall, FloatArray]:
        (x, weights), model = self.points, self.posterior.model
        count, mix_std, roots = len(model.components), model.map.mix_std, np.sqrt(weights)
        (values, whole), noise = np.zeros((2, len(x), count)), np.zeros(count)
        parts = np.zeros((DRAWS, 1 + x.shape[1], count))  # within the runs' box, then beyond it by input
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for c, process, latent in self.posterior.each_process():
                scale, nearest = model.map.scales[c], process.within(x)
                z = latent(nearest if process.extrapolation > _calibration.NEGLIGIBLE else x)
                values[:, c], own = scale.to_output(z), process.unit * np.sqrt(process.noise_at(x))
                noise[c] = np.hypot.reduce(roots * model.map.carry_std(c, z, own))
                excess = process.excess(x)
                places = np.where(excess.any(axis=1), 1 + excess.argmax(axis=1), 0)
                drawn = scale.to_output(self.draws.component(x[None], c)[:, 0])
                whole[:, c], unit = np.fmax(np.fmin(drawn[0], 1e300), -1e300), np.ptp(values[:, c]) or 1.0
                squares = np.square(np.fmin(np.abs(drawn[1:] - drawn[0]) * roots / unit, 1e100))
                parts[..., c] = unit * np.sqrt(squares @ (places[:, None] == np.arange(1 + x.shape[1])))
        parts *= np.exp(_calibration.SIZE_SPREAD**2 / 2)  # from the median of the draws' sizes to their mean
        noise = np.hypot(mix_std(noise), self.posterior.truncation_std)
        totals = np.hypot(mix_std(np.hypot.reduce(parts, axis=1)), noise)
        # The folds may show that one of the larger draws is the right one.
        total = np.clip(
            _held_out_errors(self._record, self._tails),
            *np.quantile(totals, [0.5, _calibration.LIKELY], axis=0),
        )
        inner, *beyond = mix_std(np.median(parts, axis=0))
        # An exact fit is trusted beyond the runs. Any other may be wild there, and is believed only so far.
        within, everywhere = (measure(model.map.mix(each), weights).deviations for each in (values, whole))
        spread = np.hypot(np.fmax(np.fmin(everywhere, _calibration.MOST_GROWTH * within), within), inner)
        return Overall(total, np.array(beyond), np.hypot(spread, noise)), noise

    @property
    def overall(self) -> Overall:
        return self._sizes[0]

    @property
    def noise_std(self) -> FloatArray:
        """The root mean square of each output's noise."""
        return self._sizes[1]

    @property
    def noise_share(self) -> FloatArray:
        """The share of the variance of each output's runs that is noise."""
        return self._over_spread(self.noise_std) ** 2

    @property
    def relative(self) -> FloatArray:
        """sqrt(1 - Q2) under the distribution."""
        return self._over_spread(self.overall.total)

    @cached_property
    def undrawn(self) -> FloatArray:
        """A bound on the squared relative error of each output whose metamodel is no posterior mean; else 0.

        Draws take the error as independent of the metamodel. That of a greedy fit is not: its variance may be
        in the metamodel, or missing from it, and on any input.
        """
        others = [bool(each and not each.is_fitted) for each in self.posterior.processes]
        upper = 1 + 2 * np.sqrt(2 / len(self._record.runs.x))  # two standard errors of a variance
        squares = np.minimum(upper * np.minimum(self.relative, 1.0) ** 2, 1.0)
        return squares * self.posterior.model.map.matrix[:, others].any(axis=1)

    def _over_spread(self, sizes: FloatArray) -> FloatArray:
        spread = self.overall.spread
        return np.nan_to_num(sizes / np.where(spread > 0, spread, 1.0), nan=np.inf, posinf=np.inf)


def _held_out_errors(record: Record, tails: list[int]) -> FloatArray:
    """Their root mean square, but for the last two runs of each tail, which a fold must extrapolate to."""
    runs, ordered = record.runs, np.sort(record.runs.x, axis=0)
    rows = np.ones(len(ordered), dtype=bool)
    if len(ordered) > 8 * len(tails) > 0:
        rows = ((ordered[2] <= runs.x) & (runs.x <= ordered[-3]))[:, tails].all(axis=1)
    if record.held_out is None:
        return np.zeros(len(record.output_names))
    roots = np.sqrt(runs.weights[rows] / runs.weights[rows].sum())[:, None]
    return np.hypot.reduce(roots * np.nan_to_num(runs.y[rows] - record.held_out[rows]), axis=0)
