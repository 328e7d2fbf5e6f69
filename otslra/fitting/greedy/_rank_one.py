"""The paper's Algorithm 2: a sparse rank-one approximation, from several starts."""

from itertools import islice

import numpy as np

from otslra._types import FloatArray
from otslra.fitting.greedy._problem import Problem, Terms
from otslra.fitting.greedy._starts import starts
from otslra.fitting.greedy._sweep import alternate

_TRIAL_SWEEPS = 1


def rank_one(
    problem: Problem, z: FloatArray, model: Terms | None, rng: np.random.Generator
) -> tuple[Terms, float]:
    """One term that fits ``z``, the residual of ``model``, and its left-out squared error.

    Every start gets a short trial, and the best one is carried to convergence. If nothing correlates
    with ``z`` there is no term.
    """
    options = problem.options
    sweeps = min(_TRIAL_SWEEPS, options.iterations)
    trials = []
    for start in islice(starts(problem, z, model, rng), options.starts):
        trials.append(alternate(problem, start, z, sweeps))
        if trials[-1][1] <= problem.floor or problem.stop():
            break
    best, error = min(trials, key=lambda trial: trial[1])
    return alternate(problem, best, z, options.iterations - sweeps, error)
