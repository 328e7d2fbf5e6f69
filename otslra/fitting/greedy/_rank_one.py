"""The paper's Algorithm 2: a sparse rank-one approximation, from several starts."""

import numpy as np

from otslra._types import FloatArray
from otslra.fitting.greedy._problem import Problem, Terms
from otslra.fitting.greedy._sweep import alternate

_TRIAL_SWEEPS = 2


def rank_one(problem: Problem, z: FloatArray, rng: np.random.Generator) -> tuple[Terms, float]:
    """One term that fits ``z`` (none if nothing does), and its left-out squared error.

    Every start gets a short trial, and the best one is carried to convergence.
    """
    options = problem.options
    trial = min(_TRIAL_SWEEPS, options.iterations)
    best, error = alternate(problem, problem.terms([c[None] for c in problem.constants]), z, trial)
    for _ in range(options.starts - 1):
        if error <= problem.floor or problem.stop():
            break
        term, new = alternate(problem, _local_start(problem, z, rng), z, trial)
        if new < error:
            best, error = term, new
    return alternate(problem, best, z, options.iterations - trial, error)


def _local_start(problem: Problem, z: FloatArray, rng: np.random.Generator) -> Terms:
    """A smooth bump around a point drawn where ``z`` is large.

    A product keeps its sign near such a point, so the bump sees it even if each factor has mean zero,
    which hides it from the constant start. Only groups along which ``z**2`` varies are localised.
    """
    energy = z * z
    anchor = np.searchsorted(np.cumsum(energy * energy), rng.uniform() * np.sum(energy * energy))
    anchor = min(anchor, len(z) - 1)
    size = np.abs(z) - np.abs(z).mean()
    smooth = []
    for phi, constant in zip(problem.values, problem.constants, strict=True):
        rows = np.flatnonzero(np.abs(constant) > 1e-9)  # for piecewise bases, the intervals' indicators
        smooth.append(rows if len(rows) > 1 else np.arange(min(len(phi), 3)))
    relevance = np.array(
        [np.sum((phi[rows] @ size) ** 2) for phi, rows in zip(problem.values, smooth, strict=True)]
    )
    count = rng.integers(2, 6)
    factors = [constant[None] for constant in problem.constants]
    for k in np.argsort(-relevance * rng.uniform(0.3, 1.0, len(relevance)))[:count]:
        rows = smooth[k]
        bump = np.zeros_like(factors[k])
        bump[0, rows] = problem.values[k][rows, anchor]
        if bump.any():
            factors[k] = bump
    return problem.terms(factors)
