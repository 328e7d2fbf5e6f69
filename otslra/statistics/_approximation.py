"""The train that holds an output fitted on another scale, and how far it is from that output."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.bases._gram import cross_gram
from otslra.bases._product import ProductBasis
from otslra.statistics._axes import Axis, group_axis, products_at
from otslra.statistics._blocks import Blocks
from otslra.statistics._checks import CheckPoints
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._cross import sweep, sweep_cost
from otslra.tensor._evaluation import parts
from otslra.tensor._scale import Scale
from otslra.tensor._train import TensorTrain
from otslra.tensor._train_anova import CentredTrain, covariance, covariance_with_products

NOTABLE = 0.02  # an error, over the standard deviation, that the user is told of
_TARGET = 1e-10
#: Multiplications: about a second's worth for up to ``_BUDGET_INPUTS`` cores, and in proportion beyond.
_BUDGET, _BUDGET_INPUTS = 1.2e10, 16
_TRIFLE = 1e8
_FIRST_RANK, _GROWTH, _SWEEPS = 8, 1.6, 12
#: A sweep aims at an error this many times below the last: the more, the more the last one gained.
_LEAST_AIM, _AIM = 10, 1000
#: An exponential is held below so many standard deviations: under the first ceiling, no event rarer than
#: 1e-12 can make the variance. If the values that reach it still do, the second gives those of the bulk.
_CEILINGS = (1e6, 1e2)


@dataclass(frozen=True)
class Approximation:
    """The output is about ``origin + unit * train``, with one core for each of ``axes``."""

    axes: list[Axis]
    owners: list[int]  # the block of each
    train: TensorTrain
    origin: float
    unit: float
    error: float  # the root mean square of what is missing, over the standard deviation
    ceiling: float | None  # the value that the output had to be held at

    @property
    def bound(self) -> float:
        """The error, or 1 if a ceiling hides what may be more."""
        return self.error if self.ceiling is None else max(self.error, 1.0)

    @cached_property
    def centred(self) -> CentredTrain:
        return CentredTrain.of(self.train, [axis.constant for axis in self.axes], self.owners)

    def basis(self, fitted: ProductBasis, axes: Sequence[int], inputs: Sequence[int]) -> ProductBasis:
        """That of some axes, each a single group, for a function of ``inputs``."""
        groups = [[inputs.index(i) for i in fitted._groups[self.axes[a].groups[0]]] for a in axes]
        return ProductBasis([basis for a in axes if (basis := self.axes[a].basis)], groups)

    def covariance(self, other: Approximation) -> float:
        spreads = tuple(
            spread if a.basis is None or b.basis is None else cross_gram(a.basis, b.basis) @ spread
            for a, b, spread in zip(self.axes, other.axes, other.centred.spreads, strict=True)
        )
        return self.unit * other.unit * covariance(self.centred, CentredTrain(other.centred.means, spreads))

    def covariance_with(self, basis: ProductBasis, tensor: CanonicalTensor) -> float:
        coefficients = []  # of each part's factors, in each axis's coordinates
        for axis in self.axes:
            if axis.basis is None:
                values = products_at(basis, tensor, axis.groups, axis.rule[0])
                coefficients.append([each.T * axis.constant for each in values])
            else:
                gram = cross_gram(basis._bases[axis.groups[0]], axis.basis)
                coefficients.append([part.factors[axis.groups[0]] @ gram for part in parts(tensor)])
        total = 0.0
        for part, factors in zip(parts(tensor), zip(*coefficients, strict=True), strict=True):
            means = [factor @ axis.constant for factor, axis in zip(factors, self.axes, strict=True)]
            rows = zip(factors, means, self.axes, strict=True)
            spreads = [factor - np.outer(mean, axis.constant) for factor, mean, axis in rows]
            total += covariance_with_products(self.centred, part.weights, means, spreads)
        return self.unit * total


class _Link:
    """The link's values over a typical one, held below a ceiling; it notes how much of them that holds."""

    def __init__(self, scale: Scale, sample: FloatArray, deviations: float) -> None:
        self._value, self._shift, self.top = scale.link.value, 0.0, math.inf
        if scale.kind == "log":
            self._shift = float(np.median(sample))
            bulk = np.exp(np.minimum(sample, np.quantile(sample, 0.999)) - self._shift)
            self.top = self._shift + math.log(2 + deviations * min(float(bulk.std()), 1e50))
        self.unit = math.exp(self._shift)
        self.held = 0.0  # the largest mean square seen of the values at the ceiling

    def __call__(self, z: FloatArray, roots: FloatArray) -> FloatArray:
        if self.top == math.inf:
            return self._value(z) * roots
        values = np.exp(np.fmin(z, self.top) - self._shift) * roots
        self.held = max(self.held, float(np.square(values[z > self.top]).sum()))
        return values


def approximate(
    blocks: Blocks,
    basis: ProductBasis,
    tensor: CanonicalTensor,
    scale: Scale,
    apart: Collection[int],
    enough: float,
) -> Approximation:
    """One core for each block, but for each group of the blocks ``apart``, whose cores then have bases.

    Once the error is below ``enough``, it is lowered further only while that costs next to nothing.
    """
    with one_blas_thread(), np.errstate(over="ignore", under="ignore", invalid="ignore"):
        axes: list[Axis] = []
        owners: list[int] = []
        for b in blocks.chain:
            if len(blocks.inputs[b]) == 1 or b in apart:
                axes += [group_axis(k, basis._bases[k]) for k in blocks.groups[b]]
            else:
                axes.append(Axis(blocks.groups[b], blocks.nodes(b), None))
            owners += [b] * (len(axes) - len(owners))
        checks = CheckPoints(blocks, basis, tensor)
        for deviations in _CEILINGS:
            link = _Link(scale, checks.plain, deviations)
            checks.aim(link)
            last = deviations == _CEILINGS[-1]
            if found := _converge(axes, owners, basis, tensor, link, checks, last, enough):
                break
        assert found is not None
        error, train, axes = found
        ceiling = float(scale.to_output(np.array(link.top))) if last else None
    unit = scale.unit * link.unit
    if checks.constant:  # its variance is then exactly 0
        origin = float(scale.to_output(checks.plain[:1])[0])
        return Approximation(
            [axis.released() for axis in axes], owners, train.scaled(0.0), origin, unit, 0.0, None
        )
    return Approximation(
        [axis.released() for axis in axes], owners, train, scale.origin, unit, error, ceiling
    )


def _converge(
    axes: list[Axis],
    owners: list[int],
    basis: ProductBasis,
    tensor: CanonicalTensor,
    link: _Link,
    checks: CheckPoints,
    insist: bool,
    enough: float,
) -> tuple[float, TensorTrain, list[Axis]] | None:
    """Sweep to and fro at rising ranks and degrees. None if the values at the ceiling make the variance."""
    rng, weights = np.random.default_rng(0), [part.weights for part in parts(tensor)]
    terms = sum(each.nbytes for each in weights) // 8  # a wave counts twice
    budget, spent = _BUDGET * max(len(axes) / _BUDGET_INPUTS, 1.0), 0.0
    later, rank, errors = checks.starts(axes, owners), _FIRST_RANK, [1.0]
    best: tuple[float, TensorTrain, list[Axis]] | None = None
    tolerance = checks.std / _AIM / math.sqrt(len(axes))
    for turn in range(_SWEEPS):
        way = -1 if turn % 2 else 1
        sizes, counts = [len(axis.rule[1]) for axis in axes[::way]], [len(each.masses) for each in later]
        wanted = rank
        while (cost := sweep_cost(sizes, counts, terms, rank, tolerance)) > budget and rank > 2:
            rank = int(0.9 * rank)
        if best and (cost > budget or (rank < wanted and rank <= max(best[1].ranks, default=1))):
            break
        if best and best[0] < enough and spent + cost > _TRIFLE:
            break
        budget, spent = budget - cost, spent + cost
        grids = [axis.grid(basis, tensor) for axis in axes[::way]]
        done = sweep(weights, grids, later, link, rank, tolerance, rng)
        if link.held > NOTABLE * checks.std**2 and not insist:
            return None
        train = done.train if way == 1 else done.train.reversed()
        errors.append(checks.error(axes, owners, train))
        if best is None or errors[-1] < best[0]:
            best = errors[-1], train, axes
        if best[0] < _TARGET or (len(errors) > 4 and min(errors[-3:]) > 0.8 * min(errors[1:-3])):
            break
        aim = float(np.clip(_LEAST_AIM * errors[-2] / errors[-1], _LEAST_AIM, _AIM))
        tolerance = checks.std * max(min(best[0], 1.0) / aim, _TARGET / 10) / math.sqrt(len(axes))
        pairs = zip(axes, done.energies[::way], strict=True)
        axes = [axis.refined(energies, tolerance) for axis, energies in pairs]
        later, rank = done.points[::-1], max(int(_GROWTH * max(train.ranks, default=1)), rank)
    assert best is not None
    return math.hypot(best[0], checks.quadrature_error), best[1], best[2]
