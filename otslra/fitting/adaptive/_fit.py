"""One whole fit of the default algorithm, from runs to tensors. It sees no run but those that it is given."""

from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import numpy as np

from otslra.fitting.adaptive._data import Data, Space
from otslra.fitting.adaptive._directions import find_directions
from otslra.fitting.adaptive._interactions import interaction_start
from otslra.fitting.adaptive._members import (
    blend,
    dense_member,
    sparse_member,
    stationary_member,
    wave_member,
)
from otslra.fitting.adaptive._model import Model
from otslra.fitting.adaptive._path import Path, follow, starts
from otslra.fitting.adaptive._radial import Stationary
from otslra.fitting.adaptive._refit import converge, merit, risk
from otslra.fitting.adaptive._remainder import Remainder
from otslra.fitting.adaptive._spaces import carried, cut_spaces, swap_spaces
from otslra.tensor._canonical import CanonicalTensor

#: The most runs that the greedy search uses, and that a remainder has terms for.
SEARCH_RUNS, DENSE_RUNS = 1500, 800
#: Mean square errors. Above the first a function is rough, and no sparse model that is behind the dense one
#: catches up. Below the second it is smooth, and no stationary process does. Below the last nothing is left.
_ROUGH, _SMOOTH, _NEGLIGIBLE = 0.15**2, 0.003**2, 1e-12


class Alternatives(Protocol):
    """The other bases that a fit may move a group to."""

    @property
    def variants(self) -> Mapping[int, Space]: ...

    def cut(self, group: int, breaks: tuple[float, ...]) -> Space | None: ...


class Fit:
    """The greedy ``path`` and, if a remainder was fitted, a ``blend``; both on the spaces of ``data``."""

    def __init__(
        self, data: Data, alternatives: Alternatives, maximum_rank: int, use_remainder: bool
    ) -> None:
        self.data, self._part = data, data.at_most(SEARCH_RUNS)
        self._maximum_rank, self._use_remainder = maximum_rank, use_remainder and bool(data.levels.any())
        self.blend: CanonicalTensor | None = None
        self.path = self._search()
        if self._unfinished():
            self._try_interactions()
        for _ in range(2):
            if not (self._unfinished() and self._try_cuts(alternatives)):
                break
        if self._wants_remainder() and self._lead(self.path.last) < 0.3:
            self._try_variants(alternatives.variants)
        if len(self._part.y) < len(data.y) and not data.stop():
            self.path = Path(
                [*self.path.models[:-1], converge(self.path.last.copy(), self.data)], self.path.reason
            )
            self._part = self.data
        if self._wants_remainder():
            self.blend = self._blend()

    @cached_property
    def _dense(self) -> Remainder:
        part = self.data.at_most(DENSE_RUNS)
        return Remainder(part, part.y, part.phi[:1], 1.0).tune(40)

    def _unfinished(self) -> bool:
        return not self.path.last.exact and not self.data.stop()

    def _wants_remainder(self) -> bool:
        model = self.path.last
        solved = model.noise < _NEGLIGIBLE and model.freedom < 0.7 * len(self._part.y)
        return self._use_remainder and self._unfinished() and not solved

    def _lead(self, model: Model) -> float:
        """How far a sparse model is ahead of the dense one, in log evidence per run."""
        if not self._use_remainder:
            return np.inf
        return merit(model, self._part) / len(self._part.y) - self._dense.evidence / len(self._dense.y)

    def _behind(self, model: Model) -> bool:
        # A dense fit that leaves nothing hints at a polynomial, whose true rank is worth a long search.
        return self._lead(model) < 0 and self._dense.noise > 1e-9

    def _follow(self, start: Model) -> Path:
        return follow(start, self._part, self._maximum_rank, self._behind)

    def _better(self, *paths: Path) -> Path:
        return max(paths, key=lambda path: (path.last.exact, merit(path.last, self._part)))

    def _search(self) -> Path:
        first, *others = starts(self._part)
        path = self._follow(first)
        if others and not path.last.exact and not self.data.stop() and not self._behind(path.last):
            return self._better(path, self._follow(others[0]))
        return path

    def _try_interactions(self) -> None:
        bar = risk(self.path.last, self._part)
        if self._use_remainder and bar > _NEGLIGIBLE:
            bar = min(bar, self._dense.law.leave_one_out(self._dense.data.weights))
        if start := interaction_start(self._part, self._maximum_rank, 0.3 * bar):
            self.path = self._better(self.path, self._follow(start))

    def _try_cuts(self, alternatives: Alternatives) -> bool:
        old, (*earlier, last) = self._part, self.path.models
        model, self._part = cut_spaces(last, old, alternatives.cut)
        if self._part is old:
            return False
        self.data = self.data.with_spaces(self._part.spaces)
        vars(self).pop("_dense", None)
        earlier = [carried(each, old, self._part) for each in earlier]
        longer = self._follow(model)
        self.path = Path(
            [*(each for each in earlier if each.rank < longer.models[0].rank), *longer.models], longer.reason
        )
        if earlier and not self.data.stop():  # its later terms may only have mimicked the breaks
            self.path = self._better(self._follow(converge(earlier[0].copy(), self._part)), self.path)
        return True

    def _try_variants(self, variants: Mapping[int, Space]) -> None:
        if (swapped := swap_spaces(self._dense, variants)) is self._dense:
            return
        old, spaces = self._part, swapped.data.spaces
        self._dense, self.data, self._part = (
            swapped.tune(10),
            self.data.with_spaces(spaces),
            old.with_spaces(spaces),
        )
        *earlier, last = (carried(model, old, self._part) for model in self.path.models)
        self.path = Path([*earlier, converge(last, self._part)], self.path.reason)

    def _blend(self) -> CanonicalTensor | None:
        """Fit each member that has not plainly lost."""
        data, dense, model = self.data, self._dense, self.path.last
        members, lead = [dense_member(dense, data)], self._lead(model)
        error = members[0].risk
        if (lead > 0 or error < _ROUGH) and not data.stop():
            members.append(sparse_member(model, dense, data))
        rival = min(member.risk for member in members)
        if _SMOOTH < error < 10 * rival and not data.stop():
            process = Stationary(dense.data, dense.spectrum[data.levels == 1], min(np.sqrt(error), 1.0))
            members += filter(None, [stationary_member(process, data, rival)])
        evidence = dense.evidence + 0.5 * np.log(error / rival) * len(dense.y)  # about that of the best
        if rival > _SMOOTH and not data.stop() and (found := find_directions(dense, evidence)):
            members.append(wave_member(found, dense, data))
        return None if data.stop() else blend(members)
