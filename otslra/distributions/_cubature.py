"""Weighted points that integrate over a distribution of any dimension, with or without dependence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import FloatArray
from otslra.arguments._samples import to_sample
from otslra.distributions._bernstein import bernstein_points, is_bernstein
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._quadrature import Rule, atoms, discretise
from otslra.distributions._scores import gauss_scores, latin_scores, sobol_scores
from otslra.distributions._structure import class_name, concrete, marginals, on_points, quantiles
from otslra.distributions._transform import choose_transform

_SOBOL_POINTS = 2**16
#: By dimension: Gauss' nodes along each input, and the lightest weight that is kept.
_GAUSS = {2: (128, 1e-60), 3: (48, 1e-32), 4: (20, 1e-22)}
_LOW_ORDER, _HIGH_ORDER = 10, 48  # of a rule of limited size; below the first, Sobol' points are safer
_UNREACHED = 1e-60  # a weight that a rule of limited size leaves out
_MOST_PARTS = 8  # of a mixture that is integrated part by part
_PANELS, _NODES, _PANEL_REACH = 30, 8, 7.5  # along each input's normal score, before the knots cut them
_MOST_POINTS = 2**18  # of a product of panels


def integration_rule(
    distribution: ot.Distribution, knots: Sequence[FloatArray] = (), limit: int | None = None
) -> Rule:
    """Points, of shape (points, inputs), and weights that sum to 1. They are the same at each call.

    For several inputs, ``knots`` lists where the integrand may jump or bend along each, and ``limit`` bounds
    the number of points. Smooth integrands get Gauss' points up to dimension 4. With knots those would lose
    several percent, so two inputs get panels that end at the knots. All others get Sobol' points.
    """
    distribution = ot.Distribution(distribution)
    dimension = distribution.getDimension()
    if dimension == 1:
        return _marginal_rule(distribution)
    rough = distribution.isContinuous() and any(map(len, knots))
    smooth = distribution.isContinuous() and not rough
    rule = _special_rule(distribution, knots if rough else ())
    if rule is not None and (limit is None or len(rule[1]) <= limit):
        kept = rule[1] > (0.0 if limit is None else _UNREACHED)
        return rule[0][kept], rule[1][kept]
    z, w = _scores(dimension, smooth, limit)
    return NormalSpace(distribution)(z), w


def probes(distribution: ot.Distribution, size: int, tails: Sequence[int]) -> Rule:
    """About ``size`` weighted points, for a rough integral that the tails of some inputs may dominate."""
    z, w = latin_scores(distribution.getDimension(), size, tails)
    return NormalSpace(distribution, exact=True)(z), w


def _scores(dimension: int, smooth: bool, limit: int | None) -> Rule:
    if smooth and dimension in _GAUSS:
        rule = gauss_scores(dimension, *_GAUSS[dimension])
        if limit is None or len(rule[1]) <= limit:
            return rule
        if (order := int(limit ** (1 / dimension))) >= _LOW_ORDER:
            return gauss_scores(dimension, min(order, _HIGH_ORDER), _UNREACHED)
    return sobol_scores(dimension, min(2 ** ((limit or _SOBOL_POINTS).bit_length() - 1), _SOBOL_POINTS))


def _marginal_rule(marginal: ot.Distribution) -> Rule:
    if marginal.isDiscrete():
        x, w = atoms(marginal)
    else:
        variable = choose_transform(marginal)
        t, w = discretise(marginal, variable, 30, np.empty(0))
        x, w = variable.inverse(t[w > 1e-120]), w[w > 1e-120]
    return x[w > 0, None], w[w > 0] / w.sum()


def _special_rule(distribution: ot.Distribution, knots: Sequence[FloatArray]) -> Rule | None:
    """A rule that the distribution's own form gives, if there is one."""
    name = class_name(distribution)
    if name in ("UserDefined", "FiniteDiscreteDistribution", "Multinomial", "Dirac"):
        return np.array(distribution.getSupport()), np.array(distribution.getProbabilities())
    if is_bernstein(distribution):
        x = bernstein_points(distribution)
        return x, np.full(len(x), 1 / len(x))
    if len(knots):
        return _panels(distribution, knots) if len(knots) == 2 else None
    if name == "Mixture" and len((mixture := concrete(distribution)).getWeights()) <= _MOST_PARTS:
        points, weights = zip(*map(integration_rule, mixture.getDistributionCollection()), strict=True)
        shared = [share * w for share, w in zip(mixture.getWeights(), weights, strict=True)]
        return np.vstack(points), np.concatenate(shared)
    return None


def _panels(distribution: ot.Distribution, knots: Sequence[FloatArray]) -> Rule | None:
    """A product rule times the copula's density; None if it is too large, or that density too rough."""
    ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    axes = []  # for each input: its levels, its values and their weights
    for marginal, cuts in zip(marginals(distribution), knots, strict=True):
        inner = np.clip(ndtri(on_points(marginal.computeCDF, cuts)), -_PANEL_REACH, _PANEL_REACH)
        ends = np.union1d(np.linspace(-_PANEL_REACH, _PANEL_REACH, _PANELS + 1), inner)
        halves = np.diff(ends)[:, None] / 2
        scores = (ends[:-1, None] + halves * (nodes + 1)).ravel()
        weights = (halves * shares).ravel() * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        axes.append(np.array([ndtr(scores), quantiles(marginal, ndtr(scores)), weights]))
    if axes[0].shape[1] * axes[1].shape[1] > _MOST_POINTS:
        return None
    grid = np.stack(np.broadcast_arrays(axes[0][:, :, None], axes[1][:, None, :]), -1)
    levels, x, w = grid.reshape(3, -1, 2)
    w = w.prod(axis=1) * np.ravel(distribution.getCopula().computePDF(to_sample(levels)))
    if not abs(w.sum() - 1) < 1e-6:
        return None
    kept = w > 1e-25
    return x[kept], w[kept] / w.sum()
