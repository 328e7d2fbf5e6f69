"""One whole fit of the default algorithm, from runs to tensors. It uses no run but those that it is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otslra.fitting.adaptive._data import Data, Space
from otslra.fitting.adaptive._directions import find_directions
from otslra.fitting.adaptive._members import Member, dense_member, sparse_member, wave_member
from otslra.fitting.adaptive._model import Model
from otslra.fitting.adaptive._path import Path, follow, starts
from otslra.fitting.adaptive._refit import risk
from otslra.fitting.adaptive._remainder import Remainder
from otslra.fitting.adaptive._search import converge, merit
from otslra.fitting.adaptive._spaces import carried, cut_spaces, swap_spaces
from otslra.tensor._canonical import CanonicalTensor, concatenate

#: The most runs that the greedy search uses, and that the remainder has terms for.
SEARCH_RUNS, DENSE_RUNS = 2000, 800
O = dict(second=0, swap=1, both=0, dump=None)


class Alternatives(Protocol):
    """The other bases that a fit may move a group to."""

    @property
    def variants(self) -> Mapping[int, Space]: ...

    def cut(self, group: int, breaks: tuple[float, ...]) -> Space | None: ...


@dataclass(frozen=True)
class Outcome:
    data: Data  # with the spaces that the tensors are on
    path: Path
    blend: CanonicalTensor | None  # with a remainder, if one was fitted


def fit(data: Data, level: float, alternatives: Alternatives, maximum_rank: int, remainder: bool) -> Outcome:
    """``level`` is the output's mean before it was standardised, in deviations."""
    part = data.at_most(SEARCH_RUNS)
    first, *others = starts(part, level)
    dense = _dense(data) if remainder and not first.exact and not data.stop() else None
    rival = -dense.law.cost * len(part.y) / len(dense.y) if dense and dense.noise > 1e-9 else -np.inf
    path = follow(first, part, maximum_rank, rival)
    if others and not path.last.exact and (O["second"] or merit(path.last, part) > rival):
        other = follow(others[0], part, maximum_rank, rival)
        path = max(path, other, key=lambda each: merit(each.last, part))
    for _ in range(2):
        model, pieces = cut_spaces(path.last, part, alternatives.cut)
        if pieces is part:
            break
        if model.rank > path.models[0].rank:  # later terms may only have mimicked the breaks
            again = follow(converge(carried(path.models[0], part, pieces), pieces), pieces, maximum_rank)
        else:
            again = follow(model, pieces, maximum_rank)
        kept = Path([*(carried(each, part, pieces) for each in path.models[:-1]), model], path.reason)
        path, part = max(again, kept, key=lambda each: merit(each.last, pieces)), pieces
    if part.spaces is not data.spaces:
        data = data.with_spaces(part.spaces)
        dense = dense and _dense(data, dense)
    if dense and not path.last.exact and not data.stop() and O["swap"]:
        if merit(path.last, part) < rival + 0.3 * len(part.y):
            swapped = swap_spaces(dense, alternatives.variants)
            if swapped is not dense:
                dense, data = swapped.tune(10), data.with_spaces(swapped.data.spaces)
                old, part = part, part.with_spaces(data.spaces)
                path = Path([converge(carried(model, old, part), part) for model in path.models], path.reason)
    if len(part.y) < len(data.y):
        path = Path([*path.models[:-1], converge(path.last, data)], path.reason)
    if dense is None or path.last.exact or data.stop():
        return Outcome(data, path, None)
    return Outcome(data, path, _blend(_members(path, dense, data)))


def _dense(data: Data, earlier: Remainder | None = None) -> Remainder:
    part = data.at_most(DENSE_RUNS)
    dense = Remainder(part, part.y, part.phi[:1], 1.0)
    if earlier:
        dense.parameters = earlier.parameters
    return dense.tune(10 if earlier else 40)


def _members(path: Path, dense: Remainder, data: Data) -> list[Member]:
    model: Model = path.last
    members = [dense_member(dense, data), sparse_member(model, dense, data)]
    rival = max(-dense.law.cost, merit(model, data) * len(dense.y) / len(data.y))
    if found := find_directions(dense, rival):
        members.append(wave_member(found, dense, data))
    if O["dump"] is not None:
        named = dict(zip("dsw", members))
        named["f"] = sparse_member(path.models[0], dense, data) if len(path.models) > 1 else named["s"]
        named["L"] = Member(risk(model, data), lambda: model.tensor(data), (risk(model, data),) * 2 + (model.evidence, model.freedom, 0))
        O["dump"].append(named)
    return members


def _blend(members: list[Member]) -> CanonicalTensor:
    risks = np.nan_to_num([member.risk for member in members], nan=1e300) + 1e-300
    weights = (risks.min() / risks) ** 2
    weights[weights < 0.1] = 0.0
    weights /= weights.sum()
    return concatenate([m.build().scaled(weight) for m, weight in zip(members, weights, strict=True) if weight])
