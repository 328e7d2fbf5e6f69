"""The greedy path: a start, then one more product at each step while the evidence clearly rises."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.sparse._candidates import (
    UNEXPLAINED,
    additive_start,
    alternated_start,
    longer_models,
    product_start,
)
from otslra.fitting.sparse._model import SparseModel
from otslra.fitting.sparse._refit import SATURATED, converge, merit, refit

_TRIAL_ITERATIONS = 8


@dataclass(frozen=True)
class Path:
    models: list[SparseModel]  # by rising rank
    data: Data  # the runs and the spaces that they were fitted on
    reason: str  # why it ends

    @property
    def last(self) -> SparseModel:
        return self.models[-1]

    @property
    def standing(self) -> tuple[float, ...]:
        """Higher for a better path."""
        model = self.last
        return (True, -model.rank, -round(model.freedom)) if model.exact else (False, merit(model, self.data))


def starts(data: Data, products: bool = True) -> list[SparseModel]:
    """A sum and a product of one function per group, the better first."""
    additive = converge(additive_start(data), data)
    if not products or additive.exact or _has_one_group(data) or data.stop():
        return [additive]
    product = converge(product_start(additive, data), data)
    noise = min(additive.noise, product.noise)
    if noise > UNEXPLAINED and not data.stop() and (other := alternated_start(data, noise)):
        product = max(product, converge(other, data), key=lambda model: merit(model, data))
    return sorted([additive, product], key=lambda model: -merit(model, data))


def follow(
    start: SparseModel, data: Data, maximum_rank: int, behind: Callable[[SparseModel, Data], bool]
) -> Path:
    """``behind`` tells whether another kind of model explains the runs better."""
    models = [start]
    while True:
        model = models[-1]
        if model.exact:
            return Path(_shortened(models, data), data, "the runs are fitted to rounding error")
        if data.stop():
            return Path(models, data, "the stop callback ended the fit")
        if model.rank >= maximum_rank:
            return Path(models, data, "the maximum rank was reached")
        if longer := _grow(model, data, behind):
            models.append(longer)
        elif not data.stop():
            return Path(models, data, "one more term did not clearly help")


def _has_one_group(data: Data) -> bool:
    return sum(len(space.levels) > 1 for space in data.spaces) < 2


def _grow(model: SparseModel, data: Data, behind: Callable[[SparseModel, Data], bool]) -> SparseModel | None:
    best, size = None, len(data.y)
    for candidate in () if _has_one_group(data) else longer_models(model, data):
        refit(candidate, data, _TRIAL_ITERATIONS, best.evidence if best else -np.inf)
        if best is None or candidate.evidence > best.evidence:
            best = candidate
        if best.evidence > model.evidence + _tuning.MARGIN + _tuning.LARGE_GAIN * size or data.stop():
            break
    if best is None or best.evidence < model.evidence + _tuning.MARGIN:
        return None
    gain = _tuning.MARGIN
    if model.solves(data):
        gain += size
    elif merit(best, data) < merit(model, data) + _tuning.MARGIN + _tuning.SMALL_GAIN * size and behind(
        model, data
    ):
        gain += _tuning.SMALL_GAIN * size
    best = converge(best, data, model.evidence + gain)
    sound = best.freedom < SATURATED * size or best.evidence > model.evidence + size
    return best if sound and merit(best, data) >= merit(model, data) + gain else None


def _shortened(models: list[SparseModel], data: Data) -> list[SparseModel]:
    """Drop the terms that an exact fit can do without: they only served the search."""
    model = models[-1]
    while model.rank > 1:
        products = model.products(data.phi, data.offsets)
        for row in np.argsort(products.var(axis=1))[:2]:
            trial = model.without(row + 1)
            trial.theta[0, -1] += products[row].mean()
            trial.noise = max(float(products[row].var()), model.noise)
            if (trial := converge(trial, data, model.evidence - 10 * len(data.y))).exact:
                model = trial
                break
        else:
            break
    return [*(earlier for earlier in models if earlier.rank < model.rank), model]
