"""Quantiles and higher moments of a metamodel's outputs. No closed form gives them: they are sampled."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.acquisition._rare import Mixture, descend
from otslra.bases._tame import has_tail
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._quadrature import Rule
from otslra.distributions._scores import sobol_scores
from otslra.distributions._structure import marginals
from otslra.model._model import Model
from otslra.training._outputs import measure

_TILT = 3.0  # the variance added to the normal scores of the inputs that have tails, in all
_PARTS = 8  # of the sample, whose scatter gives the error of a moment
_OUTPUTS = 64  # evaluated at once
_RARE = 1e-3  # a tail below this probability gets a sample of its own
_RARE_POINTS = 2**16


class Shape:
    """All its samples are the same at each call, and leave the user's random stream alone."""

    def __init__(self, model: Model, distribution: ot.Distribution) -> None:
        self._model, self._space = model, NormalSpace(distribution)

    @cached_property
    def _sample(self) -> Rule:
        """Sobol' points, spread further into the tails, and their weights."""
        tails = np.array([has_tail(each) for each in marginals(self._space.distribution)])
        variance, u = 1 + _TILT / max(tails.sum(), 1), sobol_scores(len(tails))[0]
        weights = np.exp((1 - variance) / 2 * np.sum(u[:, tails] ** 2, axis=1))
        return self._space(u * np.where(tails, variance**0.5, 1.0)), weights / weights.sum()

    def _values(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Some outputs at a time at those points, and the weights."""
        (x, weights), outputs = self._sample, range(len(self._model.output_names))
        for start in outputs[::_OUTPUTS]:
            yield self._model.marginal(outputs[start : start + _OUTPUTS])(x), weights

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        """Each output's skewness and kurtosis in two rows, and their errors. A constant one has NaN."""
        found, errors = [], []
        for y, weights in self._values():
            found.append(_standard_moments(y, weights))
            parts = map(_standard_moments, np.split(y, _PARTS), np.split(weights, _PARTS))
            errors.append(np.std(list(parts), axis=0, ddof=1) / np.sqrt(_PARTS))
        return np.hstack(found), np.hstack(errors)

    def quantiles(self, probabilities: FloatArray, upper: bool) -> FloatArray:
        """Of shape (probabilities, outputs). With ``upper`` they are the probabilities of lying above."""
        sides = np.where(
            (probabilities > 0.5) == upper, 1.0, -1.0
        )  # the nearer tail of y is the low one of side * y
        tails = np.minimum(probabilities, 1 - probabilities)
        columns = [
            [
                side * _lower_quantile(side * column, weights, tail)
                for side, tail in zip(sides, tails, strict=True)
            ]
            for y, weights in self._values()
            for column in y.T
        ]
        result = np.transpose(columns)
        for row in np.flatnonzero(tails < _RARE):
            result[row] = [self._rare(output, sides[row], tails[row]) for output in range(len(columns))]
        return result

    def tail_sample(
        self, output: int, side: float, probability: float, count: int
    ) -> tuple[FloatArray, FloatArray, float]:
        """About ``count`` points and masses that stand for the sample behind a quantile of ``side * output``.

        They are densest near that quantile. The last figure is how many points of the sample lie below it.
        """
        x, masses = self._sample if probability >= _RARE else self._rare_sample(output, side, probability)
        order = np.argsort(side * self._model.marginal([output])(x)[:, 0])
        below = np.cumsum(masses[order])
        levels = np.expm1(np.linspace(0, np.log1p(below[-1] / probability), count + 1)) * probability
        middles = np.searchsorted(below, (levels[1:] + levels[:-1]) / 2)
        inside = masses[order[: np.searchsorted(below, probability) + 1]]
        return x[order[middles]], np.diff(levels), inside.sum() ** 2 / (inside @ inside)

    def _rare(self, output: int, side: float, probability: float) -> float:
        x, masses = self._rare_sample(output, side, probability)
        return side * _lower_quantile(side * self._model.marginal([output])(x)[:, 0], masses, probability)

    def _rare_sample(self, output: int, side: float, probability: float) -> Rule:
        model, generator = self._model.marginal([output]), np.random.default_rng(0)

        def score(u: FloatArray) -> FloatArray:
            return side * model(self._space(u))[:, 0]

        cloud = descend(score, self._space.dimension, generator, -np.inf, 2 * probability)
        level = score(cloud).max()
        mixture = Mixture.over(cloud, generator).sharpened(
            lambda u: score(u) - level, _RARE_POINTS // 4, generator
        )
        u, ratios = mixture.draw(_RARE_POINTS, generator)
        return self._space(u), ratios / len(u)


def _lower_quantile(values: FloatArray, masses: FloatArray, probability: float) -> float:
    order = np.argsort(values)
    place = int(np.searchsorted(np.cumsum(masses[order]), probability))
    return float(values[order[min(place, len(order) - 1)]])


def _standard_moments(y: FloatArray, weights: FloatArray) -> FloatArray:
    outputs = measure(y, weights)
    standard = (y - outputs.means) / np.where(outputs.varying, outputs.deviations, np.nan)
    squares = standard * standard
    return np.array([weights @ (squares * standard), weights @ (squares * squares)]) / weights.sum()
