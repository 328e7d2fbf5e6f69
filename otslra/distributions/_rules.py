"""Integration over dependent inputs of functions that have jumps or kinks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._samples import to_sample
from otslra.distributions._cubature import from_normal, integration_rule, sobol_scores
from otslra.distributions._structure import class_name, copula_of, marginals, on_points, quantiles

_REACH = 7.5  # in normal scores
_PANELS, _NODES = 30, 8  # along each input, before the knots cut them
_MOST_POINTS = 2**18


def block_rule(distribution: ot.Distribution, knots: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Points and weights for functions that are smooth between each input's ``knots``.

    Gauss' points that ignore the knots lose several percent. Two inputs get panels that end at the knots,
    and more inputs get Sobol' points, which assume no smoothness.
    """
    sampled = class_name(copula_of(distribution)) == "EmpiricalBernsteinCopula"
    if sampled or not any(map(len, knots)) or not distribution.isContinuous():
        return integration_rule(distribution)
    if len(knots) == 2 and (rule := _panels(distribution, knots)):
        return rule
    scores, weights = sobol_scores(len(knots))
    return from_normal(distribution, scores), weights


def _panels(
    distribution: ot.Distribution, knots: Sequence[FloatArray]
) -> tuple[FloatArray, FloatArray] | None:
    """A product rule times the copula's density; None if it is too large, or that density too rough."""
    from scipy.special import ndtr, ndtri

    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    axes = []  # for each input: its levels, its values and their weights
    for law, cuts in zip(marginals(distribution), knots, strict=True):
        inner = np.clip(ndtri(on_points(law.computeCDF, cuts)), -_REACH, _REACH) if len(cuts) else cuts
        ends = np.union1d(np.linspace(-_REACH, _REACH, _PANELS + 1), inner)
        halves = np.diff(ends)[:, None] / 2
        scores = (ends[:-1, None] + halves * (nodes + 1)).ravel()
        weights = (halves * shares).ravel() * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        axes.append(np.array([ndtr(scores), quantiles(law, ndtr(scores)), weights]))
    if axes[0].shape[1] * axes[1].shape[1] > _MOST_POINTS:
        return None
    levels, x, w = np.stack(np.broadcast_arrays(axes[0][:, :, None], axes[1][:, None, :]), -1).reshape(
        3, -1, 2
    )
    w = w.prod(axis=1) * np.ravel(distribution.getCopula().computePDF(to_sample(levels)))
    if not abs(w.sum() - 1) < 1e-6:
        return None
    kept = w > 1e-25
    return x[kept], w[kept] / w.sum()
