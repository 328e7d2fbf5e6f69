"""Runs that the others contradict: diverged ones, and fill values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.fitting._data import Data, thinned
from otslra.fitting.adaptive._scales import Latent, tuned_radial
from otslra.fitting.kernels._gaussian import Gaussian
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._radial import Radial
from otslra.tensor._scale import IDENTITY

_ODD = 6.0  # times the median residual: about four deviations of normal ones
_MOST = 0.2  # of the runs: any more are a regime of the model
_FEWEST, TRUSTED_RUNS = 12, 300  # runs to judge by
#: A suspect misses by this many of the others' own deviations there, and by this share of their spread.
_CONTRADICTION, _VISIBLE = 12.0, 0.3
_REMOTE = 3.0  # a deviation, over the usual one, beyond which the others only extrapolate
_ABSURD = 20.0  # ranges of the other outputs: no extrapolation is that wrong


def left_out_errors(data: Data) -> FloatArray:
    """Those of a kernel tuned on all the runs. ``data.y`` is raw."""
    largest = np.abs(data.y).max()
    latent = Latent.of(IDENTITY, data.y / largest, data.weights)
    return largest * latent.spread * tuned_radial(latent.on(data)).law.left_out(latent.y)


def odd_runs(y: FloatArray, residuals: FloatArray) -> IntArray:
    """The runs that are worth a closer look: those whose residual or value stands out."""
    sizes = np.abs(np.nan_to_num([residuals, y - np.median(y)], nan=np.inf, posinf=1e300))
    scores = sizes / np.maximum(np.median(sizes, axis=1, keepdims=True), 1e-300)
    scores[0, sizes[0] < _VISIBLE * np.median(sizes[1]) / 2] = 0.0
    scores[1, sizes[0] < sizes[1] / 4] = 0.0  # an extreme value that was foreseen
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    scores[:, counts[value] > _MOST * len(y)] = 0.0
    order = np.argsort(-scores.max(axis=0), kind="stable")[: int(_MOST * len(y))]
    return order[scores.max(axis=0)[order] > _ODD] if len(y) - len(order) >= _FEWEST else order[:0]


def contradicted(data: Data, odd: IntArray, residuals: FloatArray) -> BoolArray:
    """Which of the ``odd`` runs a kernel tuned on the others cannot explain. ``data.y`` is raw."""
    misses, sure = _misses(data, odd)
    if sure.any() and (
        np.all(data.y > 0) or np.all(data.y < 0)
    ):  # a steep output may be plain as a logarithm
        sure &= _misses(replace(data, y=np.log(np.abs(data.y))), odd)[1]
    unforeseen = np.abs(residuals[odd]) > misses / 4  # by the metamodel too
    return unforeseen & (sure | _beyond_a_gap(data.y, len(odd))[odd])


def _misses(data: Data, odd: IntArray) -> tuple[FloatArray, BoolArray]:
    """How far the ``odd`` runs are from what the others predict, and whether those were sure of it."""
    others = np.setdiff1d(np.arange(len(data.y)), odd)
    others = others[thinned(len(others), TRUSTED_RUNS)]
    if not np.ptp(data.y[others]):  # a model that is mostly constant
        return np.full(len(odd), np.inf), np.zeros(len(odd), bool)
    latent = Latent.of(IDENTITY, data.y[others], data.weights[others])
    known, both = replace(data.take(others), y=latent.y), data.take(np.append(others, odd))
    tuned, size = tuned_radial(known), len(others)
    joint = Process(Radial(both), replace(both, y=np.zeros(len(both.y))), 1.0)
    joint.adopt(tuned.parameters)
    law = Gaussian(joint.matrix[:size, :size] + 1.0, tuned.noise / known.weights)
    cross = joint.matrix[:size, size:] + 1.0
    misses = np.abs((data.y[odd] - latent.centre) / latent.spread - law.solve(latent.y) @ cross)
    variances = joint.matrix.diagonal()[size:] + 1.0 - np.sum(law.whiten(cross) ** 2, axis=0)
    deviations = np.sqrt(np.maximum(variances, 0.0) + tuned.noise / data.weights[odd] + law.jitter)
    usual = 1 / np.sqrt(law.inverse.diagonal())
    inflation = max(float(np.sqrt(np.mean((law.left_out(latent.y) / usual) ** 2))), 1.0)
    surrounded = deviations < _REMOTE * np.quantile(usual, 0.9)
    sure = misses > np.maximum(_CONTRADICTION * inflation * deviations, _VISIBLE)
    return latent.spread * misses, sure & surrounded


def _beyond_a_gap(y: FloatArray, most: int) -> BoolArray:
    """The values that lie absurdly far from all the nearer ones. A heavy tail has no such gap."""
    distances = np.abs(y - np.median(y))
    ordered = np.sort(distances)[-most - 1 :]
    return distances >= ordered[1:][ordered[1:] > _ABSURD * 2 * ordered[:-1]].min(initial=np.inf)
