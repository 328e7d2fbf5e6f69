"""Functions for the sparse factors of an input that has a tail, where polynomials of high degree explode."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Space
from otslra.fitting._points import Points

_MOST, _BESIDE_BREAKS = 20, 14  # eigenfunctions
_NODES = 48
_FLOOR = 1e-4  # the weight of each node beside its probability, so that far ones count a little
_NEGLIGIBLE = 1e-13  # an eigenvalue, relative to the first


def bounded_space(
    polynomials: Space, runs: FloatArray, probe_weights: FloatArray, breaks: tuple[float, ...] = ()
) -> Space:
    """A line, a square, hinges and steps at the ``breaks``, and the eigenfunctions of a Matern kernel.

    They have unit variance but are not orthogonal, or each would hold some of the square's growth.
    ``runs`` has the input's coordinate at the runs.
    """
    probes = polynomials.probe_points.u[:, polynomials.inputs[0]]
    ranked = np.unique(probes)
    low, high = (
        runs.min() - _tuning.MARGIN_BEYOND * np.ptp(runs),
        runs.max() + _tuning.MARGIN_BEYOND * np.ptp(runs),
    )
    nodes = np.union1d(
        ranked[np.linspace(0, len(ranked) - 1, _NODES).astype(int)],
        ranked[[1, 2, -3, -2]] if len(ranked) > 4 else [],
    )
    cells = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, probes)
    weights = np.bincount(cells, probe_weights, len(nodes)).astype(float) + _FLOOR
    eigenfunctions = _eigenfunctions(nodes, weights, _BESIDE_BREAKS if breaks else _MOST)
    levels = np.concatenate([[1], np.repeat([2, 3, 4], len(breaks)), [2], 2 + np.arange(len(eigenfunctions))])
    order = np.argsort(levels, kind="stable")

    def raw(u: FloatArray) -> FloatArray:
        beyond = u - np.array(breaks)[:, None]
        hinges = np.maximum(beyond, 0.0)
        held = np.clip(u, low, high)  # beyond, squares go on as their tangents
        squares = np.maximum(held - np.array(breaks)[:, None], 0.0), held[None]
        bent, square = (each * (each + 2 * (u - held)) for each in squares)
        return np.vstack([u, hinges, beyond >= 0, bent, square, eigenfunctions @ _matern(nodes, u)])[order]

    values = raw(probes)
    means = values @ probe_weights
    spreads = np.maximum(np.sqrt((values - means[:, None]) ** 2 @ probe_weights), 1e-9)

    def functions(points: Points) -> FloatArray:
        return np.vstack([np.ones(len(points)), (raw(points.u[:, 0]) - means[:, None]) / spreads[:, None]])

    cuts = None if polynomials.breaks is None else breaks
    return replace(
        polynomials,
        functions=functions,
        levels=np.append(0, levels[order]).astype(np.int64),
        breaks=cuts,
        frame=None,
        support=None,
    )


def _matern(a: FloatArray, b: FloatArray) -> FloatArray:
    distances = np.abs(a[:, None] - b) * np.sqrt(5) / _tuning.BOUNDED_LENGTH
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


def _eigenfunctions(nodes: FloatArray, weights: FloatArray, count: int) -> FloatArray:
    """The first ones once the constant and the line are known, as weights of the kernel at the nodes."""
    roots = np.sqrt(weights)
    line = np.linalg.qr(np.column_stack([roots, roots * nodes]))[0]
    across = (np.eye(len(nodes)) - line @ line.T) * roots
    values, vectors = np.linalg.eigh(across @ _matern(nodes, nodes) @ across.T)
    kept = np.flatnonzero(values > _NEGLIGIBLE * max(values[-1], 1e-3))[::-1][:count]
    return vectors[:, kept].T @ across
