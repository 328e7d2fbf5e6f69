"""A distribution for a table that came without one."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import openturns as ot
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._samples import to_sample
from otslra.distributions._combinations import combinations_copula, combined_columns
from otslra.distributions._dependence import dependent_blocks
from otslra.distributions._draws import levels_in, repeatable_sample
from otslra.distributions._regions import emptiest_region
from otslra.distributions._rows import FEW_LEVELS, independent_rows
from otslra.distributions._structure import finite_distribution, on_points

_MOST_BINS = 32
_LOGARITHM_COST = 2.0  # the log-likelihood that a logarithmic family must gain: it has no value at 0
_UNBOUNDED_COST = 1.0  # and an unbounded one, whose tails no run supports
_CLOUD = 4096  # points that stand for a block's distribution
_LARGEST_SHAPE = 8  # inputs: a few hundred runs cannot show the shape of a larger block
_THIN = 0.5  # the runs' variance along a direction, in standard units, below which it may be a constraint
_LOOSE = 1.2  # times that variance: a copula that gives more has lost the constraint
_BLUR = 0.5  # of the spread of a run's neighbours


def infer_distribution(x: FloatArray, categorical: Collection[int] = ()) -> ot.Distribution:
    """A distribution that could have produced the rows of ``x``, with a dependence only where it is clear."""
    distributions = [_infer_marginal(column, k in categorical) for k, column in enumerate(x.T)]
    draws = x[independent_rows(x, categorical)]  # copies of a run are no evidence of a pattern
    blocks, copulas = dependent_blocks(draws, categorical), []
    for block in map(list, blocks):
        own = [distributions[k] for k in block]
        if (combined := combined_columns(draws[:, block])).any():
            own = [
                _infer_marginal(x[:, k], True) if c else distributions[k]
                for k, c in zip(block, combined, strict=True)
            ]
            copula = combinations_copula(x[:, block], combined)
        else:
            unordered = any(k in categorical and len(np.unique(x[:, k])) > 2 for k in block)
            own, copula = _infer_block(x[:, block], own, unordered)
        copulas.append(copula)
        for k, marginal in zip(block, own, strict=True):
            distributions[k] = marginal
    joint = ot.JointDistribution(
        distributions, *([_joined(copulas, blocks, len(distributions))] if blocks else [])
    )
    joint.setDescription([f"X{k}" for k in range(len(distributions))])
    return ot.Distribution(joint)


def _joined(copulas: list[ot.Distribution], blocks: list[tuple[int, ...]], dimension: int) -> ot.Distribution:
    if all(isinstance(copula, ot.NormalCopula) for copula in copulas):
        matrix = np.eye(dimension)
        for copula, block in zip(copulas, blocks, strict=True):
            matrix[np.ix_(block, block)] = copula.getShapeMatrix()
        return ot.NormalCopula(ot.CorrelationMatrix(matrix.tolist()))
    order = [k for block in blocks for k in block]
    if free := [k for k in range(dimension) if k not in order]:
        copulas = [*copulas, ot.IndependentCopula(len(free))]
    return ot.BlockIndependentCopula(copulas).getMarginal(np.argsort(order + free).tolist())


def _infer_marginal(column: FloatArray, categorical: bool = False) -> ot.Distribution:
    """A constant, a few repeated levels, the likeliest of four families if it fits, or else a histogram."""
    levels, counts = np.unique(column, return_counts=True)
    size = len(column)
    if len(levels) == 1:
        return ot.Distribution(ot.Dirac(float(levels[0])))
    if categorical or len(levels) <= min(FEW_LEVELS, size // 2):
        return finite_distribution(levels, counts / size)
    column = np.sort(column)
    margin = (levels[-1] - levels[0]) / max(size - 1, 1)
    low, high = float(levels[0] - margin), float(levels[-1] + margin)
    if levels[0] >= 0:  # a quantity that is never negative stays so
        low = max(low, float(levels[0]) / 2)
    families = [(ot.Uniform(low, high), 0.0), (ot.Normal(column.mean(), column.std(ddof=1)), _UNBOUNDED_COST)]
    if levels[0] > 0 and (logs := np.log(column))[-1] - logs[0] > 1e-6:
        step = (logs[-1] - logs[0]) / (size - 1)
        families.append((ot.LogNormal(logs.mean(), logs.std(ddof=1)), _LOGARITHM_COST + _UNBOUNDED_COST))
        families.append((ot.LogUniform(logs[0] - step, logs[-1] + step), _LOGARITHM_COST))
    best, _ = max(families, key=lambda pair: on_points(pair[0].computeLogPDF, column).sum() - pair[1])
    return ot.Distribution(best) if _fits(best, column) else _histogram(column)


def _fits(marginal: ot.Distribution, column: FloatArray) -> bool:
    """Whether a distribution has the sorted column's shape and spread, and no tail that it lacks."""
    size, levels = len(column), on_points(marginal.computeCDF, column)
    distance = np.abs(levels - (np.arange(size) + 0.5) / size).max()
    beyond = 0.0 if isinstance(marginal, ot.Uniform | ot.LogUniform) else levels[0] + 1 - levels[-1]
    scaled = (column - column.mean()) / column.std()
    error = np.sqrt((np.mean(scaled**4) - 1) / (4 * size))  # relative, of a standard deviation
    spread = abs(np.log(marginal.getStandardDeviation()[0] / column.std(ddof=1)))
    # Each test is at about the 2% level. The first is Kolmogorov's.
    return bool(distance * np.sqrt(size) < 1.5 and beyond * size < 6 and spread < 2.3 * error)


def _histogram(column: FloatArray) -> ot.Distribution:
    """Bins hold fewer runs towards the ends, where a wide one would spread its runs too far."""
    size = len(column)
    bins = min(_MOST_BINS, int(1.5 * np.sqrt(size)))
    places = np.unique(np.rint((size - 1) * (1 - np.cos(np.linspace(0, np.pi, bins + 1))) / 2).astype(int))
    edges = np.unique(np.sort(column)[places])
    counts = np.histogram(column, edges)[0] + 0.5 / len(edges)
    margin = (edges[-1] - edges[0]) / size / 4
    edges[0] = max(edges[0] - margin, edges[0] / 2) if edges[0] >= 0 else edges[0] - margin
    edges[-1] += margin
    widths = np.diff(edges)
    return ot.Distribution(ot.Histogram(float(edges[0]), ot.Point(widths), ot.Point(counts / size / widths)))


def _infer_block(
    x: FloatArray, distributions: list[ot.Distribution], unordered: bool
) -> tuple[list[ot.Distribution], ot.Distribution]:
    """The marginals and the copula: a normal one if it reproduces the runs, or else their own, smoothed."""
    copula = _normal_copula(x, distributions)
    size, dimension = x.shape
    if size < 4 * dimension:
        return distributions, copula
    drawn = repeatable_sample(ot.JointDistribution(distributions, copula), _CLOUD)
    continuous = np.array([marginal.isContinuous() for marginal in distributions])
    variances, directions = np.linalg.eigh(np.corrcoef(x.T))
    given = np.var(drawn / drawn.std(axis=0) @ directions[:, 0])
    constrained = variances[0] < _THIN and given > _LOOSE * variances[0] + 1e-4
    if not constrained and (
        dimension > _LARGEST_SHAPE or not (unordered or _misses_shape(x, drawn, continuous))
    ):
        return distributions, copula
    generator = np.random.default_rng(0)
    cloud = _smoothed(x, continuous, generator)
    # A constraint holds only if each marginal is the cloud's own.
    distributions = [
        _histogram(own) if marginal.isContinuous() else marginal
        for own, marginal in zip(np.vstack([cloud, x]).T, distributions, strict=True)
    ]
    ranks = np.lexsort((generator.random(cloud.T.shape), cloud.T)).argsort(axis=1).T
    return distributions, ot.EmpiricalBernsteinCopula(to_sample((ranks + 0.5) / len(cloud)), len(cloud))


def _misses_shape(x: FloatArray, drawn: FloatArray, continuous: BoolArray) -> bool:
    """Whether a distribution leaves the runs a hole, or gives their ranks other moments of degree 2."""
    if emptiest_region(x, drawn, continuous) is not None:
        return True
    products = []
    for points in (x, drawn):
        u = levels_in(points, points) - 0.5
        features = np.hstack([u, u * u - np.mean(u * u, axis=0)])
        i, j = np.triu_indices(features.shape[1], 1)
        products.append((features[:, i] * features[:, j])[:, j - i != x.shape[1]])
    gaps = np.abs(products[0].mean(axis=0) - products[1].mean(axis=0))
    errors = products[1].std(axis=0) * np.sqrt(1 / len(x) + 1 / len(drawn)) + 1e-9
    return bool(np.max(gaps / errors) > -scipy.special.ndtri(0.025 / len(gaps)))


def _normal_copula(x: FloatArray, distributions: list[ot.Distribution]) -> ot.Distribution:
    scores, kept = np.empty_like(x), np.ones(len(distributions))
    for k, marginal in enumerate(distributions):
        upper = on_points(marginal.computeCDF, x[:, k])
        if marginal.isContinuous():
            scores[:, k] = scipy.special.ndtri(np.clip(upper, 0.1 / len(x), 1 - 0.1 / len(x)))
        else:  # a level has the mean of its scores, which shrinks correlations by what is lost
            mass = on_points(marginal.computePDF, x[:, k])
            ends = np.exp(-(scipy.special.ndtri(np.clip([upper - mass, upper], 0, 1)) ** 2) / 2)
            scores[:, k] = (ends[0] - ends[1]) / mass / np.sqrt(2 * np.pi)
            kept[k] = scores[:, k].std()
    matrix = np.corrcoef(scores.T) / np.outer(kept, kept)
    np.fill_diagonal(matrix, 1.0)
    values, vectors = np.linalg.eigh(matrix)
    # With hardly more runs than inputs, thin directions are chance.
    floor = 1e-6 if len(x) >= 2 * len(distributions) else 0.05
    matrix = (vectors * np.maximum(values, floor)) @ vectors.T
    matrix = (matrix + matrix.T) / (2 * np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))
    np.fill_diagonal(matrix, 1.0)
    return ot.NormalCopula(ot.CorrelationMatrix(matrix.tolist()))


def _smoothed(x: FloatArray, continuous: BoolArray, generator: np.random.Generator) -> FloatArray:
    """Points round the runs, moved by differences of neighbours: linear equalities and bounds still hold."""
    size, dimension = x.shape
    centres = generator.permutation(size)[:_CLOUD]
    count = min(size, max(10, 2 * dimension))
    standard = x / x.std(axis=0) * np.where(continuous, 1.0, 100.0)  # neighbours share their levels
    neighbours = scipy.spatial.KDTree(standard).query(standard[centres], count)[1]
    rows = np.arange(max(_CLOUD // len(centres), 1) * len(centres)) % len(centres)
    around = x[neighbours] - x[neighbours].mean(axis=1, keepdims=True)
    cloud, waiting = x[centres[rows]], np.arange(len(rows))
    for attempt in range(12):  # a run in a corner gets ever shorter moves
        steps = generator.standard_normal((len(waiting), count)) * _BLUR * 0.85**attempt / np.sqrt(count)
        moved = cloud[waiting] + np.einsum("pn,pnk->pk", steps, around[rows[waiting]]) * continuous
        inside = np.all((moved >= x.min(axis=0)) & (moved <= x.max(axis=0)), axis=1)
        cloud[waiting[inside]], waiting = moved[inside], waiting[~inside]
    if continuous.any():
        growth = np.sqrt(np.mean((cloud.var(axis=0) / x.var(axis=0, ddof=1))[continuous]))
        cloud = np.where(
            continuous, cloud.mean(axis=0) + (cloud - cloud.mean(axis=0)) / max(growth, 1.0), cloud
        )
    return cloud
