"""Where the alternating minimisation starts. The paper leaves this open, and it decides the outcome."""

from collections.abc import Iterator

import numpy as np

from otslra._types import FloatArray, IntArray
from otslra.fitting.greedy._problem import Problem, Terms

_SCREENED_GROUPS = 40  # pairs are looked for among this many groups, which bounds their cost
_LOGARITHM_POINTS = 300
_ROOTS = np.sinh(np.linspace(-2.4, 2.4, 25))  # in standard deviations: dense inside the data, sparse outside


def starts(problem: Problem, z: FloatArray, model: Terms | None, rng: np.random.Generator) -> Iterator[Terms]:
    """Rank-one guesses for ``z``, the residual of ``model``, the likeliest first and without end."""
    yield problem.one
    if len(problem.values) == 1:
        return
    if model is None:
        yield _affine_product(problem, z)
    rows = [_smooth_rows(phi, c) for phi, c in zip(problem.values, problem.constants, strict=True)]
    smooth = [phi[each] for phi, each in zip(problem.values, rows, strict=True)]
    size = np.abs(z) - np.abs(z).mean()
    relevance = np.array(
        [np.sum((phi @ size) ** 2) for phi in smooth]
    )  # how much |z| varies along each group
    base = problem.one if model is None else model.take(np.argsort(-np.abs(model.weights))[:1])
    pairs = _pairs(problem, z, base, rows, np.argsort(-relevance)[:_SCREENED_GROUPS])
    while True:
        if (pair := next(pairs, None)) is not None:
            yield pair
        yield _bump(problem, z, rows, relevance, rng)


def _smooth_rows(phi: FloatArray, constant: FloatArray) -> IntArray:
    """A basis's smoothest functions: the intervals' indicators if it is piecewise, or else the first three."""
    rows = np.flatnonzero(np.abs(constant) > 1e-9)
    return rows if len(rows) > 1 else np.arange(min(len(phi), 3))


def _affine_product(problem: Problem, z: FloatArray) -> Terms:
    """The product of factors ``phi_1 - root`` whose logarithm is nearest to that of ``|z|``.

    Logarithms turn the product into a sum, which backfitting solves however many factors change sign.
    """
    start = problem.one.copy()
    size = np.abs(z / problem.root)[:_LOGARITHM_POINTS]
    residual = np.log(size + 1e-3 * np.median(size) + 1e-9 * size.max() + 1e-300)
    residual -= residual.mean()
    groups = [k for k, c in enumerate(problem.constants) if len(c) > 1 and np.abs(c[1:]).max() < 1e-9]
    logarithms = np.zeros((len(groups), 1 + len(_ROOTS), len(size)))  # the first choice is no factor
    for rows, k in zip(logarithms, groups, strict=True):
        rows[1:] = np.log(np.abs(problem.values[k][1, : len(size)] - _ROOTS[:, None]) + 0.05)
    logarithms -= logarithms.mean(axis=2, keepdims=True)
    energies = np.einsum("krq,krq->kr", logarithms, logarithms)
    chosen, every = np.zeros(len(groups), np.int64), np.arange(len(groups))
    for _ in range(2 * len(groups)):  # each pass makes the one change that gains most
        current = logarithms[every, chosen]
        misfits = energies - 2.0 * np.einsum("krq,kq->kr", logarithms, residual + current)
        gains = misfits[every, chosen, None] - misfits
        g, root = np.unravel_index(np.argmax(gains), gains.shape)
        if gains[g, root] <= 4.0 * (residual @ residual) / len(size):
            break
        residual += current[g] - logarithms[g, root]
        chosen[g] = root
    for g in np.flatnonzero(chosen):
        _replace(problem, start, groups[g], np.arange(2), np.array([-_ROOTS[chosen[g] - 1], 1.0]))
    return start


def _pairs(
    problem: Problem, z: FloatArray, base: Terms, rows: list[IntArray], groups: IntArray
) -> Iterator[Terms]:
    """``base`` with two factors replaced, for each pair of groups by falling correlation with ``z``.

    The residual of a fitted product is orthogonal to any change of one factor, so it starts with these.
    """
    values = base.values[:, 0]
    stacked = np.vstack([problem.values[k][rows[k]] for k in groups])
    edges = np.cumsum([0, *(len(rows[k]) for k in groups)])
    moments = (stacked * (z * problem.root * values.prod(axis=0))) @ stacked.T
    strength = np.add.reduceat(np.add.reduceat(moments**2, edges[:-1], axis=0), edges[:-1], axis=1)
    first, second = np.triu_indices(len(groups), 1)
    for pair in np.argsort(-strength[first, second]):
        a, b = first[pair], second[pair]
        left, _, right = np.linalg.svd(moments[edges[a] : edges[a + 1], edges[b] : edges[b + 1]])
        start = base.copy()
        for k, vector in ((groups[a], left[:, 0]), (groups[b], right[0])):
            _replace(problem, start, k, rows[k], vector)
        yield start


def _bump(
    problem: Problem,
    z: FloatArray,
    rows: list[IntArray],
    relevance: FloatArray,
    rng: np.random.Generator,
) -> Terms:
    """A smooth bump, along a few relevant groups, around a point drawn where ``z`` is large.

    A product keeps its sign near such a point, so the bump sees it even if each factor has mean zero,
    which hides it from the constant start.
    """
    mass = np.cumsum((z / np.abs(z).max()) ** 4)
    anchor = np.searchsorted(mass, rng.uniform() * mass[-1])
    start = problem.one.copy()
    for k in np.argsort(-relevance * rng.uniform(0.3, 1.0, len(relevance)))[: rng.integers(2, 7)]:
        _replace(problem, start, k, rows[k], problem.values[k][rows[k], anchor])
    return start


def _replace(problem: Problem, term: Terms, group: int, rows: IntArray, coefficients: FloatArray) -> None:
    if coefficients.any():
        coefficients = coefficients / np.linalg.norm(coefficients)
        term.factors[group, 0] = 0.0
        term.factors[group, 0, rows] = coefficients
        term.values[group, 0] = coefficients @ problem.values[group][rows]
