"""Where the search for a model, and for each further product, starts."""

from collections.abc import Iterator

import numpy as np

from otslra._utils._types import BoolArray, FloatArray
from otslra.fitting._data import Data
from otslra.fitting.sparse._alternation import alternated
from otslra.fitting.sparse._model import SparseModel, leave_one_out_products

#: The share of the variance above which a residual may hold a product that no pair of groups reveals.
UNEXPLAINED = 0.03


def additive_start(data: Data) -> SparseModel:
    depth = int(np.clip(len(data.y) // len(data.spaces), 2, 6))
    prior = _decaying(data, 1.0 / len(data.spaces), 0.2, depth)
    return SparseModel(np.zeros((1, len(prior) + 1)), np.append(prior, 1.0)[None], _constants(data)[None])


def product_start(additive: SparseModel, data: Data) -> SparseModel:
    """The product with the same mean and main effects."""
    mean = np.copysign(min(max(abs(data.mean), 1.0), 1e3), data.mean)
    factors = np.clip(additive.theta[0, :-1] / mean, -0.9, 0.9) + (data.levels == 0)
    return lone_product(data, mean, factors, 0.1 / len(data.spaces) / mean**2, -mean, additive.noise)


def alternated_start(data: Data, noise: float) -> SparseModel | None:
    """The paper's rank-one fit, if it leaves much less than ``noise``. It finds products of mean zero."""
    found = alternated(data, data.y + data.mean, 0.5 * noise)
    return lone_product(data, *found, 0.01, -data.mean, noise) if found else None


def lone_product(
    data: Data, amplitude: float, factors: FloatArray, spread: float, constant: float, noise: float
) -> SparseModel:
    theta, prior = np.zeros((2, 1, len(factors) + 1))
    model = _with_term(SparseModel(theta, prior, _constants(data)[None]), data, amplitude, factors, spread)
    model.prior[0] = 0.0
    model.theta[0, -1], model.prior[0, -1], model.noise = constant, max(constant**2, 1.0), min(0.1, noise)
    return model


def longer_models(model: SparseModel, data: Data) -> Iterator[SparseModel]:
    """The model with one more product, from the likeliest start to the least."""
    residual = data.y - model(data.phi, data.offsets)
    linear = np.vstack([data.phi[:1], data.phi[data.levels == 1]])
    frame = np.linalg.qr(data.whiten(linear if len(linear) <= len(residual) // 2 else linear[:1]).T)[0]
    for factors, spread in _guesses(model, data, residual):
        term = np.add.reduceat(factors[:, None] * data.phi, data.offsets[:-1]).prod(axis=0)
        shape = data.whiten(term)
        shape = shape - frame @ (shape @ frame)
        amplitude = shape @ data.whiten(residual) / (shape @ shape + 1e-12)
        new = _with_term(model, data, amplitude, factors, spread)
        new.theta[0, -1] -= amplitude * term.mean()
        yield new


def _guesses(model: SparseModel, data: Data, residual: FloatArray) -> Iterator[tuple[FloatArray, float]]:
    """Stacked factors, and the variance by which their coefficients may move."""
    for factors in _pairs(model, data, residual):
        yield factors, 0.3
    # The product of the main effects holds the leading interactions of any function of their sum.
    means = leave_one_out_products(model.theta[1:, data.offsets[:-1]]) * model.theta[1:, -1:]
    effects = model.theta[0, :-1] + np.sum(means[:, data.groups] * model.theta[1:, :-1], axis=0)
    effects[effects**2 < 1e-3 * model.noise] = 0.0
    for sign in (0.3, -0.3):
        yield np.where(data.levels == 0, 1.0, sign * effects), 0.1 / len(data.spaces)
    if model.noise > UNEXPLAINED and (found := alternated(data, residual, 0.8 * np.mean(residual**2))):
        yield found[1], 0.05


def _pairs(model: SparseModel, data: Data, residual: FloatArray) -> Iterator[FloatArray]:
    """The two products of two factors that best explain the residual, from different pairs of groups."""
    in_use = ((model.theta[1:, :-1] * model.theta[1:, -1:]) ** 2 > model.noise).any(axis=0)
    depth = np.maximum.reduceat(data.levels * in_use, data.offsets[:-1]).clip(2, 8)
    low = np.flatnonzero((data.levels > 0) & (data.levels <= depth[data.groups]))
    values, groups = data.phi[low], data.groups[low]
    squares = values**2
    score = (values * data.weigh(residual)) @ values.T
    score /= np.sqrt((squares * data.weights) @ squares.T + 1e-300)
    score[(groups[:, None] >= groups) | ~np.isfinite(score)] = 0.0
    for _ in range(2):
        if not score.any():
            return
        first, second = groups[list(np.unravel_index(np.abs(score).argmax(), score.shape))]
        block = np.ix_(groups == first, groups == second)
        left, _, right = np.linalg.svd(
            score[block] * (np.abs(score[block]) > 0.5 * np.abs(score[block]).max())
        )
        score[block] = 0.0
        factors = (data.levels == 0) * 1.0
        factors[data.offsets[[first, second]]] = 0.0
        factors[low[groups == first]], factors[low[groups == second]] = left[:, 0], right[0]
        yield factors * (np.abs(factors) > 1e-3)


def _constants(data: Data) -> BoolArray:
    return np.append(data.levels == 0, False)


def _decaying(data: Data, scale: float, decay: float, deepest: int) -> FloatArray:
    levels = data.levels
    return np.where((levels > 0) & (levels <= deepest), scale * decay ** (levels - 1.0), 0.0)


def _with_term(
    model: SparseModel, data: Data, amplitude: float, factors: FloatArray, spread: float
) -> SparseModel:
    """A copy with one more product, whose coefficients may move by about sqrt(spread)."""
    pivots = np.lexsort((-np.abs(factors), data.groups))[data.offsets[:-1]]
    lead = factors[pivots]
    amplitude, factors = amplitude * lead.prod(), factors / lead[data.groups]
    prior = factors**2 + _decaying(data, spread, 0.15, 3) + spread * (data.levels == 0)
    fixed = np.zeros(len(factors) + 1, bool)
    prior[pivots], fixed[pivots] = 0.0, True
    new = SparseModel(
        np.vstack([model.theta, np.append(factors, amplitude)]),
        np.vstack([model.prior, np.append(prior, 4 * amplitude**2 + model.noise)]),
        np.vstack([_constants(data), model.fixed[1:] & (model.theta[1:] != 0), fixed]),
        model.noise,
    )
    new.prior[0, :-1] += _decaying(data, 0.05 * model.noise, 0.2, 2)  # pruned main effects may return
    return new
