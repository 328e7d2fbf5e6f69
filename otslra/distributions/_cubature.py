"""Integration over several inputs, dependent or not."""

from __future__ import annotations

import numpy as np
import openturns as ot
import scipy  # its submodules load on first use, which keeps ``import otslra`` fast

from otslra._utils._types import FloatArray
from otslra.distributions._draws import descend, halved, levels_in
from otslra.distributions._quadrature import Rule, atoms, discretise
from otslra.distributions._structure import (
    class_name,
    concrete,
    copula_of,
    independent_blocks,
    marginals,
    quantiles,
    support,
)
from otslra.distributions._transform import choose_transform

_POINTS = 2**16
_BERNSTEIN_POINTS = 2**12  # pairs, at least
_GAUSS_ORDERS = {2: 128, 3: 48, 4: 20}  # nodes along each input, by dimension
_REACH = 8.0  # of a standard normal variable, beyond which its CDF rounds to 1


def integration_rule(distribution: ot.Distribution) -> Rule:
    """Points and weights: Gauss' up to dimension 4, Sobol' points above, and the values of a finite law."""
    distribution = ot.Distribution(distribution)
    dimension = distribution.getDimension()
    if dimension == 1:
        if distribution.isDiscrete():
            x, w = atoms(distribution)
        else:
            variable = choose_transform(distribution)
            t, w = discretise(distribution, variable, 30, np.empty(0))
            x, w = variable.inverse(t[w > 1e-120]), w[w > 1e-120]
        return x[w > 0, None], w[w > 0] / w.sum()
    if class_name(distribution) in ("UserDefined", "FiniteDiscreteDistribution", "Multinomial", "Dirac"):
        return np.array(distribution.getSupport()), np.array(distribution.getProbabilities())
    if class_name(distribution) == "Mixture":
        law = concrete(distribution)
        if len(law.getWeights()) <= 8:
            points, weights = zip(*map(integration_rule, law.getDistributionCollection()), strict=True)
            shared = [share * w for share, w in zip(law.getWeights(), weights, strict=True)]
            return np.vstack(points), np.concatenate(shared)
    if class_name(copula := copula_of(distribution)) == "EmpiricalBernsteinCopula":
        return _bernstein_rule(distribution, concrete(copula))
    smooth = dimension in _GAUSS_ORDERS and distribution.isContinuous()
    z, w = _gauss_hermite(dimension) if smooth else sobol_scores(dimension)
    return from_normal(distribution, z), w


def _bernstein_rule(distribution: ot.Distribution, copula: ot.EmpiricalBernsteinCopula) -> Rule:
    """That copula mixes one product of beta laws for each of its points: take opposite points of each."""
    bins, centres = copula.getBinNumber(), np.array(copula.getCopulaSample())
    ranks = np.tile(
        np.clip(np.ceil(bins * centres - 1e-9), 1, bins), (-(-_BERNSTEIN_POINTS // len(centres)), 1)
    )
    order = np.random.default_rng(0).random(ranks.shape).argsort(axis=0)
    levels = np.vstack([order + 0.5, len(order) - order - 0.5]) / len(order)
    u = scipy.special.betaincinv(np.vstack([ranks] * 2), np.vstack([bins - ranks + 1] * 2), levels)
    x = np.column_stack([quantiles(law, own) for law, own in zip(marginals(distribution), u.T, strict=True)])
    return x, np.full(len(x), 1 / len(x))


def _gauss_hermite(dimension: int) -> Rule:
    nodes, weights = scipy.special.roots_hermitenorm(_GAUSS_ORDERS[dimension])
    index = np.indices((len(nodes),) * dimension).reshape(dimension, -1).T
    w = (weights / weights.sum())[index].prod(axis=1)
    kept = w > {2: 1e-60, 3: 1e-32, 4: 1e-22}[dimension]
    return nodes[index[kept]], w[kept] / w[kept].sum()


def sobol_scores(dimension: int) -> Rule:
    # OpenTURNS leaves out the first point, 0. With it, and half a step, each input takes every cell's middle.
    u = np.vstack([np.zeros(dimension), np.array(ot.SobolSequence(dimension).generate(_POINTS - 1))])
    # A digital shift keeps that, and moves this point out of the corner, where heavy tails would compound.
    cells = np.rint(u * _POINTS).astype(np.int64) ^ np.random.default_rng(0).integers(_POINTS, size=dimension)
    return scipy.special.ndtri((cells + 0.5) / _POINTS), np.full(_POINTS, 1 / _POINTS)


def from_normal(distribution: ot.Distribution, z: FloatArray) -> FloatArray:
    """Map independent standard normal points to points of the distribution."""
    blocks = independent_blocks(distribution)
    name = class_name(distribution)
    if len(blocks) > 1:
        x = np.empty_like(z)
        for block in map(list, blocks):
            x[:, block] = from_normal(distribution.getMarginal(block), z[:, block])
        return x
    if distribution.getDimension() == 1:
        return _marginal_from_normal(distribution, z[:, 0])[:, None]
    copula = copula_of(distribution)
    if class_name(copula) == "EmpiricalBernsteinCopula":  # its conditional quantiles take milliseconds each
        x = _bernstein_rule(distribution, concrete(copula))[0]
        generator, axes = np.random.default_rng(0), np.arange(len(x).bit_length() - 1) % x.shape[1]
        keys = levels_in(x, x) + 1e-9 * generator.random(x.shape)
        order = halved(keys, generator.permutation(len(x))[None, : 2 ** len(axes)], axes).ravel()
        return x[order[descend(np.minimum(scipy.special.ndtr(z), 1 - 1e-9), axes)]]
    if class_name(copula) == "NormalCopula":
        scores = z @ np.linalg.cholesky(np.array(concrete(copula).getShapeMatrix())).T
    elif class_name(copula) == "StudentCopula":
        scores = _student_scores(concrete(copula), z)
    elif name == "JointDistribution" and copula.isCopula() and class_name(copula) != "SklarCopula":
        scores = scipy.special.ndtri(np.clip(_inverse_rosenblatt(copula, z), 1e-300, 1 - 1e-16))
    else:
        return _inverse_rosenblatt(distribution, z)
    pairs = zip(marginals(distribution), scores.T, strict=True)
    return np.column_stack([_marginal_from_normal(marginal, column) for marginal, column in pairs])


def _student_scores(copula: ot.StudentCopula, z: FloatArray) -> FloatArray:
    """Normal scores of the copula's points. OpenTURNS' conditional quantiles fail in its far tails."""
    nu, t = copula.getNu(), np.empty_like(z)
    for k, column in enumerate(np.clip(z, -_REACH, _REACH).T):
        spread = np.sqrt((nu + np.sum(t[:, :k] ** 2, axis=1)) / (nu + k))
        t[:, k] = (
            -np.sign(column) * spread * scipy.special.stdtrit(nu + k, scipy.special.ndtr(-np.abs(column)))
        )
    t = t @ np.linalg.cholesky(np.array(copula.getR())).T
    return -np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(nu, -np.abs(t)))


def _inverse_rosenblatt(distribution: ot.Distribution, z: FloatArray) -> FloatArray:
    u = scipy.special.ndtr(np.clip(z, -_REACH, _REACH))
    x = np.empty_like(u)
    x[:, 0] = _marginal_from_normal(distribution.getMarginal(0), np.clip(z[:, 0], -_REACH, _REACH))
    for k in range(1, z.shape[1]):
        known = ot.Sample(np.ascontiguousarray(x[:, :k]))
        x[:, k] = distribution.computeConditionalQuantile(ot.Point(u[:, k].copy()), known)
        # In far tails OpenTURNS may answer with an end of the support, where a logarithm has no value.
        marginal = distribution.getMarginal(k)
        inner = x[~np.isin(x[:, k], support(marginal)), k]
        if marginal.isContinuous() and len(inner):
            x[:, k] = np.clip(x[:, k], inner.min(), inner.max())
    return x


def _marginal_from_normal(marginal: ot.Distribution, z: FloatArray) -> FloatArray:
    if class_name(marginal) in ("Normal", "LogNormal"):
        return choose_transform(marginal).inverse(z)
    scores, inverse = np.unique(np.clip(z, -_REACH, _REACH), return_inverse=True)
    return quantiles(marginal, scipy.special.ndtr(scores))[inverse]
