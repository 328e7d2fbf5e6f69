"""The search for the sparse part: its terms, and the space of each input."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from otslra.fitting import _tuning
from otslra.fitting._data import Data, Space
from otslra.fitting.adaptive._spaces import carried, cut_spaces, swap_spaces
from otslra.fitting.kernels._process import Process
from otslra.fitting.sparse._candidates import lone_product
from otslra.fitting.sparse._interactions import interaction_start
from otslra.fitting.sparse._model import SparseModel
from otslra.fitting.sparse._path import Path, follow, starts
from otslra.fitting.sparse._refit import converge, left_out_squares, merit
from otslra.fitting.sparse._relative import best_product, relative

#: The most runs that the search uses.
SEARCH_RUNS = 1000
MOVES = frozenset({"second start", "interactions", "weights", "variants", "cuts"})
_CUTTINGS = 3
_PRODUCT_LEAVES = 0.1  # of the outputs' relative mean square
_SOLVED = 1e-9  # a noise variance that hints at a polynomial


class Menu(Protocol):
    """The spaces that a search starts from, and those that it may move a group to."""

    @property
    def spaces(self) -> list[Space]: ...

    @property
    def variants(self) -> Mapping[int, Space]: ...

    def cut(self, group: int, breaks: tuple[float, ...]) -> Space | None: ...


class Route(NamedTuple):
    """The steps that led a search to its model."""

    start: str  # "sum", "product", or the move that gave a better one
    variants: frozenset[int]  # the groups that took theirs
    cuts: bool
    rank: int
    merit: float  # per run


class Search:
    """``rival`` gives a kernel tuned on the same outputs. A model that is behind it gets less work."""

    path: Path

    def __init__(
        self, data: Data, menu: Menu, maximum_rank: int, rival: Callable[[], Process] | None = None
    ) -> None:
        self._all, self._menu, self._maximum_rank, self._rival = data, menu, maximum_rank, rival
        self._given_up, self._start, self._variants = False, "sum", frozenset[int]()

    def begin(self, brief: bool = False) -> Search:
        """Follow each start. A ``brief`` search ends at once if the best of them is hopeless."""
        data = self._all.at_most(SEARCH_RUNS)
        first, *others = starts(data)
        self.path, self._start = Path([first], data, "a kernel fits the runs far better"), _name(first)
        self._given_up = brief and self.hopeless
        if self._given_up:
            return self
        self._restart("weights", self._with_weights)
        if first.exact or not self.path.last.exact:
            path = self._follow(first, data)
            if path.standing >= self.path.standing:
                self.path, self._start = path, _name(first)
        if others and self._move("second start", lambda: self._from_second(others[0])):
            self._start = _name(others[0])
        self._restart("interactions", self._from_interactions)
        return self

    def refine(self) -> Search:
        """Move groups to other spaces, where that clearly helps."""
        if self._move("variants", self._with_variants):
            spaces = self.path.data.spaces
            self._variants = frozenset(k for k, space in self._menu.variants.items() if space is spaces[k])
        self._cut()
        return self

    @property
    def route(self) -> Route:
        model, data = self.path.last, self.path.data
        cuts = any(space.breaks for space in data.spaces)
        return Route(self._start, self._variants, cuts, model.rank, merit(model, data) / len(data.y))

    def retrace(self, route: Route) -> Search:
        """Take the steps of a search on more runs. If they lead far less well here, try all the others."""
        data, maximum = self._all.at_most(SEARCH_RUNS), self._maximum_rank
        for group in route.variants:
            data = data.with_space(group, self._menu.variants[group])
        self._maximum_rank = route.rank
        first = max(starts(data, route.start == "product"), key=lambda model: model.rank)
        self.path = Path([first], data, "")
        restarts = {"weights": self._with_weights, "interactions": self._from_interactions}
        self.path = restarts.get(route.start, lambda: None)() or self._follow(first, data)
        if route.cuts:
            self._cut()
        self._maximum_rank, traced = maximum, self.path
        if not traced.last.exact and self.route.merit < route.merit - _tuning.ASTRAY:
            self.path = _best(self.begin().refine().path, traced)
        return self

    def _cut(self) -> None:
        for _ in range(_CUTTINGS):
            if not self._move("cuts", self._with_cuts):
                break

    def _restart(self, name: str, propose: Callable[[], Path | None]) -> None:
        if self._move(name, propose):
            self._start = name

    def _move(self, name: str, propose: Callable[[], Path | None]) -> bool:
        """Take the path that one of the ``MOVES`` proposes, if it is better."""
        model = self.path.last
        if self._given_up or (model.exact and model.solves(self.path.data)) or self._all.stop():
            return False
        if (path := propose()) is None or not path.standing > self.path.standing:
            return False
        self.path = path
        return True

    def result(self) -> Path:
        """The path, with its last model fitted on all the runs."""
        if len(self._all.y) <= SEARCH_RUNS:
            return self.path
        data, (*earlier, last) = self._all.with_spaces(self.path.data.spaces), self.path.models
        return Path([*earlier, converge(last, data)], data, self.path.reason)

    @property
    def hopeless(self) -> bool:
        return self._lead(self.path.last, self.path.data) < -_tuning.HOPELESS

    def _lead(self, model: SparseModel, data: Data) -> float:
        """How far a model is ahead of the rival, in log evidence per run."""
        if self._rival is None:
            return np.inf
        return merit(model, data) / len(data.y) - self._rival().evidence / len(self._rival().data.y)

    def _behind(self, model: SparseModel, data: Data) -> bool:
        # A kernel that leaves nothing hints at a polynomial, whose true rank is worth a long search.
        return self._rival is not None and self._lead(model, data) < 0 and self._rival().left_out > _SOLVED

    def _follow(self, start: SparseModel, data: Data) -> Path:
        return follow(start, data, self._maximum_rank, self._behind)

    def _from_second(self, start: SparseModel) -> Path | None:
        model, data = self.path.last, self.path.data
        return None if model.solves(data) or self._behind(model, data) else self._follow(start, data)

    def _from_interactions(self) -> Path | None:
        data = self.path.data
        bar = float(left_out_squares(self.path.last, data).mean())
        if self._rival is not None:
            bar = min(bar, self._rival().left_out)
        start = interaction_start(data, self._maximum_rank, bar)
        return self._follow(start, data) if start else None

    def _with_weights(self) -> Path | None:
        """Search with errors taken relative to the outputs, if one product then explains most of those."""
        data = self.path.data
        if (weighted := relative(data)) is None:
            return None
        amplitude, factors, misfit = best_product(weighted)
        if not misfit < _PRODUCT_LEAVES:
            return None
        start = converge(
            lone_product(weighted, amplitude, factors, misfit, -data.mean, max(misfit, 1e-12)), weighted
        )
        found = follow(start, weighted, self._maximum_rank, lambda model, data: False)
        *earlier, last = found.models
        return Path([*earlier, converge(last, data)], data, found.reason)

    def _with_variants(self) -> Path | None:
        old, variants = self.path, {} if self.hopeless else self._menu.variants
        if variants and old.last.exact:  # with so many coefficients that it is no start for a simpler model
            every = old.data.with_spaces([variants.get(k, space) for k, space in enumerate(old.data.spaces)])
            return self._follow(starts(every)[0], every)
        model, swapped = swap_spaces(old.last, old.data, variants)
        return None if swapped is old.data else self._continued(old, len(old.models) - 1, model, swapped)

    def _with_cuts(self) -> Path | None:
        """Look for breaks in the model that predicts best: later terms may only mimic them."""
        old, models = self.path, self.path.models
        if old.data.shifted is not None:  # a profile is one of values
            return None
        index = int(np.argmin([left_out_squares(model, old.data).mean() for model in models]))
        model, pieces = cut_spaces(models[index], old.data, self._menu.cut)
        if pieces is old.data:
            return None
        path = self._continued(old, index, model, pieces)
        if index > 0 and path.last.rank > 1 and not pieces.stop():
            path = _best(self._follow(starts(pieces)[0], pieces), path)
        # Pieces also absorb a smooth lack of fit. Only a true break gains much, and beats the smooth rival.
        gain = (merit(path.last, pieces) - merit(old.last, old.data)) / len(pieces.y)
        is_cut = any(space.breaks for space in old.data.spaces)
        return path if (is_cut or gain > _tuning.LARGE_GAIN) and self._lead(path.last, pieces) > 0 else None

    def _continued(self, old: Path, index: int, model: SparseModel, data: Data) -> Path:
        """The path on other spaces, with ``model`` in the place ``index`` and whatever follows from it."""
        path = self._follow(model, data)
        earlier = [each for each in old.models[:index] if each.rank < path.models[0].rank]
        return replace(path, models=[*(carried(each, old.data, data) for each in earlier), *path.models])


def _best(*paths: Path) -> Path:
    return max(paths, key=lambda path: path.standing)


def _name(start: SparseModel) -> str:
    return "product" if start.rank else "sum"
