"""Functions that a design of few levels cannot see, because they vanish at all its runs.

A sparse model can meet every run of such a design and still be wrong by one of them. Its own posterior then
has no width, so each is added to the error with a standard normal factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from otslra._utils._types import FloatArray

_MOST_INPUTS, _MOST_LEVELS, _MOST_CELLS = 60, 8, 64
_CHANCE = 0.05  # a bound on the share of random designs in which an empty cell counts
_FILLED = 0.75  # in a table of all the inputs that is this full, every empty cell counts
_CELL = 0.5  # the error in an empty cell, over the function's standard deviation


class Unseen:
    """For runs ``x`` at which the fitted function is ``z``. ``discrete`` lists the discrete inputs."""

    def __init__(self, x: FloatArray, z: FloatArray, discrete: Sequence[int]) -> None:
        levels = [np.unique(column) for column in x.T]
        self._coded = [k for k, own in enumerate(levels) if len(own) in (2, 3)][:_MOST_INPUTS]
        self._centres = np.array([(levels[k][0] + levels[k][-1]) / 2 for k in self._coded])
        self._radii = np.array([np.ptp(levels[k]) / 2 for k in self._coded])
        self._pairs = np.array(np.triu_indices(len(self._coded) + 1, 1))
        self._find_aliases(x, z)
        tabled = [k for k in discrete if 1 < len(levels[k]) <= _MOST_LEVELS][:_MOST_INPUTS]
        self._cells, self._cell_size = _empty_cells(x, levels, tabled)[:_MOST_CELLS], _CELL * z.std()
        self.count = len(self._mixing.T) + len(self._cells)

    def _effects(self, x: FloatArray) -> FloatArray:
        """Main effects and interactions of two inputs, with the extreme levels coded as -1 and 1."""
        coded = np.column_stack([(x[:, self._coded] - self._centres) / self._radii, np.ones(len(x))])
        return coded[:, self._pairs[0]] * coded[:, self._pairs[1]]

    def _find_aliases(self, x: FloatArray, z: FloatArray) -> None:
        """Effects that are equal at the runs, up to their sign, may share their coefficient in any way."""
        effects = self._effects(x)
        signatures = np.random.default_rng(0).standard_normal(len(x)) @ effects
        _, chains, counts = np.unique(np.abs(signatures).round(8), return_inverse=True, return_counts=True)
        aliased = (counts[chains] > 1) & (np.ptp(effects, axis=0) > 1e-8)
        effects, chains, signs = effects[:, aliased], chains[aliased], np.sign(signatures[aliased])
        sizes = np.abs((z - z.mean()) @ effects) / (len(x) * effects.var(axis=0))
        means = (chains[:, None] == chains) * np.outer(signs, signs) / counts[chains]
        self._pairs, self._mixing = self._pairs[:, aliased], (np.eye(len(chains)) - means) * sizes

    def __call__(self, x: FloatArray) -> FloatArray:
        """Of shape (points, ``count``)."""
        cells = [self._cell_size * (x[:, inputs] == values).all(axis=1) for inputs, values in self._cells]
        return np.column_stack([self._effects(x) @ self._mixing, *cells])


def _empty_cells(
    x: FloatArray, levels: Sequence[FloatArray], inputs: list[int]
) -> list[tuple[list[int], list[float]]]:
    """Combinations of levels with no run, where chance is no likely cause or the table is nearly full."""
    tables = [list(pair) for pair in combinations(inputs, 2)]
    if len(inputs) > 2 and np.prod([float(len(levels[k])) for k in inputs]) * _FILLED <= len(x):
        tables.append(inputs)
    codes, found = {k: np.searchsorted(levels[k], x[:, k]) for k in inputs}, []
    for table in tables:
        counts = np.zeros([len(levels[k]) for k in table])
        np.add.at(counts, tuple(codes[k] for k in table), 1)
        full = len(table) == x.shape[1] and np.mean(counts > 0) >= _FILLED
        for cell in np.argwhere(counts == 0):
            expected = len(x) * np.prod([np.mean(codes[k] == j) for k, j in zip(table, cell, strict=True)])
            if full or np.exp(-expected) * counts.size * len(tables) < _CHANCE:
                found.append((table, [levels[k][j] for k, j in zip(table, cell, strict=True)]))
    return found
