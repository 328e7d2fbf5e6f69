"""A start for sums of many small interactions, which a search for one product at a time cannot see.

Forward selection picks among products of up to three basis functions. Each is a row of three stacked
indices, where 0, the first group's constant, stands for no function.
"""

import math

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.fitting._data import Data
from otslra.fitting.sparse._model import SparseModel
from otslra.fitting.sparse._refit import converge
from otslra.regression._forward import forward_fit

_MOST_COLUMNS = 1500
_MOST_RUNS = 1000


def interaction_start(data: Data, maximum_rank: int, goal: float) -> SparseModel | None:
    """The sparse expansion as a model, if its error, but for luck, is below ``goal`` and its rank allowed."""
    if len(data.spaces) < 2:
        return None
    part = data.at_most(_MOST_RUNS)
    products, best = _first_products(part), np.inf
    for _ in range(3):
        columns = part.whiten(part.phi[products[:, 0]] * part.phi[products[:, 1]] * part.phi[products[:, 2]])
        weights, error = forward_fit(columns, part.whiten(part.y), cost=1.0)
        if not error < 0.5 * best or data.stop():
            break
        best, chosen, coefficients = error, products[weights != 0], weights[weights != 0]
        if not 1e-20 < best < 1e3 * goal:
            break
        products = np.unique(np.vstack([products[products[:, 1] == 0], _neighbours(part, chosen)]), axis=0)
    if not best < goal:
        return None
    kept = coefficients**2 > 0.01 * best + 1e-24
    if not math.log(best + 1e-300) + _luck(len(products), int(kept.sum()), len(part.y)) < math.log(goal):
        return None
    model = _as_model(data, chosen[kept], coefficients[kept], max(best, 1e-20))
    return converge(model, data) if model.rank <= maximum_rank else None


def _luck(columns: int, chosen: int, runs: int) -> float:
    """The logarithm of how much a choice among many columns lowers a squared error, even that of pure noise.

    One set leaves a share e of it with a chance of about ``e ** ((runs - chosen) / 2)``, and every set was
    open to choice. Leave-one-out does not see this, since the choice was made with all the runs.
    """
    return 2 * math.log(math.comb(max(columns, chosen), chosen)) / max(runs - chosen, 1)


def _first_products(data: Data) -> IntArray:
    """The constant, main effects, and the pairs of the lowest functions, as many as the runs can sort out."""
    singles = np.flatnonzero((data.levels > 0) & (data.levels <= 6))
    pairs = np.empty((0, 2), np.int64)
    for total in (2, 3, 4):
        low = np.flatnonzero((data.levels > 0) & (data.levels < total))
        fits = (data.groups[low, None] < data.groups[low]) & (
            data.levels[low, None] + data.levels[low] <= total
        )
        if np.count_nonzero(fits) > min(_MOST_COLUMNS, 8 * len(data.y)):
            break
        pairs = low[np.argwhere(fits)]
    return np.vstack(
        [np.pad(np.append(0, singles)[:, None], ((0, 0), (2, 0))), np.pad(pairs, ((0, 0), (1, 0)))]
    )


def _neighbours(data: Data, products: IntArray) -> IntArray:
    """The products, each with one function raised, and each times a linear function of another group."""
    rows = [products]
    for place in range(3):
        for step in (1, 2):
            raised = products[products[:, place] > 0]
            raised = raised[raised[:, place] + step < data.offsets[data.groups[raised[:, place]] + 1]]
            raised[:, place] += step
            rows.append(raised)
    linear, short = np.flatnonzero(data.levels == 1), products[products[:, 0] == 0]
    taken = np.where(short > 0, data.groups[short], -1)
    which, other = np.nonzero((taken[:, :, None] != data.groups[linear]).all(axis=1))
    rows.append(np.column_stack([linear[other], short[which, 1:]])[:_MOST_COLUMNS])
    return np.sort(np.vstack(rows), axis=1)


def _as_model(data: Data, products: IntArray, coefficients: FloatArray, noise: float) -> SparseModel:
    """Products that differ in one group's function alone share a term."""
    ones = np.append(data.levels == 0, False)
    theta, pivot = [np.zeros(len(ones))], [ones]
    fibres: dict[tuple[int, ...], int] = {}  # the row for a group and the other groups' functions
    widened: dict[int, int] = {}  # the one group in which a row has several functions
    for index in np.argsort(-np.abs(coefficients)):
        functions, value = [int(j) for j in products[index] if j], coefficients[index]
        if len(functions) < 2:
            theta[0][functions[0] if functions else -1] = value
            continue
        keys = {j: (data.groups[j], *(other for other in functions if other != j)) for j in functions}
        for j, key in keys.items():
            if key in fibres and widened.setdefault(fibres[key], key[0]) == key[0]:
                theta[fibres[key]][j] = value / theta[fibres[key]][-1]
                break
        else:
            fibres.update(dict.fromkeys(keys.values(), len(theta)))
            pivot.append(ones.copy())
            pivot[-1][data.offsets[data.groups[functions]]], pivot[-1][functions] = False, True
            theta.append(np.append(pivot[-1][:-1], value))
    prior = np.square(theta) * ~np.array(pivot)
    prior[0, -1] = 1.0
    return SparseModel(np.array(theta), prior, np.array(pivot), noise)
