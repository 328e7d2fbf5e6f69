"""The posterior, carried from the components' scales to the outputs, and integrated over the law."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.bases._tame import has_tail
from otslra.distributions._cubature import probes as weighted_probes
from otslra.distributions._structure import marginals
from otslra.model._posterior import Posterior
from otslra.training._outputs import measure

_PROBES = 512
_TRUSTED = 1e-3  # a doubt of extrapolation that is too low to matter


class Overall(NamedTuple):
    """Deviations of each output's error under the law."""

    total: FloatArray  # of a new run at a random point
    beyond: FloatArray  # (inputs, outputs): the part that extrapolation along each input adds
    spread: FloatArray  # of the output itself, less that part


class Errors:
    """The posterior's error over the inputs' distribution."""

    def __init__(self, posterior: Posterior, distribution: ot.Distribution) -> None:
        self.posterior, self._distribution = posterior, distribution

    @property
    def available(self) -> bool:
        return self.posterior.available

    @cached_property
    def probes(self) -> tuple[FloatArray, FloatArray]:
        law = self._distribution
        return weighted_probes(
            law, _PROBES, [k for k, marginal in enumerate(marginals(law)) if has_tail(marginal)]
        )

    @cached_property
    def overall(self) -> Overall:
        (x, weights), model = self.probes, self.posterior.model
        count, mix_std = len(model.components), model.map.mix_std
        total, inner, beyond = *np.zeros((2, count)), np.zeros((x.shape[1], count))
        z = np.zeros((len(x), count))
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for c, process, site, gains, _ in self.posterior.sources(x):
                variance, nearest = process.variance(site) + process.noise_at(x), process.within(x)
                errors = gains * np.sqrt(weights * variance)
                total[c], inner[c] = norm(errors), norm(errors[site.beyond**2 <= variance / 2])
                excess = np.abs(x - nearest) / np.maximum(np.ptp(process.box, axis=0), 1e-300)
                for k in np.flatnonzero(excess.any(axis=0)):
                    beyond[k, c] = norm(errors[(excess.argmax(axis=1) == k) & (excess[:, k] > 0)])
                # An exact fit is trusted beyond the runs, and any other only as far as they go.
                z[:, c] = model.latent(c, nearest if process.doubt > _TRUSTED else x)
            values = replace(model.map, offsets=0 * model.map.offsets)(z)
        spread = np.hypot(measure(values, weights).deviations, mix_std(inner))
        truncation = self.posterior.truncation_std
        return Overall(np.hypot(mix_std(total), truncation), mix_std(beyond), np.hypot(spread, truncation))

    @cached_property
    def noise_std(self) -> FloatArray:
        """The root mean square of each output's noise."""
        x, weights = self.probes
        return np.hypot.reduce(self.posterior.noise_std(x) * np.sqrt(weights)[:, None], axis=0)

    @property
    def noise_share(self) -> FloatArray:
        """The share of the variance of each output's runs that is noise."""
        spread = self.overall.spread
        return np.minimum(self.noise_std / np.where(spread > 0, spread, 1.0), 1.0) ** 2

    @property
    def relative(self) -> FloatArray:
        """sqrt(1 - Q2) under the law."""
        total, _, spread = self.overall
        return np.nan_to_num(total / np.where(spread > 0, spread, 1.0), nan=np.inf, posinf=np.inf)


def norm(values: FloatArray) -> float:
    return float(np.hypot.reduce(values, initial=0.0))
