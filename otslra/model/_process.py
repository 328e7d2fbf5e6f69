"""The Gaussian process that describes one component's error, on the scale of its terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._product import ProductBasis
from otslra.fitting._calibration import Calibration
from otslra.fitting.kernels._covariance import Covariance, Embedded, between, variances
from otslra.model._extrapolation import extrapolation_error
from otslra.model._neighbours import Neighbours
from otslra.model._unseen import Unseen
from otslra.model._versions import Versions
from otslra.tensor._canonical import CanonicalTensor

if TYPE_CHECKING:
    from otslra.fitting.kernels._conditioned import Conditioned

#: The most runs that a stored posterior may hold: its first use costs their cube.
MOST_RUNS = 2000
_BLOCK = 1024  # points handled at once
_LOUDEST = 100.0  # a bound on the exponent of the noise, against overflow

#: A component's terms as a function of the rows of an array.
Latent = Callable[[FloatArray], FloatArray]


class Prior(NamedTuple):
    """One candidate model, before the runs."""

    weight: float
    covariance: Covariance
    noise: float


class Site(NamedTuple):
    """Points as a posterior sees them, ready for any number of covariances."""

    x: FloatArray
    embedded: list[Embedded]  # for each prior
    explained: list[FloatArray]
    others: FloatArray  # (points, factors): errors that no prior knows of, each with a standard normal factor


@dataclass(frozen=True)
class GaussianProcess:
    """The error of a fitted tensor, as a centred Gaussian process on the tensor's own scale.

    Its covariance is the weighted mean of the candidate models' posterior covariances, times the
    calibration's inflation and the square of ``unit``. Three errors that no prior knows of are added:

    - beyond the runs, ``extrapolation`` times the size that ``_extrapolation`` gives;
    - beside a jump that the fit has placed, the jump times the chance of being on its other side;
    - the functions that a design of few levels cannot see.

    The covariances are on the bases' functions as ``Basis._hierarchy`` rotates them.
    """

    basis: ProductBasis
    x: FloatArray  # the runs that it is conditioned on, at most a few hundred
    weights: FloatArray
    box: FloatArray  # (2, inputs): the ends of all the runs
    priors: tuple[Prior, ...]
    calibration: Calibration
    extrapolation: float
    unit: float
    found_breaks: bool = False  # whether the fit placed the bases' breaks, each somewhere between two runs
    lost: float = 0.0  # the variance that rounding the tensor has added, over the square of ``unit``
    #: Its exponential multiplies the noise variance of a new run. It is on the same functions as the priors.
    noise_shape: CanonicalTensor | None = None
    slope_share: float = 0.0  # of the tensor's move beyond the runs, in the error of extrapolation
    misfit: float = 0.0  # a variance like ``lost``, but normal whatever the calibration: see ``covering``
    other_rows: int = 0  # the derivatives or cheap runs that a new fit has used; not stored
    #: For each run, its leave-one-out error over the expected one. They shape the prediction intervals.
    surprises: FloatArray | None = None
    measured_noise: float = 0.0  # if replicates or the user tell it: it replaces the priors' inflated noise

    def __reduce__(self) -> tuple[Any, ...]:  # leaves out the cached properties
        return GaussianProcess, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _rotations(self) -> list[FloatArray | None]:
        return [basis._hierarchy()[0] for basis in self.basis._bases]

    def _values(self, x: FloatArray) -> list[FloatArray]:
        pairs = zip(self._rotations, self.basis._values(x), strict=True)
        return [values if rotation is None else rotation @ values for rotation, values in pairs]

    def versions(self, x: FloatArray) -> Versions:
        """The functions that the covariances are on, at ``x`` of shape (versions, points, inputs)."""
        return Versions(self.basis, x, self._rotations)

    @cached_property
    def candidates(self) -> list[Conditioned]:
        """Each prior, given the runs."""
        from otslra.fitting.kernels._conditioned import Conditioned  # it imports scipy.linalg, which is slow

        values = self._values(self.x)
        return [Conditioned(prior.covariance, prior.noise, values, self.weights) for prior in self.priors]

    @cached_property
    def shares(self) -> list[float]:
        """The factor on each candidate's covariance."""
        return [prior.weight * self.calibration.inflation for prior in self.priors]

    @property
    def noise(self) -> float:
        """The variance of what no run can resolve, over the square of ``unit``."""
        return (self.measured_noise or self._inflated_noise) + self.lost + self.misfit

    @property
    def _inflated_noise(self) -> float:
        return float(np.dot(self.shares, [each.noise for each in self.candidates]))

    @property
    def is_fitted(self) -> bool:
        """Whether the tensor is these priors' own mean. A prior made up from residuals has no mean term."""
        return any(prior.covariance.features.weights.any() for prior in self.priors)

    def noise_at(self, x: FloatArray) -> FloatArray:
        """The same for a new run at each row of ``x``. Beyond the runs it stays as it is at their edge."""
        if self.noise_shape is None:
            return np.full(len(x), self.noise)
        factors = np.exp(np.minimum(self.noise_shape(self._values(self.within(x))), _LOUDEST))
        even = self.lost + self.misfit
        return (self.noise - even) * factors + even

    def site(self, x: FloatArray, tensor: Latent) -> Site:
        """``tensor`` gives the fitted function at the rows of an array."""
        values = self._values(x)
        embedded = [each.covariance.embed(values) for each in self.candidates]
        explained = [prior.explained(each) for prior, each in zip(self.candidates, embedded, strict=True)]
        beyond = self.beyond(x, tensor(x), tensor)[:, None] * self.sides(x)
        return Site(x, embedded, explained, np.hstack([beyond, self.unseen(tensor)(x)]))

    def variance(self, site: Site) -> FloatArray:
        """The variance of the error at each point, with no noise, over the square of ``unit``."""
        total = np.einsum("ij,ij->i", site.others, site.others)
        for share, points, explained in zip(self.shares, site.embedded, site.explained, strict=True):
            total += share * np.maximum(variances(points) - np.einsum("ij,ij->j", explained, explained), 0.0)
        return total

    def covariance(self, a: Site, b: Site) -> FloatArray:
        """The same between two sets of points."""
        total = a.others @ b.others.T
        for m, share in enumerate(self.shares):
            total += share * (between(a.embedded[m], b.embedded[m]) - a.explained[m].T @ b.explained[m])
        return total

    def std(self, x: FloatArray, tensor: Latent) -> FloatArray:
        """The standard deviation of a new run at each row of ``x``, on the tensor's scale."""
        blocks = (x[i : i + _BLOCK] for i in range(0, len(x), _BLOCK))
        variances = [self.variance(self.site(each, tensor)) + self.noise_at(each) for each in blocks]
        return self.unit * np.sqrt(np.concatenate([np.empty(0), *variances]))

    def covering(self, x: FloatArray, residuals: FloatArray) -> GaussianProcess:
        """The process whose intervals hold most of the fit's own ``residuals``, at its runs ``x``.

        They may not: the tensor only approximates the candidates, whose errors the folds have measured.
        """
        expected = self.calibration.quantile(0.95) ** 2 * (self.noise_at(x) - self.misfit)
        misfit = float(np.quantile((residuals / self.unit) ** 2 - expected, 0.9)) / 1.96**2
        return self.changed(misfit=misfit) if self.misfit < misfit < np.inf else self

    def changed(self, **sizes: Any) -> GaussianProcess:
        """The same priors and runs, whose factorisation is kept, with other sizes."""
        other = replace(self, **sizes)
        vars(other)["candidates"] = self.candidates
        return other

    def half_width(self, x: FloatArray, tensor: Latent, level: float) -> FloatArray:
        """The half-width of a new run's interval. It spans a jump if the point may be on its other side."""
        misfit, rest = self.unit * np.sqrt(self.misfit), self.std(x, tensor)
        rest *= np.sqrt(np.maximum(1 - (misfit / np.maximum(rest, 1e-300)) ** 2, 0.0))
        if self.surprises is not None:
            rest *= self._neighbours(tensor)(self.within(x))
        normal = NormalDist().inv_cdf((1 + level) / 2)
        half = np.hypot(self.calibration.quantile(level) * rest, normal * misfit)
        jumps = self._misplaced(x, tensor, lambda wrong: wrong > (1 - level) / 2)
        return np.maximum(half, jumps + (jumps > 0) * self.unit * np.sqrt(self.noise_at(x)))

    def _neighbours(self, tensor: Latent) -> Neighbours:
        """``tensor`` is the same at every call."""
        if "neighbours" not in vars(self):
            assert self.surprises is not None
            vars(self)["neighbours"] = Neighbours(tensor, self.x, self.surprises, self._nominal)
        return vars(self)["neighbours"]

    def leave_one_out_std(self) -> FloatArray:
        """The standard deviation of each of the runs ``x``, were it left out."""
        variances = np.dot(self.shares, [1 / each.law.inverse.diagonal() for each in self.candidates])
        if self.measured_noise:
            own = np.maximum(variances - self._inflated_noise / self.weights, 0.0)
            variances = own + self.measured_noise / self.weights
        return self.unit * np.sqrt(variances)

    @cached_property
    def _nominal(self) -> list[int]:
        pairs = zip(self.basis._bases, self.basis._groups, strict=True)
        return [group[0] for basis, group in pairs if isinstance(basis, CategoricalBasis)]

    def within(self, x: FloatArray) -> FloatArray:
        """The nearest points of the runs' box. Levels with no order stay as they are."""
        nearest = np.clip(x, *self.box)
        nearest[..., self._nominal] = x[..., self._nominal]
        return nearest

    def excess(self, x: FloatArray) -> FloatArray:
        """How far each input lies beyond the runs, over their range."""
        return np.abs(x - self.within(x)) / np.maximum(np.ptp(self.box, axis=0), 1e-100)

    def beyond(self, x: FloatArray, z: FloatArray, tensor: Latent) -> FloatArray:
        """The size of the errors of extrapolation and of misplaced jumps, where the terms are ``z``."""
        sizes, nearest = np.zeros(x.shape[:-1]), self.within(x)
        outside = (nearest != x).any(axis=-1).reshape(-1, x.shape[-2]).any(axis=0)
        if self.extrapolation and outside.any():
            far, edge = x[..., outside, :], nearest[..., outside, :]
            steps, distances = far - edge, self.excess(far).max(axis=-1)
            sizes[..., outside] = extrapolation_error(
                tensor, z[..., outside], edge, steps, distances, self.slope_share
            )
        jumps = self._misplaced(x.reshape(-1, x.shape[-1]), tensor, np.sqrt).reshape(sizes.shape)
        return np.hypot(self.extrapolation * sizes, jumps) / self.unit

    def unseen(self, tensor: Latent) -> Unseen:
        """The errors that the design cannot show, over ``unit``. ``tensor`` is the same at every call."""
        if "_unseen" not in vars(self):
            pairs = zip(self.basis._bases, self.basis._groups, strict=True)
            discrete = [group[0] for basis, group in pairs if len(group) == 1 and basis._measure.isDiscrete()]
            vars(self)["_unseen"] = Unseen(self.x, tensor(self.x) / self.unit, discrete)
        return vars(self)["_unseen"]

    def sides(self, x: FloatArray) -> FloatArray:
        """Unit rows: past which faces of the runs' box each point lies, with a last column for none."""
        excess = self.excess(x)
        rows = np.column_stack([excess * (x > self.box[1]), excess * (x < self.box[0]), ~excess.any(axis=1)])
        return rows / np.hypot.reduce(rows, axis=1, keepdims=True)

    def _misplaced(self, x: FloatArray, tensor: Latent, share: Callable[[FloatArray], Any]) -> FloatArray:
        """A jump lies anywhere in its gap. Gives it times a ``share`` of the chance of the wrong side."""
        sizes = np.zeros(len(x))
        for basis, (k, *_) in zip(self.basis._bases, self.basis._groups, strict=True):
            runs = np.sort(np.concatenate([self.x[:, k], self.box[:, k]]))
            for place in basis._discontinuities() if self.found_breaks else ():
                low, high = runs[np.clip(np.searchsorted(runs, place) + np.array([-1, 0]), 0, len(runs) - 1)]
                if len(rows := np.flatnonzero((low < x[:, k]) & (x[:, k] < high))):
                    sides = np.tile(x[rows], (2, 1))
                    sides[:, k] = np.repeat([np.nextafter(place, -np.inf), place], len(rows))
                    wrong = np.where(x[rows, k] < place, x[rows, k] - low, high - x[rows, k]) / (high - low)
                    jumps = np.subtract(*np.split(tensor(sides), 2))
                    sizes[rows] = np.hypot(sizes[rows], jumps * share(wrong))
        return sizes


def box_of(x: FloatArray) -> FloatArray:
    return np.array([x.min(axis=0), x.max(axis=0)])
