"""A basis as OpenTURNS objects: its functions and its graph."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._samples import as_array, to_sample
from otslra.distributions._quadrature import atoms
from otslra.distributions._structure import marginals, quantiles, support

_MOST_CURVES = 16
Basis = Any  # the class itself imports this module


class _BasisFunction(ot.OpenTURNSPythonFunction):
    def __init__(self, basis: Basis, index: int) -> None:
        super().__init__(basis._dimension, 1)
        self._basis, self._index = basis, index
        self.setInputDescription(list(basis._measure.getDescription()))
        self.setOutputDescription([f"phi{index}"])

    def _exec(self, x: Any) -> FloatArray:
        return self._exec_sample([x])[0]

    def _exec_sample(self, x: Any) -> FloatArray:
        points = as_array(x, "sample", self._basis._dimension)
        return self._basis._values(points)[self._index, :, None].copy()

    def _gradient(self, x: Any) -> FloatArray:
        return self._basis._derivatives(as_array([x], "point"))[1][:, self._index].copy()

    def _hessian(self, x: Any) -> FloatArray:
        return self._basis._derivatives(as_array([x], "point"))[2][:, :, self._index].copy()


def build_function(basis: Basis, index: int) -> ot.Function:
    return ot.Function(_BasisFunction(basis, index))


def draw_basis(basis: Basis) -> ot.Graph:
    laws = marginals(basis._measure)
    low, high = quantiles(laws[0], [0.005, 0.995])
    discrete = laws[0].isDiscrete()
    if discrete:
        grid = np.sort(atoms(laws[0])[0])
        grid = grid[(grid >= low) & (grid <= high)]
        grid = grid[:: len(grid) // 200 + 1]
    else:
        ends = support(laws[0])
        if np.isfinite(ends).all() and ends[1] - ends[0] < 2 * (high - low):
            low, high = ends
        knots = basis._knots()
        knots = knots[(knots > low) & (knots < high)]
        grid = np.sort(np.concatenate([np.linspace(low, high, 401), knots, knots - 1e-9 * (high - low)]))
    medians = [np.full(len(grid), quantiles(law, [0.5])[0]) for law in laws[1:]]
    values = basis._values(np.column_stack([grid, *medians]))[:_MOST_CURVES]

    graph = ot.Graph()
    graph.setTitle(f"{type(basis).__name__}: {basis._describe()}")
    graph.setXTitle(basis._measure.getDescription()[0])
    graph.setYTitle("value")
    graph.setAxes(True)
    graph.setGrid(True)
    colours = ot.Drawable.BuildDefaultPalette(len(values))
    for j, row in enumerate(values):
        drawable = (ot.Cloud if discrete else ot.Curve)(to_sample(np.column_stack([grid, row])))
        drawable.setLegend(f"phi{j}")
        drawable.setColor(colours[j])
        graph.add(drawable)
    graph.setLegendPosition("upper left")
    graph.setLegendCorner([1.0, 1.0])
    return graph
