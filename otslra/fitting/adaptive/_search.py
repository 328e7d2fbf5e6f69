"""The greedy search: add one product term at a time while the evidence clearly rises."""

from collections.abc import Iterator

import numpy as np

from otslra._types import FloatArray
from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._model import Model, leave_one_out_products
from otslra.fitting.adaptive._refit import refit

#: The gain in log evidence that a term must bring.
MARGIN = 3.0
O = dict(add=6, prod=2, trial=8, pairs=2, clone=1, full=40, fc=1.5, gate=0.1, second=0)


def additive_start(data: Data) -> Model:
    depth = int(np.clip(len(data.y) // len(data.spaces), 2, O["add"]))
    prior = _decaying(data, 1.0 / len(data.spaces), 0.2, depth)
    return Model(np.zeros((1, len(prior) + 1)), np.append(prior, 1.0)[None], _constants(data)[None])


def product_start(additive: Model, data: Data, level: float) -> Model:
    """The product with the same main effects, for an output whose mean is ``level`` deviations."""
    level = np.copysign(min(max(abs(level), 1.0), 1e3), level)
    factors = np.clip(additive.theta[0, :-1] / level, -0.9, 0.9) + (data.levels == 0)
    empty = Model(np.zeros_like(additive.theta), np.zeros_like(additive.prior), additive.pivot)
    model = with_term(empty, data, level, factors, 0.1 / len(data.spaces) / level**2)
    model.prior[0] = 0.0
    model.theta[0, -1], model.prior[0, -1] = -level, level**2
    model.noise = min(0.1, additive.noise)
    return model


def _constants(data: Data) -> FloatArray:
    return np.append(data.levels == 0, False)


def _decaying(data: Data, scale: float, decay: float, deepest: int) -> FloatArray:
    levels = data.levels
    return np.where((levels > 0) & (levels <= deepest), scale * decay ** (levels - 1.0), 0.0)


def with_term(model: Model, data: Data, amplitude: float, factors: FloatArray, spread: float) -> Model:
    """A copy with one more product, whose coefficients may move by about sqrt(spread)."""
    size, starts = np.abs(factors), data.offsets[:-1]
    order = np.lexsort((-size, data.groups))
    pivots = order[starts]
    lead = factors[pivots]
    amplitude, factors = amplitude * lead.prod(), factors / lead[data.groups]
    prior = factors**2 + _decaying(data, spread, 0.15, O["prod"]) + spread * (data.levels == 0)
    prior[pivots] = 0.0
    pivot = np.zeros(len(factors) + 1, bool)
    pivot[pivots] = True
    new = Model(
        np.vstack([model.theta, np.append(factors, amplitude)]),
        np.vstack([model.prior, np.append(prior, 4 * amplitude**2 + model.noise)]),
        np.vstack([model.pivot, pivot]),
        model.noise,
    )
    new.prior[0, :-1] += _decaying(data, 0.05 * model.noise, 0.2, 2)  # pruned main effects may return
    return new


def revive(model: Model, data: Data) -> bool:
    """Free each pruned coefficient that the residual plainly calls for. Says whether there was one."""
    residual = (data.y - model(data.phi, data.offsets)) * data.weights
    slopes = model.sensitivities(data.phi, data.offsets)
    product, norm = np.empty((2, len(slopes), len(data.phi)))
    for k, (a, b) in enumerate(zip(data.offsets[:-1], data.offsets[1:], strict=True)):
        product[:, a:b] = (slopes[:, k] * residual) @ data.phi[a:b].T
        norm[:, a:b] = (slopes[:, k] ** 2 * data.weights) @ (data.phi[a:b] ** 2).T + 1e-300
    score = product**2 / (norm * model.noise)
    wanted = (score > 3 + 2 * np.log(np.maximum(data.levels, 1)) + np.log(len(data.spaces))) & ~model.pivot[:, :-1]
    wanted &= model.prior[:, :-1] == 0
    model.prior[:, :-1][wanted] = (product[wanted] / norm[wanted]) ** 2
    return bool(wanted.any())


def _pair_starts(data: Data, residual: FloatArray, count: int) -> Iterator[FloatArray]:
    """The products of two functions that best explain the residual, from different pairs of groups."""
    low = np.flatnonzero((data.levels > 0) & (data.levels <= 2))
    values, groups = data.phi[low], data.groups[low]
    squares = values**2
    score = ((values * (residual * data.weights)) @ values.T) ** 2 / ((squares * data.weights) @ squares.T + 1e-300)
    score[groups[:, None] >= groups] = 0.0
    for _ in range(count):
        if not score.any():
            return
        i, j = np.unravel_index(score.argmax(), score.shape)
        score[np.ix_(groups == groups[i], groups == groups[j])] = 0.0
        factors = (data.levels == 0) * 1.0
        factors[data.offsets[groups[[i, j]]]] = 0.0
        factors[low[[i, j]]] = 1.0
        yield factors


def _effect_starts(model: Model, data: Data) -> Iterator[FloatArray]:
    """Products of the main effects: the leading interactions of a function of their sum."""
    means = leave_one_out_products(model.theta[1:, data.offsets[:-1]]) * model.theta[1:, -1:]
    effects = model.theta[0, :-1] + np.sum(means[:, data.groups] * model.theta[1:, :-1], axis=0)
    effects[effects**2 < 1e-3 * model.noise] = 0.0
    for sign in (0.3, -0.3):
        yield np.where(data.levels == 0, 1.0, sign * effects)


def _candidates(model: Model, data: Data) -> Iterator[Model]:
    residual = data.y - model(data.phi, data.offsets)
    linear = np.vstack([data.phi[:1], data.phi[data.levels == 1]])
    if len(linear) > len(residual) // 2:
        linear = linear[:1]
    frame = np.linalg.qr(linear.T)[0]
    starts = [(factors, 0.1) for factors in _pair_starts(data, residual, O["pairs"])]
    starts += [(factors, 0.1 / len(data.spaces)) for factors in _effect_starts(model, data)]
    for factors, spread in starts:
        term = np.add.reduceat(factors[:, None] * data.phi, data.offsets[:-1]).prod(axis=0)
        shape = term - frame @ (term @ frame)
        amplitude = shape @ residual / (shape @ shape + 1e-12)
        new = with_term(model, data, amplitude, factors, spread)
        new.theta[0, -1] -= amplitude * term.mean()
        yield new


def converge(model: Model, data: Data, goal: float = -np.inf) -> Model:
    refit(model, data, O["full"], goal=goal)
    for _ in range(3):
        trial = model.copy()
        if model.exact or not revive(trial, data):
            break
        if refit(trial, data, O["full"], goal=model.evidence).evidence < model.evidence + 1:
            break
        model = trial
    return model


def merit(model: Model, data: Data) -> float:
    """The evidence, less what tuning each factor's scale has added to it by chance."""
    return model.evidence - O["fc"] * model.factors_in_use(data)


def grow(model: Model, data: Data, gain: float) -> Model | None:
    """The best model with one more term, or None if its merit is not higher by ``gain``."""
    best = None
    for candidate in _candidates(model, data):
        refit(candidate, data, O["trial"], goal=best.evidence if best else -np.inf)
        if best is None or candidate.evidence > best.evidence:
            best = candidate
    if best is None:
        return None
    best = converge(best, data, model.evidence + gain)
    return best if merit(best, data) >= merit(model, data) + gain else None
