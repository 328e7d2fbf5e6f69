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
    law = concrete(distribution)  # a law written in Python comes back as a bare pointer
    if hasattr(law, "getClassName"):
        return str(law.getClassName())
    law.disown()  # or SWIG prints that it cannot free it
    return "PythonDistribution"


def marginals(distribution: ot.Distribution) -> list[ot.Distribution]:
    return [distribution.getMarginal(i) for i in range(distribution.getDimension())]


def normal_parts(marginal: ot.Distribution) -> FloatArray | None:
    """The means, deviations and weights, in rows, of a mixture of normal laws or a kernel-smoothed law."""
    name = class_name(marginal)
    if name == "Normal":
        return np.array([*marginal.getParameter(), 1.0])[:, None]
    if name == "KernelMixture" and class_name((law := concrete(marginal)).getKernel()) == "Normal":
        centres, (mean, deviation) = np.array(law.getInternalSample()).ravel(), law.getKernel().getParameter()
        width, ones = law.getBandwidth()[0], np.ones_like(centres)
        return np.array([centres + width * mean, width * deviation * ones, ones / len(ones)])
    if name != "Mixture":
        return None
    law, parts = concrete(marginal), []
    for share, part in zip(law.getWeights(), law.getDistributionCollection(), strict=True):
        if (normal := normal_parts(part)) is None:
            return None
        parts.append(normal * [[1.0], [1.0], [share]])
    return np.hstack(parts)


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
    """The finest partition of the inputs into independent blocks that their law's structure shows."""
    dimension = distribution.getDimension()
    if dimension == 1 or distribution.hasIndependentCopula():
        return [(i,) for i in range(dimension)]
    law, name = concrete(distribution), class_name(distribution)
    if name in ("Normal", "NormalCopula"):
        matrix = law.getCorrelation() if name == "Normal" else law.getShapeMatrix()
        return linked_sets(np.array(matrix) != 0)
    if name in ("BlockIndependentCopula", "BlockIndependentDistribution"):
        parts = law.getCopulaCollection() if name.endswith("Copula") else law.getDistributionCollection()
        blocks: list[tuple[int, ...]] = []
        for part in parts:
            start = sum(map(len, blocks))
            blocks += [tuple(start + i for i in block) for block in independent_blocks(part)]
        return blocks
    if name == "JointDistribution":
        return independent_blocks(law.getCore() if hasattr(law, "getCore") else law.getCopula())
    if name == "TruncatedDistribution":  # a box cuts each block on its own
        return independent_blocks(law.getDistribution())
    if name == "MarginalDistribution":
        owner = {i: k for k, block in enumerate(independent_blocks(law.getDistribution())) for i in block}
        labels = np.array([owner[i] for i in law.getIndices()])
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
    """The simplest form of a law's copula, out of its wrappers; the law itself if it shows none."""
    name = class_name(distribution)
    if name == "PythonDistribution":
        return distribution
    law = concrete(distribution)
    if name == "Normal":
        return ot.Distribution(ot.NormalCopula(law.getCorrelation()))
    if name == "Student":
        return ot.Distribution(ot.StudentCopula(law.getNu(), law.getR()))
    if name == "JointDistribution":
        core = law.getCore() if hasattr(law, "getCore") else law.getCopula()
        return copula_of(core) if core.isCopula() else distribution
    if name == "SklarCopula" and class_name(inner := copula_of(law.getDistribution())).endswith("Copula"):
        return inner
    if name == "BlockIndependentCopula" and len(parts := law.getCopulaCollection()) == 1:
        return copula_of(parts[0])
    if name == "MarginalDistribution" and class_name(law.getDistribution()) == "BlockIndependentCopula":
        indices, start = list(law.getIndices()), 0
        for part in concrete(law.getDistribution()).getCopulaCollection():
            if indices == list(range(start, start := start + part.getDimension())):
                return copula_of(part)
    return distribution


def finite_law(atoms: FloatArray, weights: FloatArray) -> ot.Distribution:
    factory = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined
    return ot.Distribution(factory(ot.Sample(atoms.reshape(len(atoms), -1)), ot.Point(weights)))
