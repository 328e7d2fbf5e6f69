"""The greedy path: a start, then one more product at each step."""

from dataclasses import dataclass

import numpy as np

from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._model import Model
from otslra.fitting.adaptive._search import MARGIN, O, additive_start, converge, grow, merit, product_start


@dataclass(frozen=True)
class Path:
    models: list[Model]  # by rising rank
    reason: str  # why it ends

    @property
    def last(self) -> Model:
        return self.models[-1]


def starts(data: Data, level: float) -> list[Model]:
    """A sum and a product of one function per group, the better first."""
    additive = converge(additive_start(data), data)
    if additive.exact or len(data.spaces) == 1:
        return [additive]
    product = converge(product_start(additive, data, level), data)
    return sorted([additive, product], key=lambda model: -merit(model, data))


def follow(start: Model, data: Data, maximum_rank: int, rival: float = -np.inf) -> Path:
    """Add terms while they clearly help. Behind the evidence of a ``rival``, only large gains count."""
    models = [start]
    while True:
        model = models[-1]
        if model.exact:
            return Path(_shortened(models, data), "the runs are fitted to rounding error")
        if data.stop():
            return Path(models, "the stop callback ended the fit")
        if model.rank >= maximum_rank:
            return Path(models, "the maximum rank was reached")
        gain = MARGIN + O["gate"] * len(data.y) * (merit(model, data) < rival)
        if len(data.spaces) == 1 or (longer := grow(model, data, gain)) is None:
            return Path(models, "one more term did not clearly help")
        models.append(longer)


def _shortened(models: list[Model], data: Data) -> list[Model]:
    """Drop the terms that an exact fit can do without: they only served the search."""
    model = models[-1]
    while model.rank > 1:
        for row in 1 + np.argsort(np.abs(model.theta[1:, -1]))[:2]:
            trial = model.without(row)
            trial.noise = max(float(np.var(data.y - trial(data.phi, data.offsets))), model.noise)
            if converge(trial, data).exact:
                model = trial
                break
        else:
            break
    return [*(earlier for earlier in models if earlier.rank < model.rank), model]
