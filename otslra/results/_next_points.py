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
from otslra.model._posterior import Posterior
from otslra.model._record import Record
from otslra.training._assembly import assemble
from otslra.training._driver import Driver
from otslra.training._outputs import measure, principal_components
from otslra.training._runs import Runs, reachable

_POINTS = 1024  # each is a candidate, and a node of the integral over the distribution
_TILT = 3.0  # the variance of their weights: they reach further into the edges and tails than a design
_EXPLORATION = 0.5  # the weight of the gaps between runs, where the posterior has 1
_EXACT = 3e-7  # a relative error below which a posterior is mostly rounding, and the gaps alone choose
_MOST_COMPONENTS = 6
_MOST_RUNS = 1500  # that dense algebra is done on


def propose(record: Record, size: Any, pending: Any) -> ot.Sample:
    """``next_points`` from a user's arguments."""
    size = as_integer(size, "size", 1, MAXIMUM_BATCH)
    pending = as_array(
        [] if pending is None else record.runs.columns(pending), "pendingSample", record.runs.x.shape[1]
    )
    return to_sample(next_points(record, size, pending), record.input_names)


def next_points(record: Record, size: int, pending: FloatArray) -> FloatArray:
    """New points, the most useful first; fewer than ``size`` if a discrete distribution has no more.

    The ``pending`` ones have no output, but count as explored.
    """
    distribution, known = record.distribution, np.vstack([record.runs.x, pending])
    sampler = Sampler(distribution, None, _TILT)
    nodes, weights = sampler.draw(max(_POINTS, 2 * size))
    if len(fresh := _unseen(nodes, known)) < size:  # discrete inputs, or a seed used before
        more = sampler.draw_new(size, np.vstack([known, nodes]))
        fresh = np.append(fresh, len(nodes) + np.arange(len(more)))
        nodes = np.vstack([nodes, more])
    points = np.vstack([nodes, pending[usable(distribution, pending)][-_MOST_RUNS:]])
    weights, allowed = np.append(weights, np.zeros(len(points) - len(weights))), np.zeros(len(points), bool)
    allowed[fresh] = True
    with one_blas_thread():
        runs = record.runs.x[thinned(len(record.runs.x), _MOST_RUNS)]
        gaps = Lookahead(gap_covariance(levels_in(nodes, runs), levels_in(nodes, points)), 0.0, weights)
        groups = [(_EXPLORATION, [gaps])]
        if processes := _lookaheads(_posterior(record), points, weights):
            groups.append((1.0, processes))
        return points[choose(groups, size, allowed, range(len(nodes), len(points)))]


def usable(distribution: ot.Distribution, x: FloatArray) -> BoolArray:
    """Whether every basis has a value at each row."""
    each_input = marginals(distribution)
    low, high = np.transpose([support(marginal) for marginal in each_input])
    return reachable(x, each_input, None) & np.all((low <= x) & (x <= high), axis=1)


def _lookaheads(posterior: Posterior, points: FloatArray, weights: FloatArray) -> list[Lookahead]:
    """Those of the largest sources of error, weighted so that gains are in the outputs' relative errors."""
    varying, found = posterior.run_std > 0, []
    for _, process, site, gains, loadings in posterior.sources(points):
        part = np.hypot.reduce(loadings[varying] / posterior.run_std[varying], initial=0.0)
        with np.errstate(over="ignore"):
            sizes = weights * np.minimum(part * gains, 1e50) ** 2
        if (square := sizes @ process.variance(site)) > _EXACT**2:
            found.append((square, process, site, sizes))
    return [
        Lookahead(process.covariance(site, site), process.noise_at(points), sizes)
        for _, process, site, sizes in sorted(found, key=lambda each: -each[0])[:_MOST_COMPONENTS]
    ]


def _posterior(record: Record) -> Posterior:
    """The record's posterior. A file of format 1 has none, so its runs are fitted again."""
    from otslra.training._sparse_learner import SparseLearner  # it imports scipy.linalg, which is slow

    if any(record.posterior.processes):
        return record.posterior
    rows = np.flatnonzero(usable(record.distribution, record.runs.x) & np.isfinite(record.runs.y).all(axis=1))
    rows = rows[_unseen(record.runs.x[rows], record.runs.x[:0])]
    if len(rows) < 3:
        return record.posterior
    x, y, weights = record.runs.x[rows], record.runs.y[rows], np.ones(len(rows))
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
    return assemble(record.algorithm, table, *about, fitted.components, None, fitted.offsets).posterior
