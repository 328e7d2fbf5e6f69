"""Quantiles and higher moments of a metamodel's outputs. No closed form gives them: they are sampled."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.acquisition._rare import Mixture, descend
from otslra.bases._tame import has_tail
from otslra.distributions._cubature import sobol_scores
from otslra.distributions._normal_space import NormalSpace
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

    def _values(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Some outputs at a time, at Sobol' points spread further into the tails, and the weights."""
        tails = np.array([has_tail(law) for law in marginals(self._space.distribution)])
        variance, u = 1 + _TILT / max(tails.sum(), 1), sobol_scores(len(tails))[0]
        logarithms = (1 - variance) / 2 * np.sum(u[:, tails] ** 2, axis=1)
        x, weights = self._space(u * np.where(tails, variance**0.5, 1.0)), np.exp(logarithms)
        outputs = range(len(self._model.output_names))
        for start in outputs[::_OUTPUTS]:
            yield self._model.marginal(outputs[start : start + _OUTPUTS])(x), weights / weights.sum()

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

    def _rare(self, output: int, side: float, probability: float) -> float:
        model, generator = self._model.marginal([output]), np.random.default_rng(0)

        def score(u: FloatArray) -> FloatArray:
            return side * model(self._space(u))[:, 0]

        cloud = descend(score, self._space.dimension, generator, -np.inf, 2 * probability)
        level = score(cloud).max()
        mixture = Mixture.over(cloud, generator).sharpened(
            lambda u: score(u) - level, _RARE_POINTS // 4, generator
        )
        u, ratios = mixture.draw(_RARE_POINTS, generator)
        return side * _lower_quantile(score(u), ratios / len(u), probability)


def _lower_quantile(values: FloatArray, masses: FloatArray, probability: float) -> float:
    order = np.argsort(values)
    place = int(np.searchsorted(np.cumsum(masses[order]), probability))
    return float(values[order[min(place, len(order) - 1)]])


def _standard_moments(y: FloatArray, weights: FloatArray) -> FloatArray:
    outputs = measure(y, weights)
    standard = (y - outputs.means) / np.where(outputs.varying, outputs.deviations, np.nan)
    squares = standard * standard
    return np.array([weights @ (squares * standard), weights @ (squares * squares)]) / weights.sum()
