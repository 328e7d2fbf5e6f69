"""The one map from independent standard normal variables to the points of a distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._bernstein import bernstein_points, is_bernstein
from otslra.distributions._combinations import is_mixture_copula, mixture_scores
from otslra.distributions._draws import Cells, levels_in
from otslra.distributions._normal_mixture import normal_mixture
from otslra.distributions._quantiles import REACH, quantile_function
from otslra.distributions._structure import (
    class_name,
    concrete,
    copula_of,
    independent_blocks,
    marginals,
    on_points,
    support,
)

_Map = Callable[[FloatArray], FloatArray]


class NormalSpace:
    """A distribution as the image of independent standard normal variables, one for each input.

    The marginals' quantiles are tabulated, which pays from a few thousand points on. With ``exact``,
    OpenTURNS computes each one.
    """

    exact = False

    def __init__(self, distribution: ot.Distribution, exact: bool = False) -> None:
        self.distribution, self.dimension, self.exact = distribution, distribution.getDimension(), exact

    def __reduce__(self) -> tuple[Any, ...]:  # leaves out the tables
        return NormalSpace, (self.distribution, self.exact)

    @cached_property
    def _maps(self) -> list[tuple[list[int], _Map]]:
        blocks = [list(block) for block in independent_blocks(self.distribution)]
        parts = [self.distribution] if len(blocks) == 1 else map(self.distribution.getMarginal, blocks)
        return [(block, _block_map(part, self.exact)) for block, part in zip(blocks, parts, strict=True)]

    def __call__(self, z: FloatArray) -> FloatArray:
        """The points of the distribution at the rows of ``z``."""
        x = np.empty(z.shape, order="C" if self.exact else "F")
        for block, to_points in self._maps if len(z) else ():
            x[:, block] = to_points(z[:, block])
        return x

    def scores(self, x: FloatArray) -> FloatArray:
        """Each input's own normal score, by which distances between points can be compared."""
        levels = np.empty_like(x)
        for k, marginal in enumerate(marginals(self.distribution)):
            levels[:, k] = on_points(marginal.computeCDF, x[:, k])
            if marginal.isDiscrete():  # an atom stands in the middle of its levels
                levels[:, k] -= on_points(marginal.computePDF, x[:, k]) / 2
        return np.clip(scipy.special.ndtri(np.clip(levels, 0.0, 1.0)), -REACH, REACH)


def _block_map(block: ot.Distribution, exact: bool) -> _Map:
    """For inputs that cannot be split into independent parts: the copula first, then each marginal."""
    if is_bernstein(block):  # its conditional quantiles take milliseconds each
        return _through_cells(bernstein_points(block))
    if (dependence := _copula_map(block)) is None:
        if exact or (mixture := normal_mixture(block)) is None:
            return partial(_inverse_rosenblatt, block)
        first = quantile_function(block.getMarginal(0))
        return lambda z: mixture.completed(first(z[:, 0]), z)
    functions = [quantile_function(marginal, exact) for marginal in marginals(block)]
    return lambda z: np.column_stack([f(own) for f, own in zip(functions, dependence(z).T, strict=True)])


def _copula_map(block: ot.Distribution) -> _Map | None:
    """From independent scores to the inputs' own scores. None if the block shows no copula."""
    if block.getDimension() == 1:
        return lambda z: z
    copula = copula_of(block)
    if class_name(copula) == "NormalCopula":
        root = np.linalg.cholesky(np.array(concrete(copula).getShapeMatrix()))
        return lambda z: z @ root.T
    if is_mixture_copula(copula) and not block.isContinuous():
        return mixture_scores(copula, NormalSpace)
    if class_name(copula) == "StudentCopula":
        return partial(_student_scores, concrete(copula))
    if class_name(block) == "JointDistribution" and copula.isCopula() and class_name(copula) != "SklarCopula":
        return lambda z: scipy.special.ndtri(np.clip(_inverse_rosenblatt(copula, z), 1e-300, 1 - 1e-16))
    return None


def _through_cells(x: FloatArray) -> _Map:
    """A map onto the points ``x``, under which close scores go to close points."""
    generator = np.random.default_rng(0)
    keys = levels_in(x, x) + 1e-9 * generator.random(x.shape)
    cells = Cells(keys, generator.permutation(len(x))[: 2 ** (len(x).bit_length() - 1)])
    return lambda z: x[cells.rows(np.minimum(scipy.special.ndtr(z), 1 - 1e-9))]


def _student_scores(copula: ot.StudentCopula, z: FloatArray) -> FloatArray:
    """Normal scores of the copula's points. OpenTURNS' conditional quantiles fail in its far tails."""
    nu, t = copula.getNu(), np.empty_like(z)
    for k, column in enumerate(np.clip(z, -REACH, REACH).T):
        t[:, k] = np.sqrt((nu + np.sum(t[:, :k] ** 2, axis=1)) / (nu + k)) * student_values(nu + k, column)
    t = t @ np.linalg.cholesky(np.array(copula.getR())).T
    return -np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(nu, -np.abs(t)))


def student_values(nu: float, z: FloatArray) -> FloatArray:
    """The quantiles of Student's distribution at normal scores, accurate in both tails."""
    return -np.sign(z) * scipy.special.stdtrit(nu, scipy.special.ndtr(-np.abs(z)))


def _inverse_rosenblatt(distribution: ot.Distribution, z: FloatArray) -> FloatArray:
    u = scipy.special.ndtr(np.clip(z, -REACH, REACH))
    x = np.empty_like(u)
    x[:, 0] = quantile_function(distribution.getMarginal(0), exact=True)(np.clip(z[:, 0], -REACH, REACH))
    for k in range(1, z.shape[1]):
        known = ot.Sample(np.ascontiguousarray(x[:, :k]))
        x[:, k] = distribution.computeConditionalQuantile(ot.Point(u[:, k].copy()), known)
        # In far tails OpenTURNS may answer with an end of the support, where a logarithm has no value.
        marginal = distribution.getMarginal(k)
        inner = x[~np.isin(x[:, k], support(marginal)), k]
        if marginal.isContinuous() and len(inner):
            x[:, k] = np.clip(x[:, k], inner.min(), inner.max())
    return x
