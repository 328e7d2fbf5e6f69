"""Samples that stand for a distribution: the same at each call, and cut into cells of like points."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray

_SEED = 20_150_897  # not one that users pick: their runs would be the sample's first points


def repeatable_sample(distribution: ot.Distribution, size: int) -> FloatArray:
    """Independent points, of shape (size, inputs). The user's random stream is left as it was."""
    state, legacy = (
        ot.RandomGenerator.GetState(),
        np.random.get_state(),
    )  # a scipy distribution draws from numpy
    try:
        ot.RandomGenerator.SetSeed(_SEED)
        np.random.seed(_SEED)
        return np.array(distribution.getSample(size))
    finally:
        ot.RandomGenerator.SetState(state)
        np.random.set_state(legacy)


def levels_in(reference: FloatArray, x: FloatArray) -> FloatArray:
    """Where each value of ``x`` stands in its column of ``reference``, from 0 to 1. Ties get their middle."""
    levels = np.empty((x.shape[1], len(x)))
    for k, column in enumerate(np.sort(reference.T, axis=1)):
        order = np.argsort(x[:, k])  # sorted queries are several times faster
        values = x[order, k]
        levels[k, order] = np.searchsorted(column, values, "left") + np.searchsorted(column, values, "right")
    return levels.T / (2 * len(reference))


class Cells:
    """A sample of 2^k points, halved along each input in turn until each cell holds one point.

    ``keys`` ranks the points along each input, without ties, and ``rows`` are those to use.
    """

    def __init__(self, keys: FloatArray, rows: IntArray) -> None:
        self._axes = np.arange(len(rows).bit_length() - 1) % keys.shape[1]
        self._order = halved(keys, rows[None], self._axes).ravel()

    def rows(self, u: FloatArray) -> IntArray:
        """The point that each row of uniform numbers leads to. Evenly spread numbers give such points."""
        return self._order[descend(u, self._axes)]


def halved(keys: FloatArray, cells: IntArray, axes: IntArray) -> IntArray:
    """Split each row of ``cells`` at its median along each of the axes in turn."""
    for axis in axes:
        half = cells.shape[1] // 2
        cells = np.take_along_axis(cells, np.argpartition(keys[:, axis][cells], half), 1).reshape(-1, half)
    return cells


def descend(u: FloatArray, axes: IntArray) -> IntArray:
    """The cell that the binary digits of ``u`` lead to, through halvings along these axes."""
    cell = np.zeros(len(u), dtype=np.int64)
    for axis in np.unique(axes):
        places = np.flatnonzero(axes[::-1] == axis)  # in the cell's number, of this axis's digits
        spread = (np.arange(2 ** len(places))[:, None] >> np.arange(len(places)) & 1) @ 2**places
        cell += spread.take((u[:, axis] * len(spread)).astype(np.int64))
    return cell
