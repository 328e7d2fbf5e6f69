"""Points of an ``ot.EmpiricalBernsteinCopula``, which inference gives to inputs with a curved dependence.

That copula is an equal mixture, with one product of beta distributions for each point of its sample.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.distributions._structure import class_name, concrete, copula_of, marginals, quantiles

_PAIRS = 2**12  # at least


def is_bernstein(distribution: ot.Distribution) -> bool:
    return (
        distribution.getDimension() > 1 and class_name(copula_of(distribution)) == "EmpiricalBernsteinCopula"
    )


def bernstein_points(distribution: ot.Distribution) -> FloatArray:
    """Points of equal weight to integrate with: the same number of opposite pairs from each product."""
    bins, ranks = _ranks(distribution)
    return _with_marginals(distribution, _opposite_pairs(bins, ranks.shape[1], ranks.tobytes()))


def bernstein_sample(distribution: ot.Distribution, size: int) -> FloatArray:
    """A larger sample, stratified over the products and along each input."""
    (bins, ranks), generator = _ranks(distribution), np.random.default_rng(0)
    ranks = ranks[np.resize(generator.permutation(len(ranks)), size)].T
    levels = np.empty(ranks.shape)
    np.put_along_axis(levels, generator.beta(ranks, bins - ranks + 1).argsort(), np.arange(size) + 0.5, 1)
    return _with_marginals(distribution, levels.T / size)


def _ranks(distribution: ot.Distribution) -> tuple[int, FloatArray]:
    """The number of bins m, and for each product and input the r of its Beta(r, m - r + 1)."""
    copula = concrete(copula_of(distribution))
    bins = copula.getBinNumber()
    return bins, np.clip(np.ceil(bins * np.array(copula.getCopulaSample()) - 1e-9), 1, bins)


@lru_cache(maxsize=4)  # a fit and its statistics all ask for the same, and beta quantiles are slow
def _opposite_pairs(bins: int, dimension: int, content: bytes) -> FloatArray:
    ranks = np.frombuffer(content).reshape(-1, dimension)
    ranks = np.tile(ranks, (-(-_PAIRS // len(ranks)), 1))
    order = np.random.default_rng(0).random(ranks.shape).argsort(axis=0)
    levels = np.vstack([order + 0.5, len(order) - order - 0.5]) / len(order)
    return scipy.special.betaincinv(np.vstack([ranks] * 2), np.vstack([bins - ranks + 1] * 2), levels)


def _with_marginals(distribution: ot.Distribution, levels: FloatArray) -> FloatArray:
    pairs = zip(marginals(distribution), levels.T, strict=True)
    return np.column_stack([quantiles(marginal, own) for marginal, own in pairs])
