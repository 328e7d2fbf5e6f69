"""The posterior: the metamodel's error and the runs' noise, on the outputs' own scale."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.model._draws import Draws
from otslra.model._map import OutputMap
from otslra.model._model import Model
from otslra.model._process import GaussianProcess, Latent, Site

_BLOCK = 1024  # points handled at once


class Source(NamedTuple):
    """One component's error at some points. The sources are independent of each other.

    To first order, the error of output i at point p is ``loadings[i] * gains[p]`` times that of ``process``,
    whose ``variance(site)``, ``covariance(site, site)`` and ``noise`` are in a unit of its own.
    """

    component: int
    process: GaussianProcess
    site: Site
    gains: FloatArray
    loadings: FloatArray


@dataclass(frozen=True)
class Posterior:
    """How far the simulator may be from ``model``: a Gaussian process for each component, through its map.

    Sizes are standard deviations, since the square of an output may overflow. Arrays are (points, outputs).
    """

    model: Model
    processes: tuple[GaussianProcess | None, ...]  # None for a constant, and in files of format 1
    run_map: OutputMap  # to the median of repeated runs, where the model's own map leads to their mean
    run_std: FloatArray  # of each output over the runs
    residual_std: FloatArray  # of the held-out residuals, for outputs that share components; else 0

    @property
    def available(self) -> bool:
        """Whether every output that varies has a posterior."""
        lacking = [process is None for process in self.processes]
        return not self.model.map.matrix[self.run_std > 0][:, lacking].any()

    def marginal(self, outputs: Sequence[int]) -> Posterior:
        """The posterior of some outputs."""
        rows, (kept, run_map) = list(outputs), self.run_map.marginal(outputs)
        processes = tuple(self.processes[c] for c in kept)
        return Posterior(
            self.model.marginal(rows), processes, run_map, self.run_std[rows], self.residual_std[rows]
        )

    def each_process(self) -> Iterator[tuple[int, GaussianProcess, Latent]]:
        """Each component that has an error, with its process and the function that its terms define."""
        for c, process in enumerate(self.processes):
            if process:
                yield c, process, partial(self.model.latent, c)

    @cached_property
    def truncation_std(self) -> FloatArray:
        """What principal components leave out: the part of the residuals that their errors do not explain."""
        if not self.residual_std.any():
            return self.residual_std
        expected = [np.sqrt(np.mean(each.leave_one_out_std() ** 2)) if each else 0 for each in self.processes]
        ratios = self.model.map.mix_std(np.array(expected)) / np.maximum(self.residual_std, 1e-300)
        return self.residual_std * np.sqrt(1 - np.minimum(ratios, 1.0) ** 2)

    def sources(self, x: FloatArray) -> Iterator[Source]:
        """The independent parts of the error at the rows of ``x``."""
        for c, process, latent in self.each_process():
            site, z = process.site(x, latent), latent(x)
            std = np.sqrt(process.variance(site) + process.noise_at(x))
            gains = np.minimum(self.model.map.carry_std(c, z, process.unit * std) / std, 1e300)
            yield Source(c, process, site, gains, self.model.map.matrix[:, c])

    def std(self, x: FloatArray) -> FloatArray:
        """The standard deviation of a new run about the metamodel, noise included."""
        return self._combined(
            x, lambda each: each.process.variance(each.site) + each.process.noise_at(each.site.x)
        )

    def noise_std(self, x: FloatArray) -> FloatArray:
        """That of the noise alone: of repeated runs, and of any detail too fine for the runs to show."""
        return self._combined(x, lambda each: each.process.noise_at(each.site.x))

    def _combined(self, x: FloatArray, variance: Callable[[Source], FloatArray]) -> FloatArray:
        std = np.empty((len(x), len(self.run_std)))
        for start in range(0, len(x), _BLOCK):
            columns = np.zeros((len(points := x[start : start + _BLOCK]), len(self.processes)))
            for source in self.sources(points):
                columns[:, source.component] = source.gains * np.sqrt(variance(source))
            std[start : start + _BLOCK] = np.hypot(self.model.map.mix_std(columns), self.truncation_std)
        return std

    def covariance(self, x: FloatArray, output: int) -> FloatArray:
        """That of one output's error between the rows of ``x``, without the noise."""
        total = np.zeros((len(x), len(x)))
        for source in self.marginal([output]).sources(x):
            gains = source.gains * source.loadings[0]
            total += source.process.covariance(source.site, source.site) * np.outer(gains, gains)
        return total

    def draws(self, size: int, generator: np.random.Generator, for_integrals: bool = False) -> Draws:
        """Plausible simulators: ``draws(x, output)`` is (size, points)."""
        return Draws(self.model, self.processes, size, generator, for_integrals)

    def interval(self, x: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        """Bounds for a new run. They are symmetric on the scale of the fit."""
        low, high = np.empty((2, len(x), len(self.run_std)))
        for start in range(0, len(x), _BLOCK):
            block = slice(start, start + _BLOCK)
            low[block], high[block] = self._interval(x[block], level)
        return low, high

    def _interval(self, x: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        centre = self.model(x)
        if self.model.map.is_mixed:
            half = self.quantile(0, level) * self.std(x)
            return centre - half, centre + half
        low, high = centre.copy(), centre
        for i, process, latent in self.each_process():
            low[:, i], high[:, i] = self.run_map.bounds(i, latent(x), process.half_width(x, latent, level))
        return low, high

    def held_out_interval(
        self, output: int, x: FloatArray, predicted: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """95% bounds about the folds' predictions of some runs, as wide as if each alone were left out."""
        own = self.marginal([output])
        output_map, columns = own.run_map, np.zeros((len(x), len(own.processes)))
        for c, process, latent in own.each_process():
            known = dict(zip(map(bytes, process.x), process.leave_one_out_std(), strict=True))
            anew = process.std(x, latent)  # for the runs that it does not hold
            columns[:, c] = [known.get(bytes(row), each) for row, each in zip(x, anew, strict=True)]
        half = own.quantile(0, 0.95) * np.hypot(output_map.mix_std(columns), own.truncation_std)[:, 0]
        z = output_map.to_latent(0, predicted)  # not finite where a fold had a scale of its own
        low, high = output_map.bounds(0, np.where(np.isfinite(z), z, own.model.latent(0, x)), half)
        return low, high

    def quantile(self, output: int, level: float) -> float:
        """The half-width of an interval, in standard deviations: that of the output's leading component."""
        shares = self.model.map.shares(output) or [(0, 0.0)]
        process = self.processes[shares[0][0]]
        return process.calibration.quantile(level) if process else 0.0
