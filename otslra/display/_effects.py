"""Graphs of the mean output given one input, or two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.display._canvas import (
    BLUE,
    GREY,
    LIGHT_BLUE,
    Panels,
    add_boxes,
    columns_for,
    fill,
    frame,
    legend_beside,
    name_ticks,
    new_graph,
    nth_colour,
    plot,
    short,
)
from otslra.display._study import Figures, Study
from otslra.distributions._draws import repeatable_sample
from otslra.distributions._structure import quantiles

MOST_PANELS = 8
_TAIL = 0.005  # the probability beyond each end of an input's axis
_POINTS, _KNOTS = 101, 15  # along a curve, and along its band
_MOST_LEVELS = 40  # of a discrete input that is drawn level by level
_DRAWS, _AVERAGED = 200, 128  # plausible simulators, and points over which the error of each is averaged
_SAMPLE = 8192  # points from which the effect of a dependent input is estimated
_CURVES = 5  # values of the second input of an interaction


class Axis(NamedTuple):
    """The values at which an input is drawn."""

    x: FloatArray
    discrete: bool
    labels: list[str] | None = None  # for levels that have no order, which are drawn at 0, 1, ...

    @property
    def places(self) -> FloatArray:
        return self.x if self.labels is None else np.arange(float(len(self.x)))

    @property
    def step(self) -> float:
        """The least distance between two places."""
        return float(np.diff(self.places).min(initial=np.ptp(self.places) or abs(self.places[0]) or 1.0))


def axis_of(study: Study, k: int) -> Axis:
    """An input's levels if it has few, or else points that span its distribution."""
    marginal, unordered = study.record.distribution.getMarginal(k), k in study.inputs.categorical
    x = quantiles(marginal, np.linspace(_TAIL, 1 - _TAIL, _POINTS))
    if not marginal.isDiscrete():
        return Axis(np.unique(x), False)
    levels = np.sort(np.ravel(marginal.getSupport()))
    x = levels if len(levels) <= _MOST_LEVELS or unordered else np.unique(x)
    return Axis(x, True, [study.value(k, each) for each in x] if unordered else None)


def _regressed(values: FloatArray, column: FloatArray, knots: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row's mean given a column, as a broken line, and the standard error of the first row's."""
    hats = np.array([np.interp(column, knots, each) for each in np.eye(len(knots))])
    inside = (knots[0] <= column) & (column <= knots[-1])
    solver = np.linalg.pinv(hats[:, inside])
    lines = values[:, inside] @ solver
    return lines, np.hypot.reduce((values[0] - lines[0] @ hats)[inside, None] * solver, axis=0)


def main_effects(figures: Figures, inputs: list[int]) -> list[tuple[Axis, FloatArray, FloatArray | None]]:
    """For each input: where it is drawn, the mean output there, and 95% bounds on the simulator's."""
    study, record = figures.study, figures.study.record
    sample, i, draws = repeatable_sample(record.distribution, _SAMPLE), figures.index, None
    if study.has_posterior and not figures.is_constant:
        draws = record.posterior.draws(_DRAWS, np.random.default_rng(0), for_integrals=True)

    def values(x: FloatArray) -> FloatArray:
        """The metamodel and then each draw, at points of shape (versions, points, inputs)."""
        return draws.at(x)(i) if draws else record.model.marginal([i])(x[0]).T[:, None]

    alone, found, at_sample = [block[0] for block in study.sobol.getBlocks() if len(block) == 1], [], None
    for k in inputs:
        axis, means, sampling = axis_of(study, k), None, np.zeros(1)
        ends = np.linspace(0, 1, _KNOTS if k in alone else _KNOTS // 2 + 1)
        knots = axis.x if axis.discrete else np.unique(np.quantile(axis.x, (1 - np.cos(np.pi * ends)) / 2))
        if k in alone:
            effect = np.ravel(study.result.getConditionalExpectation([k]).getMarginal(i)(axis.x[:, None]))
            if draws:
                versions = np.tile(sample[:_AVERAGED], (len(knots), 1, 1))
                versions[:, :, k] = knots[:, None]
                means = values(versions).mean(axis=2)
        else:
            at_sample = values(sample[None])[:, 0] if at_sample is None else at_sample
            means, sampling = _regressed(at_sample, sample[:, k], knots)
            effect = np.interp(axis.x, knots, means[0])
        bounds = None
        if draws and means is not None:
            margins = np.quantile(means[1:] - means[0], [0.025, 0.975], axis=0)
            margins += [[-1], [1]] * (np.hypot(margins, 1.96 * sampling) - np.abs(margins))
            bounds = effect + np.array([np.interp(axis.x, knots, each) for each in margins])
        found.append((axis, effect, bounds))
    return found


def draw_main_effects(figures: Figures) -> Panels:
    """A panel for each leading input, in its own units. All have one vertical scale."""
    inputs = np.argsort(-figures.first_values.round(12), kind="stable")[:MOST_PANELS].tolist()
    effects, columns, graphs = main_effects(figures, inputs), columns_for(len(inputs)), []
    curves = np.concatenate([effect for _, effect, _ in effects])
    reach = max(np.ptp(curves), float(figures.study.record.posterior.run_std[figures.index]))
    limits = curves.min() - reach, curves.max() + reach  # a band that flares in a tail must not flatten all
    shown = np.concatenate(
        [curves, *(np.clip(each, *limits).ravel() for *_, each in effects if each is not None)]
    )
    for place, (k, (axis, effect, bounds)) in enumerate(zip(inputs, effects, strict=True)):
        name = figures.study.inputs.names[k]
        graph = new_graph("", short(name, 24), "" if place % columns else f"mean {short(figures.name, 18)}")
        if bounds is not None:
            (low, high), half = np.clip(bounds, *limits), 0.2 * axis.step
            if axis.discrete or len(axis.x) == 1:
                add_boxes(graph, axis.places - half, axis.places + half, low, high, LIGHT_BLUE)
            else:
                fill(graph, axis.x, low, high)
        plot(graph, axis.places[[0, -1]], [figures.study.result.getMean()[figures.index]] * 2, GREY, "dashed")
        plot(graph, axis.places, effect, BLUE, "fcircle" if axis.discrete else "solid", name)
        span(graph, axis, shown, 90 // columns)
        graphs.append(graph)
    bands = ", with 95% bands" * (effects[0][2] is not None)
    count = figures.study.x.shape[1]
    among = f": the first {len(inputs)} of {count} inputs" * (count > len(inputs))
    return Panels(f"Main effects on {figures.name}{bands}{among}", graphs, columns)


def span(graph: ot.Graph, axis: Axis, y: FloatArray, room: int) -> None:
    """Fit a graph's axes to an input and to some heights. Its labels have ``room`` letters."""
    if axis.labels is not None:
        name_ticks(graph, axis.labels, y, room)
        return
    half = 0.4 * axis.step * axis.discrete
    frame(graph, [axis.x[0] - half, axis.x[-1] + half], y)
    graph.setIntegerXTick(axis.discrete and bool(np.all(axis.x % 1 == 0)))


def draw_interaction(figures: Figures, pair: list[int]) -> ot.Graph:
    """The mean output against one independent input, for a few values of another."""
    study = figures.study
    # The horizontal axis goes to an input that is continuous, or else that has more effect.
    i, j = sorted(pair, key=lambda k: (axis_of(study, k).discrete, -figures.first_values[k]))
    along, across = axis_of(study, i), axis_of(study, j)
    if across.discrete and len(across.x) <= 2 * _CURVES:
        values = across.x
    else:
        values = np.unique(
            quantiles(study.record.distribution.getMarginal(j), np.linspace(0.05, 0.95, _CURVES))
        )
    given = study.result.getConditionalExpectation([i, j]).getMarginal(figures.index)
    names = [short(study.inputs.names[k], 20) for k in (i, j)]
    graph = new_graph(f"Interaction of {names[0]} and {names[1]}", names[0], f"mean {short(figures.name)}")
    curves = [np.ravel(given(np.column_stack([along.x, np.full(len(along.x), each)]))) for each in values]
    for count, (value, curve) in enumerate(zip(values, curves, strict=True)):
        shade = ot.Drawable.ConvertFromHSV(
            210.0, 0.3 + 0.7 * (count + 1) / len(values), 1 - 0.55 * count / len(values)
        )
        colour = shade if across.labels is None else nth_colour(count)
        plot(graph, along.places, curve, colour, legend=f"{names[1]} = {short(study.value(j, value, 3), 16)}")
        if along.discrete:
            plot(graph, along.places, curve, colour, "bullet")
    span(graph, along, np.array(curves), 55)
    legend_beside(graph)
    return graph
