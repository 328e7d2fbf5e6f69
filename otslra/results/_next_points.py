"""The points where runs would most reduce a result's error over the distribution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._progress import Monitor
from otslra._utils._threads import one_blas_thread
from otslra._utils._types import BoolArray, FloatArray
from otslra.acquisition._gaps import gap_covariance
from otslra.acquisition._lookahead import Lookahead, choose
from otslra.arguments._samples import as_array, to_sample
from otslra.arguments._settings import setting
from otslra.arguments._values import as_integer
from otslra.bases._sampling import MAXIMUM_BATCH, Sampler, _unseen
from otslra.distributions._draws import levels_in
from otslra.distributions._structure import marginals, support
from otslra.fitting._data import thinned
from otslra.fitting._observations import Observations
from otslra.model._component import Component
from otslra.model._record import Record
from otslra.training._assembly import assemble
from otslra.training._driver import Driver
from otslra.training._outputs import measure, principal_components
from otslra.training._runs import Runs, reachable

_POINTS = 1024  # each is a candidate, and a node of the integral over the distribution
_TILT = 3.0  # the variance of their weights: they reach further into the edges and tails than a design
_EXPLORATION = 0.5  # the say of the gaps between runs, where the posterior has 1
_EXACT = 3e-7  # a relative error below which a posterior is mostly rounding, and the gaps alone choose
_MOST_COMPONENTS = 6
_MOST_RUNS = 1500  # that dense algebra is done on


def propose(record: Record, size: Any, pending: Any) -> ot.Sample:
    """``next_points`` from a user's arguments."""
    size = as_integer(size, "size", 1, MAXIMUM_BATCH)
    pending = as_array([] if pending is None else record.inputs(pending), "pendingSample", record.x.shape[1])
    return to_sample(next_points(record, size, pending), record.input_names)


def next_points(record: Record, size: int, pending: FloatArray) -> FloatArray:
    """New points, the most useful first; fewer than ``size`` if a discrete distribution has no more.

    The ``pending`` ones have no output, but count as explored.
    """
    law, known = record.distribution, np.vstack([record.x, pending])
    sampler = Sampler(law, None, _TILT)
    nodes, weights = sampler.draw(max(_POINTS, 2 * size))
    if len(fresh := _unseen(nodes, known)) < size:  # the law is discrete, or the seed was used before
        more = sampler.draw_new(size, np.vstack([known, nodes]))
        fresh = np.append(fresh, len(nodes) + np.arange(len(more)))
        nodes = np.vstack([nodes, more])
    points = np.vstack([nodes, pending[usable(law, pending)][-_MOST_RUNS:]])
    weights, allowed = np.append(weights, np.zeros(len(points) - len(weights))), np.zeros(len(points), bool)
    allowed[fresh] = True
    with one_blas_thread():
        runs = record.x[thinned(len(record.x), _MOST_RUNS)]
        gaps = Lookahead(gap_covariance(levels_in(nodes, runs), levels_in(nodes, points)), 0.0, weights)
        teams = [(_EXPLORATION, [gaps])]
        if posteriors := _posteriors(_with_posteriors(record), points, weights):
            teams.append((1.0, posteriors))
        return points[choose(teams, size, allowed, range(len(nodes), len(points)))]


def usable(distribution: ot.Distribution, x: FloatArray) -> BoolArray:
    """Whether every basis has a value at each row."""
    laws = marginals(distribution)
    low, high = np.transpose([support(law) for law in laws])
    return reachable(x, laws, None) & np.all((low <= x) & (x <= high), axis=1)


def _deviations(record: Record) -> FloatArray:
    filled = np.where(np.isnan(record.y), np.nanmean(record.y, axis=0), record.y)
    return measure(filled, record.weights).deviations


def _posteriors(record: Record, points: FloatArray, weights: FloatArray) -> list[Lookahead]:
    """Those of the least sure components, weighted so that gains are in the outputs' relative errors."""
    deviations = _deviations(record)
    mixing = np.eye(len(deviations)) if record.mixing is None else record.mixing
    parts = np.hypot.reduce(mixing[deviations > 0] / deviations[deviations > 0, None], axis=0, initial=0.0)
    found = []
    for component, part in zip(record.components, parts, strict=True):
        if (posterior := component.posterior) and part:
            site = posterior.site(points, component.latent)
            sizes = weights * _slopes(component, points, part * posterior.unit) ** 2
            if (square := sizes @ posterior.variance(site)) > _EXACT**2:
                found.append((square, posterior, site, sizes))
    return [
        Lookahead(posterior.covariance(site, site), posterior.noise, sizes)
        for _, posterior, site, sizes in sorted(found, key=lambda each: -each[0])[:_MOST_COMPONENTS]
    ]


def _slopes(component: Component, points: FloatArray, factor: float) -> FloatArray:
    with np.errstate(over="ignore"):
        return np.minimum(np.abs(factor * component.scale.slope(component.latent(points))), 1e50)


def _with_posteriors(record: Record) -> Record:
    """The record itself, unless it has no posterior, as in the first release: its runs are then refitted."""
    from otslra.training._sparse_learner import SparseLearner  # it imports scipy.linalg, which is slow

    if any(component.posterior for component in record.components):
        return record
    rows = np.flatnonzero(usable(record.distribution, record.x) & np.isfinite(record.y).all(axis=1))
    rows = rows[_unseen(record.x[rows], record.x[:0])]
    if len(rows) < 3:
        return record
    x, y, weights = record.x[rows], record.y[rows], np.ones(len(rows))
    if principal := principal_components(measure(y, weights), weights, _MOST_COMPONENTS):
        y = principal.scores
    rank = setting("SparseLowRankAlgorithm-DefaultMaximumRank")
    runs = Runs(x, weights, record.distribution, None, False, maximum_rank=rank, folds=0)
    driver = Driver(
        SparseLearner(runs, True, None, record.inferred), runs, [], None, Monitor(None, None, False)
    )
    fitted, table = (
        driver.fit_each(Observations(x, y, weights)),
        replace(record.runs, x=x, y=y, weights=weights),
    )
    about = ("",) * y.shape[1], record.distribution, record.inferred
    return assemble(record.algorithm, table, *about, fitted.components, None, fitted.offsets)
