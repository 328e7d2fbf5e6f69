"""A tuned Gaussian process as a candidate model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import lapack

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import STEP, Data
from otslra.fitting._points import Frame, Points
from otslra.fitting.adaptive._candidate import Candidate, Written, optimism_of
from otslra.fitting.adaptive._scales import Latent
from otslra.fitting.kernels._anchors import BLOCK, Anchored
from otslra.fitting.kernels._covariance import Covariance, Embedded, between, variances
from otslra.fitting.kernels._kernel import Features, Fixed, Product
from otslra.fitting.kernels._process import Process
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves, concatenate

KRIGING, WARPED_KRIGING = "kriging", "warped kriging"
ANOVA, WARPED_ANOVA, PROJECTION = "ANOVA", "warped ANOVA", "projection"
_WORTH_MERGING = 4  # rows per run
_MERGING_LOSS = 30.0  # times the variance that a part may have and still be dropped
_NEGLIGIBLE = 1e-14  # a variance, relative to a factor's own


class KernelCandidate(Candidate):
    """``process`` is tuned on ``data.dense``, after ``directions`` if it has any."""

    def __init__(
        self, name: str, process: Process, latent: Latent, data: Data, directions: Process | None = None
    ) -> None:
        self.name, self.process, self.latent, self.data = name, process, latent, data
        self.directions, self.misses, self.noise = directions, process.misses, process.noise

    @cached_property
    def _complexity(self) -> FloatArray:
        """The freedom and the price of all that was tuned, per run."""
        tuned = [each.complexity for each in (self.process, self.directions) if each]
        return np.sum(tuned, axis=0) / len(self.process.data.y)

    @property
    def evidence(self) -> float:  # type: ignore[override]
        return float(self.process.evidence / len(self.process.data.y) - self._complexity[1])

    @property
    def optimism(self) -> float:  # type: ignore[override]
        power = (
            _tuning.WARP_FREEDOM if self.name in (WARPED_KRIGING, WARPED_ANOVA) else _tuning.KERNEL_FREEDOM
        )
        return optimism_of(power, self._complexity[0])

    def variance(self, points: Points) -> FloatArray:
        return self.process.predict(points)[1]

    def sketch(self, points: Points) -> FloatArray:
        return self.process.mean(points)

    def mean(self, points: Points) -> FloatArray:
        anchors, alpha = self._expansion
        blocks = (points[start : start + BLOCK] for start in range(0, len(points), BLOCK))
        return np.concatenate([alpha @ (self.process.kernel.between(anchors, each) + 1.0) for each in blocks])

    @cached_property
    def _expansion(self) -> tuple[Points, FloatArray]:
        """Points and weights: the mean is the weighted sum of the covariances with those points.

        With many runs, only some are such points, and their weights fit all the runs.
        """
        process, data = self.process, self.data
        if len(data.y) == len(process.alpha):
            return process.data.points, process.alpha
        if data.shifted is not None:  # the caller has kept these rows few enough
            blocks = (data.points[start : start + BLOCK] for start in range(0, len(data.y), BLOCK))
            matrix = np.vstack([process.kernel.between(each, data.points) for each in blocks])
            return data.points, data.at_points(process.conditioned(matrix, data).solve(data.observed(data.y)))
        return self._anchored.anchors, self._anchored.weights

    @cached_property
    def _anchored(self) -> Anchored:
        return Anchored(self.process, self.data)

    def left_out(self) -> FloatArray:
        return self._anchored.left_out()

    def _shortened(self, tolerance: float) -> tuple[Points, FloatArray]:
        """The expansion with one shifted copy for each run, along the weighted sum of its copies' shifts.

        That is the same function to first order. It is taken if the change does not show.
        """
        (anchors, alpha), runs, shifted = self._expansion, self.data.runs, self.data.shifted
        if shifted is None or len(alpha) < _WORTH_MERGING * len(runs):
            return anchors, alpha
        centres = anchors[runs]
        shifts = anchors.u - np.repeat(centres.u, np.diff(runs, append=len(alpha)), axis=0)
        moments = np.add.reduceat(alpha[:, None] * shifts, runs)
        sizes = np.linalg.norm(moments, axis=1) / STEP + 1e-300
        u = np.vstack([centres.u, centres.u + moments / sizes[:, None]])
        merged = Points(np.tile(centres.x, (2, 1)), u)
        weights = np.append(np.add.reduceat(alpha, runs) - sizes, sizes)
        change = weights @ (self.process.kernel.between(merged, centres) + 1.0) - self.mean(centres)
        return (merged, weights) if np.mean(change**2) < _MERGING_LOSS * tolerance else (anchors, alpha)

    @cached_property
    def _parts(self) -> Sequence[Product | Features]:
        return self.process.kernel.parts()

    def along(self, k: int, points: Points) -> FloatArray:
        u, total = points.u[:, 0], np.zeros((len(points),) * 2)
        for part in self._parts:
            if isinstance(part, Product):
                total += part.variance * part.factor(k, u, u)
            else:
                features = part.weights[:, None] * part.factor(k, u)
                total += (features.T @ features.conj()).real
        return self.process.variance * total

    def written(self, frames: Sequence[Frame], tolerance: float) -> Written:
        (anchors, alpha), variance = self._shortened(tolerance), self.process.variance
        ones = tuple(frame.coefficients(np.ones((1, len(frame.nodes)))) for frame in frames)
        constant = CanonicalTensor(np.ones(1), ones, np.array([Kind.CONSTANT], np.int64))
        means, features, products, noise = [constant.scaled(alpha.sum())], [constant], [], self.process.noise
        for part in self._parts:
            if isinstance(part, Features):
                terms = _features(part, frames)
                at_anchors = reduce(np.multiply, (part.factor(k, u) for k, u in enumerate(anchors.u.T)))
                features.append(terms)
                means.append(_times(terms, (part.weights * (at_anchors @ alpha)).conj()))
            elif variance * part.variance < tolerance:
                noise += variance * part.variance
            else:
                sections = (
                    frame.coefficients(_factor(part, frame, anchors.columns(frame.inputs)))
                    for frame in frames
                )
                kinds = np.full(len(alpha), Kind.REMAINDER, np.int64)
                means.append(CanonicalTensor(part.variance * alpha, tuple(sections), kinds))
                first, *others = (_root(part, frame) for frame in frames)
                products.append((np.sqrt(variance * part.variance) * first, *others))
        covariance = Covariance(tuple(products), concatenate(features).scaled(np.sqrt(variance)))
        return Written(concatenate(means), covariance, noise)


def _factor(part: Product, frame: Frame, points: Points) -> FloatArray:
    """A group's factor, between some of its points and its frame's nodes."""
    pairs = zip(frame.inputs, points.u.T, frame.nodes.u.T, strict=True)
    return reduce(np.multiply, (part.factor(k, a, b) for k, a, b in pairs))


def _root(part: Product, frame: Frame) -> FloatArray:
    """R such that a group's factor is ``(R phi(x)) . (R phi(x'))`` on its frame."""
    matrix = _factor(part, frame, frame.nodes)
    upper, order, rank, _ = lapack.dpstrf(matrix, tol=_NEGLIGIBLE * matrix.diagonal().max())
    root = frame.coefficients(np.triu(upper[:rank])[:, np.argsort(order)])
    return np.asarray(np.linalg.qr(root, mode="r")) if rank > root.shape[1] else root


def _features(part: Features, frames: Sequence[Frame]) -> CanonicalTensor:
    """Real features are a trend's, and complex ones are waves."""
    factors = []
    for frame in frames:
        pairs = zip(frame.inputs, frame.nodes.u.T, strict=True)
        factors.append(frame.coefficients(reduce(np.multiply, (part.factor(k, u) for k, u in pairs))))
    if not np.iscomplexobj(part.weights):
        return CanonicalTensor(
            part.weights, tuple(factors), np.full(len(part.weights), Kind.ADDITIVE, np.int64)
        )
    none = tuple(factor.real[:0] for factor in factors)
    return CanonicalTensor(np.empty(0), none, np.empty(0, np.int64), Waves(part.weights, tuple(factors)))


def _times(terms: CanonicalTensor, coefficients: FloatArray) -> CanonicalTensor:
    if terms.waves:
        return replace(terms, waves=Waves(terms.waves.weights * coefficients, terms.waves.factors))
    return replace(terms, weights=terms.weights * coefficients)


class _OnFrames(Fixed):
    """A kernel that was projected on frames."""

    def __init__(self, covariance: Covariance, frames: Sequence[Frame]) -> None:
        self.covariance, self._frames = covariance, frames

    def embed(self, a: Points) -> Embedded:
        return self.covariance.embed([frame.values(a.x[:, frame.inputs]) for frame in self._frames])

    def between(self, a: Points, b: Points) -> FloatArray:
        left = self.embed(a)
        return between(left, left if a is b else self.embed(b))

    def diagonal(self, a: Points) -> FloatArray:
        return variances(self.embed(a))

    def parts(self) -> list[Product]:
        raise NotImplementedError("It is written on its frames already.")


class ConfinedCandidate(KernelCandidate):
    """A Gaussian process within the span of a basis that the user gave. What that cannot hold is noise."""

    def __init__(self, free: KernelCandidate, frames: Sequence[Frame]) -> None:
        written, self.free = free.written(frames, 0.0), free
        self._kernel = _OnFrames(written.covariance, frames)
        part, floor = free.process.data, written.noise
        lost = free.process.variance * (
            free.process.kernel.diagonal(part.points) + 1
        ) - self._kernel.diagonal(part.points)
        starts = (
            Process(self._kernel, part, noise) for noise in (floor, floor + np.abs(lost).mean(), floor + 1e-2)
        )
        super().__init__(
            free.name,
            max(starts, key=lambda each: each.evidence).tuned(),
            free.latent,
            free.data,
            free.directions,
        )
        self._complexity = free._complexity

    def written(self, frames: Sequence[Frame], tolerance: float) -> Written:
        (anchors, alpha), covariance = self._expansion, self._kernel.covariance
        embedded, root = self._kernel.embed(anchors), np.sqrt(self.process.variance)
        constant = covariance.features.weights[:1]  # the first feature
        slopes = embedded.features @ alpha
        slopes[0] += alpha.sum() / constant[0]
        products = tuple((root * first, *others) for first, *others in covariance.products)
        prior = Covariance(products, covariance.features.scaled(root))
        return Written(covariance.combination(embedded, alpha, slopes), prior, self.process.noise)
