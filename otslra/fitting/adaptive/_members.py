"""The three models that a fit may blend: dense, sparse with a remainder, and waves with a remainder."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from otslra._types import FloatArray
from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._directions import Directions
from otslra.fitting.adaptive._model import Model
from otslra.fitting.adaptive._refit import refit
from otslra.fitting.adaptive._remainder import Remainder
from otslra.fitting.adaptive._waves import frequencies, wave_factors, wave_values
from otslra.tensor._canonical import CanonicalTensor, Waves, concatenate

O = dict(it=20, s0=1.0, n0=-1.5, warm=0)


@dataclass(frozen=True)
class Member:
    risk: float  # an estimate of the mean square error
    build: Callable[[], CanonicalTensor]
    info: tuple = ()


def _left_out(remainder: Remainder) -> float:
    return float(np.average(remainder.law.leave_one_out() ** 2, weights=remainder.data.weights))


def _linear(data: Data, constant: float, slopes: FloatArray | float = 0.0) -> CanonicalTensor:
    theta = np.zeros((1, len(data.levels) + 1))
    theta[0, :-1][data.levels == 1], theta[0, -1] = slopes, constant
    return Model(theta, np.zeros_like(theta), theta > np.inf).tensor(data)


def dense_member(dense: Remainder, data: Data) -> Member:
    def build() -> CanonicalTensor:
        terms, z = dense.solve(data, data.y, data.phi[:1])
        return concatenate([_linear(data, z[0]), terms])

    a, b = _left_out(dense), dense.spread(data.probes[:1])
    return Member(np.sqrt(a * b), build, (a, b, -dense.law.cost, 0, 0))


def sparse_member(model: Model, dense: Remainder, data: Data) -> Member:
    part, free = dense.data, model.prior > 0
    values, design = model.linearise(part.phi, part.offsets)
    target = part.y - values + (model.theta[free] / np.sqrt(model.prior[free])) @ design
    remainder = Remainder(part, target, design, 3 * model.noise)
    remainder.parameters[-2:] = np.log(model.noise) + np.array([O["s0"], O["n0"]])
    if O["warm"]:
        remainder.parameters[:-2] += O["warm"] * (dense.parameters - remainder.parameters)[:-2]
    remainder.tune(O["it"])

    def build() -> CanonicalTensor:
        joint = replace(model.copy(), noise=remainder.noise)
        if len(part.y) == len(data.y):
            refit(joint, replace(data, root=remainder.root()), 4, tune=False)
        terms, _ = remainder.solve(data, data.y - joint(data.phi, data.offsets), 0 * data.phi[:1])
        return concatenate([joint.tensor(data), terms])

    a, b = _left_out(remainder), remainder.spread(model.linearise(data.probes, data.offsets)[1])
    return Member(max(a, b) * np.exp(3 * model.freedom / len(data.y)), build, (a, b, -remainder.law.cost, model.freedom, model.factors_in_use(data)))


def wave_member(found: Directions, dense: Remainder, data: Data) -> Member:
    part, linear = dense.data, data.levels == 1
    nodes, shares = frequencies(part, found.matrix)
    factors, sizes = wave_factors(data, nodes), np.sqrt(found.scale * shares)
    trend = np.sqrt(found.trend / linear.sum())

    def features(phi: FloatArray) -> FloatArray:
        waves = wave_values(data, factors, phi) * sizes[:, None]
        return np.vstack([waves.real, waves.imag, trend * phi[linear], phi[:1]])

    design = features(part.phi)
    remainder = Remainder(part, part.y + found.shift, np.vstack([design, found.jacobian]), 3 * found.noise)
    remainder.parameters[:-2] = dense.parameters[:-2]
    remainder.parameters[-2:] = np.log(found.noise) + np.array([0.0, -1.0])
    remainder.tune(12)

    def build() -> CanonicalTensor:
        terms, z = remainder.solve(data, data.y, design if len(part.y) == len(data.y) else features(data.phi))
        cosines, sines, slopes = np.split(z[:-1], [len(sizes), 2 * len(sizes)])
        waves = Waves(sizes * (cosines - 1j * sines), factors)
        return replace(concatenate([_linear(data, z[-1], trend * slopes), terms]), waves=waves)

    a = _left_out(remainder)
    return Member(a * 1.5, build, (a, a, -remainder.law.cost, len(found.jacobian), 0))
