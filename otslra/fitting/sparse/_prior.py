"""Prior variances tuned by the evidence. They take the place of a choice of degree and of an l1 penalty."""

from weakref import WeakKeyDictionary

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.fitting import _tuning
from otslra.fitting._data import DEEPEST_LEVEL, Data
from otslra.fitting.sparse._model import SparseModel

_DECAYS = np.geomspace(1e-4, 0.95, 24)
_EXPONENTS = np.maximum(np.arange(DEEPEST_LEVEL + 1), 1) - 1.0
_SHAPES = _DECAYS ** _EXPONENTS[:, None]  # one row per level
_DEPTH_COST = _EXPONENTS[:, None] * np.log(_DECAYS)
_DECAY_COST = 0.25 * np.log(_DECAYS / 0.1) ** 2
_LARGEST_RISE = 30.0
# Thresholds on the share of its prior variance that the data remove from a coefficient.
_DEAD_FACTOR, _DEAD, _HOLDS_NEXT, _OPENS_NEXT, _SURE = 4e-3, 1e-3, 0.1, 0.3, 1 - 1e-6


class _Retuner:
    """Updates the prior of a model with so many rows in place, after each step of a refit.

    Sums over a factor's levels are held in tables of shape (rows, groups, levels). A row's amplitude is a
    group of its own there, and two empty levels end each factor.
    """

    def __init__(self, data: Data, rows: int) -> None:
        count, depth = len(data.spaces) + 1, int(data.levels.max()) + 1
        self._groups, levels = np.append(data.groups, count - 1), np.append(data.levels, 0)
        self._table = rows, count, depth + 2
        self._factors = (count * np.arange(rows)[:, None] + self._groups).ravel()
        self._cells = (self._factors.reshape(rows, -1) * (depth + 2) + levels).ravel()
        self._inverse_shapes, self._depth_cost = np.zeros((2, depth + 2, len(_DECAYS)))
        self._inverse_shapes[:depth], self._depth_cost[:depth] = 1 / _SHAPES[:depth], _DEPTH_COST[:depth]
        self._ones, self._starts = np.ones(depth + 2), len(_DECAYS) * np.array([self._groups, levels])
        self._floors = np.append(1.0, np.full(rows - 1, 1e-30))

    def __call__(self, model: SparseModel, free: IntArray, shares: FloatArray, fall: float) -> None:
        """MacKay's update of the variances; then prune, and open the levels next to those in use.

        ``free`` holds the flat positions of the coefficients that have a variance, and ``shares`` how much of
        it the data remove. No variance is divided by more than ``fall``. Each is tied to its factor's scale
        times its group's decay with the level, as firmly as by ``TIE`` more observations.
        """
        cells, tie = self._cells[free], _tuning.TIE
        theta, prior, fixed = model.theta.reshape(-1), model.prior.reshape(-1), model.fixed.reshape(-1)
        squares, old, amplitudes = theta[free] ** 2, prior[free], model.theta[:, -1].copy()
        counts, tied = self._decaying(cells, squares, shares)
        before = self._before(cells, shares)
        np.copyto(prior, tied, where=(before > _OPENS_NEXT) > fixed)
        new = (squares + tie * tied[free]) / (shares + tie)
        new = np.minimum(np.maximum(new, old / fall), old * _LARGEST_RISE)
        idle = (shares < _DEAD) & (before[free] < _HOLDS_NEXT)
        idle |= counts.ravel()[self._factors[free]] < _DEAD_FACTOR
        idle &= new < 1.001 * old
        if shares[shares.argmax()] > _SURE:
            known = (shares > _SURE) & (squares < 3 * old * (1 - shares))  # precisely, to be 0
            fixed[free[known]], idle = True, idle | known
            model.fixed[:, -1] = False
        new[idle] = theta[free[idle]] = 0.0
        prior[free], model.theta[:, -1] = new, amplitudes
        model.prior[:, -1] = np.maximum(amplitudes**2 / np.maximum(counts[:, -1], 0.05), self._floors)

    def _decaying(
        self, cells: IntArray, squares: FloatArray, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each factor's sum of shares, and each coefficient's variance under its group's likeliest decay."""
        rows, groups, levels = self._table
        sizes = np.bincount(cells, squares, rows * groups * levels).reshape(-1, levels)
        seen = np.bincount(cells, shares, sizes.size).reshape(self._table)
        counts = seen.reshape(-1, levels).dot(self._ones).reshape(rows, groups, 1)
        scales = (sizes.dot(self._inverse_shapes) + 1e-300).reshape(rows, groups, -1)
        scales /= counts + 1e-300
        costs = np.add.reduce(counts * np.log(scales))
        costs += np.add.reduce(seen, 0).dot(self._depth_cost) + _DECAY_COST
        best = costs.argmin(1)[self._groups]
        tied = scales.reshape(rows, -1).take(self._starts[0] + best, 1) * _SHAPES.take(self._starts[1] + best)
        return counts[:, :, 0], tied.ravel()

    def _before(self, cells: IntArray, shares: FloatArray) -> FloatArray:
        """For each coefficient, the largest share in the two levels before its own."""
        rows, groups, levels = self._table
        largest = np.zeros(rows * groups * levels + 2)
        np.maximum.at(largest[2:], cells, shares)
        return np.maximum(largest[1:], largest[:-1])[self._cells]


_RETUNERS: WeakKeyDictionary[Data, dict[int, _Retuner]] = WeakKeyDictionary()


def retune(model: SparseModel, data: Data, free: IntArray, shares: FloatArray, fall: float) -> None:
    """See ``_Retuner``. Its tables serve the hundreds of steps of a search."""
    known = _RETUNERS.setdefault(data, {})
    if model.rank not in known:
        known[model.rank] = _Retuner(data, model.rank + 1)
    known[model.rank](model, free, shares, fall)
