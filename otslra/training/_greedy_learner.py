"""The paper's construction as the shared driver sees it, and the choice of its rank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.bases._product import ProductBasis
from otslra.fitting._folds import relative_error
from otslra.fitting._observations import Observations
from otslra.fitting.greedy._problem import Options
from otslra.fitting.greedy._sequence import Construction, construct
from otslra.model._component import Component
from otslra.tensor._canonical import CanonicalTensor
from otslra.training._learner import Learnt
from otslra.training._outputs import measure
from otslra.training._residual_posterior import residual_posterior
from otslra.training._runs import Runs

_MAXIMUM_DEGREE = 20
_OWN_OPTIMISM = 2.0  # about how far the true error is above a construction's own estimate
_OWN_ERROR_GAIN = 0.8  # without folds, a higher rank must bring the optimistic error below this share


class GreedyFit(NamedTuple):
    """A construction, and each of its models at the held-out points."""

    construction: Construction
    predictions: FloatArray  # (models, points)


@dataclass(frozen=True)
class GreedyLearner:
    """Runs Algorithm 3 on any subset of the runs."""

    x: FloatArray
    weights: FloatArray
    basis: ProductBasis
    options: Options
    seed: tuple[int, ...]
    principal: bool = False  # whether it fits principal components
    in_user_units = guided = False

    def fit(
        self,
        observations: Observations,
        training: IntArray,
        held_out: IntArray,
        stop: Stop,
        guide: None = None,
    ) -> GreedyFit:
        """The sequence u_1 ... u_M from the ``training`` rows."""
        y, rng = observations.y, np.random.default_rng(self.seed)
        rows = rng.permutation(training)  # ridge regression's own folds must not follow the user's order
        values = self.basis._values(self.x[rows])
        built = construct(values, self.basis._constants, y[rows], self.weights[rows], self.options, rng, stop)
        if not len(held_out):
            return GreedyFit(built, np.empty((len(built.tensors), 0)))
        values = self.basis._values(self.x[held_out])
        return GreedyFit(built, np.array([tensor(values) for tensor in built.tensors]))

    def combine(
        self, observations: Observations, full: GreedyFit, folds: Sequence[tuple[IntArray, GreedyFit]]
    ) -> Learnt:
        """The paper's rank selection: the model whose rank has the least k-fold error."""
        y, built = observations.y, full.construction
        held_out = _held_out(built, folds, len(y))
        history = np.array([relative_error(y, predicted, self.weights) for predicted in held_out])
        by_folds = folds and self.options.select and not built.converged
        chosen = int(np.argmin(history)) if by_folds else self._own_choice(built)
        if folds and self.principal:  # a choice by the folds for each of many components would flatter them
            for rows, fit in folds:
                held_out[chosen, rows] = fit.predictions[self._own_choice(fit.construction)]
        basis, sequence = self.basis, built.tensors
        if self.options.adapt_degrees:
            basis, sequence = _trimmed(basis, sequence)
        deviation = float(measure(y[:, None], self.weights).deviations[0]) or 1.0
        misfit = y - sequence[chosen](basis._values(self.x))
        if folds:  # they can all be exact where the full fit is not
            errors = np.maximum(np.abs(y - held_out[chosen]), np.abs(misfit))
        else:
            own = relative_error(y, y - misfit, self.weights)
            errors = misfit * _OWN_OPTIMISM * max(min(built.errors[chosen], 1.0) / max(own, 1e-300), 1.0)
        posterior = residual_posterior(self.basis, self.x, self.weights, errors, deviation)
        component = Component(
            basis, sequence[chosen], sequence, history, built.stop_reason, posterior=posterior
        )
        return Learnt(component, held_out[chosen] if folds else None)

    def _own_choice(self, built: Construction) -> int:
        """The model that a construction chooses by its own errors."""
        if built.converged or not self.options.select:
            return len(built.tensors) - 1
        return int(np.argmax(built.errors * _OWN_ERROR_GAIN <= built.errors.min()))

    def guide(self, full: GreedyFit) -> None:
        return None

    def aligned(self, components: Sequence[Component]) -> list[Component]:
        return list(components)


def default_basis(runs: Runs, adaptive: bool) -> ProductBasis:
    """Polynomials of a degree that the sample supports.

    A sparse fit that ``adaptive``-ly raises its degrees needs only a ceiling. The others use every
    function, and get the paper's rule Q = d m (p + 1)^2 for a rank of 2.
    """
    size, dimension = runs.x.shape
    if adaptive:
        degree = min(1.2 * np.sqrt(size), max(size / dimension, min(size / 20, 3), min(size / 50, 10)))
    else:
        degree = np.sqrt(size / (2 * dimension)) - 0.5
    return runs.polynomials(int(np.clip(degree, 1, _MAXIMUM_DEGREE)))


def _held_out(full: Construction, folds: Sequence[tuple[IntArray, GreedyFit]], size: int) -> FloatArray:
    """Each run's prediction by its fold, at each rank of the full fit, or at the fold's last one."""
    count = len(full.tensors) if folds else 0
    held_out = np.empty((count, size))
    for rows, fit in folds:
        steps = np.minimum(np.arange(count), len(fit.predictions) - 1)
        if full.converged and fit.construction.converged:
            steps[-1] = -1  # a fit that meets the tolerance is kept, whatever its rank
        held_out[:, rows] = fit.predictions[steps]
    return held_out


def _trimmed(
    basis: ProductBasis, sequence: Sequence[CanonicalTensor]
) -> tuple[ProductBasis, tuple[CanonicalTensor, ...]]:
    """The same models without the highest degrees, where none of them uses those."""
    stacked = (np.vstack(factors) for factors in zip(*(tensor.factors for tensor in sequence), strict=True))
    sizes = [1 + int(np.flatnonzero(factors.any(axis=0))[-1]) for factors in stacked]
    sizes = [each._truncated(n).getSize() for each, n in zip(basis._bases, sizes, strict=True)]
    tensors = tuple(
        replace(tensor, factors=tuple(f[:, :n].copy() for f, n in zip(tensor.factors, sizes, strict=True)))
        for tensor in sequence
    )
    return ProductBasis([b._truncated(n) for b, n in zip(basis._bases, sizes, strict=True)]), tensors
