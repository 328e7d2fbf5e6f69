"""Questions about distributions that OpenTURNS answers slowly, or differently in each version."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray


def concrete(distribution: ot.Distribution) -> Any:
    """The object behind the ``ot.Distribution`` interface, which has its own class's methods."""
    return ot.Distribution(distribution).getImplementation()


def class_name(distribution: ot.Distribution) -> str:
    own = concrete(distribution)  # one written in Python comes back as a bare pointer
    if hasattr(own, "getClassName"):
        return str(own.getClassName())
    own.disown()  # or SWIG prints that it cannot free it
    return "PythonDistribution"


def marginals(distribution: ot.Distribution) -> list[ot.Distribution]:
    if class_name(distribution) == "Uniform":  # on [0, 1], getMarginal(0) would give an IndependentCopula
        return [ot.Distribution(distribution)]
    return [distribution.getMarginal(i) for i in range(distribution.getDimension())]


def support(marginal: ot.Distribution) -> tuple[float, float]:
    """The ends of the support, infinite where it is unbounded."""
    box = marginal.getRange()
    return (
        box.getLowerBound()[0] if box.getFiniteLowerBound()[0] else -np.inf,
        box.getUpperBound()[0] if box.getFiniteUpperBound()[0] else np.inf,
    )


def on_points(method: Any, x: FloatArray) -> FloatArray:
    """Apply a marginal's ``computePDF`` or the like to an array of any shape."""
    if not x.size:  # OpenTURNS would read an empty sample as a point of dimension 0
        return np.empty(x.shape)
    return np.array(method(ot.Sample(np.ascontiguousarray(x).reshape(-1, 1)))).reshape(x.shape)


def quantiles(marginal: ot.Distribution, levels: Any, tail: bool = False) -> FloatArray:
    """Where OpenTURNS' solver gives up, as where a Beta density is infinite, the levels stop short."""

    def within(margin: float) -> FloatArray:
        clipped = np.clip(np.array(levels, dtype=float), margin, 1 - margin)
        return np.array(marginal.computeQuantile(ot.Point(clipped), tail)).ravel()

    for margin in 0.0, 1e-12, 1e-9, 1e-7:
        with suppress(RuntimeError):
            return within(margin)
    return within(1e-5)


def independent_blocks(distribution: ot.Distribution) -> list[tuple[int, ...]]:
    """The finest partition of the inputs into independent blocks that the distribution's class shows."""
    dimension = distribution.getDimension()
    if dimension == 1 or distribution.hasIndependentCopula():
        return [(i,) for i in range(dimension)]
    own, name = concrete(distribution), class_name(distribution)
    if name in ("Normal", "NormalCopula"):
        matrix = own.getCorrelation() if name == "Normal" else own.getShapeMatrix()
        return linked_sets(np.array(matrix) != 0)
    if name in ("BlockIndependentCopula", "BlockIndependentDistribution"):
        parts = own.getCopulaCollection() if name.endswith("Copula") else own.getDistributionCollection()
        blocks: list[tuple[int, ...]] = []
        for part in parts:
            start = sum(map(len, blocks))
            blocks += [tuple(start + i for i in block) for block in independent_blocks(part)]
        return blocks
    if name == "JointDistribution":
        return independent_blocks(own.getCore() if hasattr(own, "getCore") else own.getCopula())
    if name == "TruncatedDistribution":  # a box cuts each block on its own
        return independent_blocks(own.getDistribution())
    if name == "MarginalDistribution":
        owner = {i: k for k, block in enumerate(independent_blocks(own.getDistribution())) for i in block}
        labels = np.array([owner[i] for i in own.getIndices()])
        return linked_sets(labels[:, None] == labels)
    return [tuple(range(dimension))]


def linked_sets(linked: Any) -> list[tuple[int, ...]]:
    """The connected parts of the graph that a square matrix of booleans gives."""
    labels = np.arange(len(linked))
    for i, j in np.argwhere(np.triu(linked | linked.T, 1)).tolist():
        if labels[i] != labels[j]:
            labels[labels == labels[j]] = labels[i]
    return sorted(tuple(np.flatnonzero(labels == k).tolist()) for k in np.unique(labels))


def copula_of(distribution: ot.Distribution) -> ot.Distribution:
    """The simplest form of the copula, out of its wrappers; the distribution itself if it shows none."""
    name = class_name(distribution)
    if name == "PythonDistribution":
        return distribution
    own = concrete(distribution)
    if name == "Normal":
        return ot.Distribution(ot.NormalCopula(own.getCorrelation()))
    if name == "Student":
        return ot.Distribution(ot.StudentCopula(own.getNu(), own.getR()))
    if name == "JointDistribution":
        core = own.getCore() if hasattr(own, "getCore") else own.getCopula()
        return copula_of(core) if core.isCopula() else distribution
    if name == "SklarCopula" and class_name(inner := copula_of(own.getDistribution())).endswith("Copula"):
        return inner
    if name == "BlockIndependentCopula" and len(parts := own.getCopulaCollection()) == 1:
        return copula_of(parts[0])
    if name == "MarginalDistribution" and class_name(own.getDistribution()) == "BlockIndependentCopula":
        indices, start = list(own.getIndices()), 0
        for part in concrete(own.getDistribution()).getCopulaCollection():
            if indices == list(range(start, start := start + part.getDimension())):
                return copula_of(part)
    return distribution


def finite_distribution(atoms: FloatArray, weights: FloatArray) -> ot.Distribution:
    factory = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined
    return ot.Distribution(factory(ot.Sample(atoms.reshape(len(atoms), -1)), ot.Point(weights)))
