"""A sum of a few sparse products as a candidate model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.fitting import _tuning
from otslra.fitting._calibration import Misses
from otslra.fitting._points import Frame, Points
from otslra.fitting.adaptive._candidate import Candidate, Written, optimism_of
from otslra.fitting.adaptive._scales import Latent
from otslra.fitting.adaptive._search import Search
from otslra.fitting.kernels._covariance import Covariance
from otslra.fitting.kernels._gaussian import Gaussian
from otslra.fitting.sparse._refit import Ridge, left_out_errors, left_out_squares, merit
from otslra.tensor._canonical import CanonicalTensor

#: A polynomial of degree p grows about tenfold within this many widths of its support, over p^2.
_REACH = 2.5
_TANGENT_STEP = 1e-3  # of that distance
#: One minus the leverage of a run that fixes a coefficient by itself: in a fit with noise, which would prune
#: that coefficient without the run, and in an exact one.
_ALONE, _INDISPENSABLE = 0.02, 1e-5
_SURE = 1e-2  # a variance of the standardised output


class SparseCandidate(Candidate):
    """The last model of a search. Its error is that of the model linearised in its coefficients."""

    trusted = False  # whether its polynomials hold throughout a tail

    def __init__(self, name: str, search: Search, latent: Latent) -> None:
        self.name, self.latent, self.route, self.path = name, latent, search.route, search.result()
        self.search, self.data, model = search, self.path.data, self.path.last
        self._known: tuple[Points, bool, FloatArray] | None = None
        self.model = model.settled() if model.exact and model.solves(self.data) else model
        self.has_products = model.rank > 0
        self.evidence = merit(model, self.data) / len(self.data.y)
        self.optimism = optimism_of(_tuning.SPARSE_FREEDOM, model.freedom / len(self.data.y))
        part = self.data.dense
        outputs, design = self.model.linearised(part)
        outputs, design, roots = part.whiten(outputs), part.whiten(design), np.sqrt(part.weights[part.runs])
        runs = Gaussian(design.T @ design, np.full(len(outputs), model.noise))
        errors, variances = (each[part.runs] for each in runs.left_out(outputs, part.clusters))
        self.misses, self.noise = Misses(errors / roots, variances / roots**2), model.noise + runs.jitter
        self._ridge = Ridge(design, model.noise)

    def _stacked(self, points: Points) -> FloatArray:
        """All the functions at these points. A mean and a variance are mostly asked for together."""
        if not (self._known and self._known[0] is points and self._known[1] == self.trusted):
            spaces = enumerate(self.data.spaces)
            values = [self._functions(k, points.columns(space.inputs)) for k, space in spaces]
            self._known = points, self.trusted, np.concatenate(values)
        return self._known[2]

    @cached_property
    def _degrees(self) -> IntArray:
        return np.max([model.degrees(self.data) for model in self.path.models], axis=0)

    def _functions(self, k: int, points: Points) -> FloatArray:
        """Those of group k. Just beyond the support, polynomials go on as their tangents."""
        space = self.data.spaces[k]
        if space.support is None:
            return space.functions(points)
        low, high = space.support
        if not self.trusted:  # in a tail, the last run stands for the bound
            seen = self.data.points.x[:, space.inputs[0]]
            low, high = np.where(np.isfinite(space.support), space.support, (seen.min(), seen.max()))
        with np.errstate(invalid="ignore"):
            reach = _REACH * (high - low) / max(self._degrees[k], 1) ** 2
            # A positive input may enter by its logarithm.
            held = np.clip(points.x, low - (min(reach, low / 2) if low > 0 else reach), high + reach)
        values = space.functions(Points(held, points.u))
        if len(rows := np.flatnonzero(held != points.x)):
            steps = _TANGENT_STEP * reach * np.sign(points.x - held)[rows]
            inner = space.functions(Points(held[rows] - steps, points.u[rows]))
            values[:, rows] += (values[:, rows] - inner) * ((points.x - held)[rows] / steps).T
        return values

    def variance(self, points: Points) -> FloatArray:
        return self._variance(self._stacked(points))

    def holds_at(self, points: Points) -> bool:
        """Whether the polynomials themselves, with no tangents, are still sure at these points."""
        phi = np.concatenate([space.at(points) for space in self.data.spaces])
        return bool(np.all(self._variance(phi) < _SURE))

    def _variance(self, phi: FloatArray) -> FloatArray:
        design = self.model.linearise(phi, self.data.offsets)[1]
        return np.maximum(self._ridge.variance(design), 0.0) + self.noise

    def mean(self, points: Points) -> FloatArray:
        return self.model(self._stacked(points), self.data.offsets)

    def left_out(self) -> FloatArray:
        return left_out_errors(self.model, self.data, 0.0 if self.trusted else _ALONE) / np.sqrt(
            self.data.weights
        )

    @property
    def has_spare_runs(self) -> bool:
        """Whether the others would still fix every coefficient, were any one run left out."""
        return bool(self._ridge.unexplained().min() > _INDISPENSABLE)

    def along_path(self, points: Points) -> dict[int, FloatArray]:
        """The outputs that the model of each rank predicts."""
        phi = self._stacked(points)
        return {each.rank: self.latent.outputs(each(phi, self.data.offsets)) for each in self.path.models}

    def own_errors(self) -> list[float]:
        """Quick estimates of the relative error at each rank from 1, from leave-one-out alone."""
        data, models = self.data, [each for each in self.path.models if each.rank]
        squares = [left_out_squares(each, data).mean() for each in models]
        optimisms = [optimism_of(_tuning.SPARSE_FREEDOM, each.freedom / len(data.y)) for each in models]
        return np.sqrt(np.multiply(squares, np.exp(optimisms))).tolist()

    @cached_property
    def _tensors(self) -> tuple[CanonicalTensor, CanonicalTensor]:
        return self.model.tensor(self.data), self.model.tangent(self.data)

    def along(self, k: int, points: Points) -> FloatArray:
        rows = np.vstack([tensor.weights[:, None] * tensor.factors[k] for tensor in self._tensors])
        features = rows @ self._functions(k, points)
        return features.T @ features

    def jumps(self, k: int) -> tuple[float, ...]:
        return self.data.spaces[k].breaks or ()

    def written(self, frames: Sequence[Frame], tolerance: float) -> Written:
        mean, tangent = self._moved(self._tensors, frames)
        return Written(mean, Covariance((), tangent), self.model.noise)

    def written_path(self, frames: Sequence[Frame]) -> list[CanonicalTensor]:
        return self._moved([model.tensor(self.data) for model in self.path.models], frames)

    def _moved(self, tensors: Sequence[CanonicalTensor], frames: Sequence[Frame]) -> list[CanonicalTensor]:
        maps = [self._onto(k, frame) for k, frame in enumerate(frames)]
        return [replace(tensor, factors=tuple(map(np.matmul, tensor.factors, maps))) for tensor in tensors]

    def _onto(self, k: int, frame: Frame) -> FloatArray:
        """The coefficients of the functions of group k on a frame."""
        if self.data.spaces[k].frame is frame:
            return np.eye(len(self.data.spaces[k].levels))
        values = self._functions(k, frame.nodes)
        values[0] = 1.0
        return frame.coefficients(values)
