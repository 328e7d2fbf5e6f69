"""Where a fit is unsure, and the points that most reduce its mean variance over the distribution.

The measure is the posterior variance under the remainder's product prior, tuned on the runs. It depends on
the outputs only through that tuning, so a whole batch is chosen before any of it is run.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from scipy.linalg import blas, cholesky, solve_triangular

from otslra._arguments import as_array, as_integer, to_sample
from otslra._catalogue import Catalogue
from otslra._outputs import measure
from otslra._record import Record
from otslra._runs import Runs, reachable
from otslra._threads import one_blas_thread
from otslra._types import FloatArray, IntArray
from otslra.bases._laws import marginals, support
from otslra.designs._sampling import MAXIMUM_BATCH, Sampler
from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._remainder import Remainder

_CANDIDATES, _NODES = 2048, 1024
_CANDIDATE_VARIANCE = 6.0  # candidates need no weights, so they reach further than a design
_TUNING_RUNS, _MOST_RUNS = 500, 3000
_MOST_OUTPUTS = 4


class Prior:
    """A covariance between the points where the bases have the values ``phi``, tuned on ``data``."""

    def __init__(self, data: Data, phi: FloatArray) -> None:
        part = data.at_most(_TUNING_RUNS)
        dense = Remainder(part, part.y, part.phi[:1], 1.0).tune(40)
        spectrum = np.where(data.levels > 0, dense.spectrum, 1.0)
        used = [np.flatnonzero((data.groups == k) & (spectrum > 0)) for k in range(len(data.spaces))]
        self._features = [np.sqrt(spectrum[rows, None]) * phi[rows] for rows in used]
        self._scale = dense.scale
        self.variances = self._scale * np.prod([np.sum(f**2, axis=0) for f in self._features], axis=0) + 1
        self.noise = dense.noise + 1e-11 * self.variances  # at each point; the second term outweighs rounding

    def __call__(self, rows: IntArray, columns: IntArray) -> FloatArray:
        result = np.full((len(rows), len(columns)), self._scale)
        for features in self._features:
            result *= features[:, rows].T @ features[:, columns]
        return result + 1

    def root(self, rows: IntArray) -> FloatArray:
        """The lower Cholesky factor of the covariance of runs at these points."""
        return cholesky(self(rows, rows) + np.diag(self.noise[rows]), lower=True)


class Posterior:
    """The covariance of the candidates with weighted nodes of the distribution, as runs are added."""

    def __init__(
        self, prior: Prior, known: IntArray, candidates: IntArray, nodes: IntArray, weights: FloatArray
    ) -> None:
        root = prior.root(known)
        self._prior, self._candidates = prior, candidates
        self._explained = solve_triangular(root, prior(known, candidates), lower=True)
        at_nodes = solve_triangular(root, prior(known, nodes), lower=True)
        cross = (prior(nodes, candidates) - at_nodes.T @ self._explained) * np.sqrt(weights)[:, None]
        self._cross = np.asfortranarray(cross)
        self._variances = prior.variances[candidates] - np.sum(self._explained**2, axis=0)

    def _observed(self) -> FloatArray:
        return np.maximum(self._variances, 0.0) + self._prior.noise[self._candidates]

    def gains(self) -> FloatArray:
        """How much a run at each candidate would take off the mean variance."""
        return np.einsum("ij,ij->j", self._cross, self._cross) / self._observed()

    def add(self, index: int) -> None:
        """Count on a run at this candidate."""
        deviation = np.sqrt(self._observed()[index])
        row = self._prior(self._candidates[[index]], self._candidates)[0]
        row = (row - self._explained[:, index] @ self._explained) / deviation
        self._cross = blas.dger(
            -1 / deviation, self._cross[:, index].copy(), row, a=self._cross, overwrite_a=1
        )
        self._explained = np.vstack([self._explained, row])
        self._variances -= row**2


def propose(record: Record, size: Any, pending: Any) -> ot.Sample:
    """``next_points`` for a result, from a user's arguments."""
    size = as_integer(size, "size", 1, MAXIMUM_BATCH)
    pending = as_array([] if pending is None else pending, "pendingSample", record.x.shape[1])
    return to_sample(next_points(record.distribution, record.x, record.y, size, pending), record.input_names)


def next_points(
    distribution: ot.Distribution, x: FloatArray, y: FloatArray, size: int, pending: FloatArray
) -> FloatArray:
    """New points, the most useful first; fewer than ``size`` if a discrete distribution has no more.

    The ``pending`` ones have no output, but count as explored.
    """
    pool = Sampler(distribution, None, _CANDIDATE_VARIANCE).draw_new(
        max(_CANDIDATES, 4 * size), np.vstack([x, pending])
    )
    nodes, ratios = Sampler(distribution).draw(_NODES)
    rows = _usable(distribution, x)
    pending = pending[_usable(distribution, pending)]
    if not len(pool) or not len(rows):
        return pool[:size]
    known, candidates, at_nodes = _ranges(len(rows) + len(pending), len(pool), len(nodes))
    with one_blas_thread():
        priors = _priors(distribution, np.vstack([x[rows], pending, pool, nodes]), _summaries(y[rows]))
        if not priors:  # nothing has varied so far
            return pool[:size]
        posteriors = [Posterior(prior, known, candidates, at_nodes, ratios) for prior in priors]
        chosen: list[int] = []
        for _ in range(min(size, len(pool))):
            gains = np.sum([posterior.gains() for posterior in posteriors], axis=0)
            gains[chosen] = -1.0
            chosen.append(int(gains.argmax()))
            for posterior in posteriors:
                posterior.add(chosen[-1])
    return pool[chosen]


def error_factors(
    distribution: ot.Distribution, x: FloatArray, y: FloatArray, nodes: FloatArray, weights: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Rows of the runs, and what turns each one's squared held-out error into that of a typical point.

    A run at an edge is harder to predict than most points. Its factor is the mean variance at the nodes,
    over the variance at that run when it is left out.
    """
    rows = _usable(distribution, x)
    known, at_nodes = _ranges(len(rows), len(nodes))
    factors = []
    with one_blas_thread():
        for prior in _priors(distribution, np.vstack([x[rows], nodes]), _summaries(y[rows])):
            inverse = solve_triangular(prior.root(known), np.eye(len(rows)), lower=True)
            variances = prior.variances[at_nodes] - np.sum((inverse @ prior(known, at_nodes)) ** 2, axis=0)
            typical = np.average(np.maximum(variances, 0.0) + prior.noise[at_nodes], weights=weights)
            factors.append(typical * np.sum(inverse**2, axis=0))
    return rows, np.mean(factors, axis=0) if factors else np.ones(len(rows))


def _ranges(*sizes: int) -> list[IntArray]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def _usable(distribution: ot.Distribution, x: FloatArray) -> IntArray:
    """The rows where the polynomials have values, thinned if they are too many for dense algebra."""
    laws = marginals(distribution)
    low, high = np.transpose([support(law) for law in laws])
    rows = np.flatnonzero(reachable(x, laws, None) & np.all((low <= x) & (x <= high), axis=1))
    return np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_RUNS])


def _summaries(y: FloatArray) -> FloatArray:
    """The varying outputs, standardised; if they are many, their leading principal components."""
    outputs = measure(y, np.ones(len(y)))
    standard = (y - outputs.means)[:, outputs.varying] / outputs.deviations[outputs.varying]
    if standard.shape[1] <= _MOST_OUTPUTS:
        return standard
    vectors, values, _ = np.linalg.svd(standard, full_matrices=False)
    return (vectors * values)[:, : min(_MOST_OUTPUTS, np.count_nonzero(values > 1e-6 * values[0]))]


def _priors(distribution: ot.Distribution, points: FloatArray, y: FloatArray) -> list[Prior]:
    """One for each column of ``y``, which holds outputs at the first points."""
    runs = Runs(points, np.ones(len(points)), distribution, None, False, maximum_rank=1, folds=0)
    spaces, rows = Catalogue(runs).spaces, np.arange(len(y))
    phi = np.concatenate([space.values for space in spaces])
    with np.errstate(all="ignore"):  # a trial that overflows loses by its evidence
        return [Prior(Data(spaces, rows, column / column.std(), np.ones(len(y))), phi) for column in y.T]
