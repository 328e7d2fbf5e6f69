"""Samples that stand for a distribution: the same at each call, and cut into cells of like points."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray

_SEED = 20_150_897  # not one that users pick: their runs would be the sample's first points


def repeatable_sample(distribution: ot.Distribution, size: int) -> FloatArray:
    """Independent points, of shape (size, inputs). The user's random stream is left as it was."""
    state, legacy = ot.RandomGenerator.GetState(), np.random.get_state()  # a scipy law draws from numpy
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


def halved(keys: FloatArray, cells: IntArray, axes: IntArray) -> IntArray:
    """Split each row of ``cells`` at its median along each of the axes in turn."""
    for axis in axes:
        half = cells.shape[1] // 2
        cells = np.take_along_axis(cells, np.argpartition(keys[:, axis][cells], half), 1).reshape(-1, half)
    return cells


def descend(u: FloatArray, axes: IntArray) -> IntArray:
    """The cell that the binary digits of ``u`` lead to, through halvings along these axes."""
    digits, cell = (u * 2**30).astype(np.int64), np.zeros(len(u), dtype=np.int64)
    for step, axis in enumerate(axes):
        cell = 2 * cell + (digits[:, axis] >> (29 - np.count_nonzero(axes[:step] == axis)) & 1)
    return cell
