"""Joint refit of every coefficient by damped Gauss-Newton, which converges where alternating sweeps crawl."""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from otslra._utils._triangular import inverted
from otslra._utils._types import FloatArray, IntArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.sparse._model import SparseModel
from otslra.fitting.sparse._prior import retune

# Noise variances, for outputs of variance 1: the smallest, and the one below which a fit is exact.
_NOISE_FLOOR, _EXACT = 1e-26, 1e-15
#: A model that spends more than this share of the runs on its parameters is fitting their noise.
SATURATED = 0.85
_ITERATIONS = 40
#: A gain per run and step that ends a refit, which is the share by which the error falls. A fold needs less.
_STALL, _FOLD_STALL = 0.002, 0.02
_LARGEST_COEFFICIENT = 1.3  # of a factor, whose pivot is 1


class Ridge:
    """The linear model ``design^T z + error``, with z standard normal and errors of variance ``noise``.

    It factorises the smaller of the two Gram matrices.
    """

    def __init__(self, design: FloatArray, noise: float) -> None:
        self.design, self.noise = design, noise
        self.primal = design.shape[0] <= design.shape[1]
        gram = blas.dsyrk(1.0, design.T, trans=self.primal)
        size = len(gram)
        diagonal = gram.T.reshape(-1)[:: size + 1]
        diagonal += noise
        before = diagonal * 1e-12
        self.factor, failed = lapack.dpotrf(gram, clean=0, overwrite_a=1)
        pivots = diagonal * diagonal
        if failed or np.count_nonzero(pivots < before):  # nearly exact fits need an orthogonal factorisation
            tall, root = design.T if self.primal else design, math.sqrt(noise) * np.eye(size, order="F")
            self.factor = lapack.dtpqrt(0, min(size, 16), root, tall, overwrite_a=1)[0]
            pivots = self.factor.diagonal() ** 2
        self.log_determinant = float(np.add.reduce(np.log(pivots))) - size * math.log(noise)

    def step(self, residual: FloatArray, z: FloatArray) -> FloatArray:
        """From z, where the errors are ``residual``, to the posterior mean."""
        if self.primal:
            return self._solve(self.design.dot(residual) - self.noise * z)
        return self.design.dot(self._solve(residual + z.dot(self.design))) - z

    def _solve(self, side: FloatArray) -> FloatArray:
        return blas.dtrsv(self.factor, blas.dtrsv(self.factor, side, trans=1))

    def determined(self) -> FloatArray:
        """The share of each coefficient's prior variance that the data remove."""
        if self.primal:
            inverse = inverted(self.factor)
            share = 1.0 - self.noise * np.einsum("ij,ij->i", inverse, inverse)
        else:
            through = blas.dtrsm(1.0, self.factor, self.design.T, trans_a=1)
            share = np.einsum("ij,ij->j", through, through)
        return np.maximum(share, 1e-12, out=share)

    def unexplained(self) -> FloatArray:
        """One minus each observation's leverage."""
        if self.primal:
            return np.maximum(1 - self.variance(self.design) / self.noise, 1e-6)
        inverse = inverted(self.factor)
        return np.maximum(self.noise * np.einsum("ij,ij->i", inverse, inverse), 1e-6)

    def variance(self, rows: FloatArray) -> FloatArray:
        """The posterior variance of ``rows^T z``, column by column."""
        if self.primal:
            return self.noise * np.sum(blas.dtrsm(1.0, self.factor, rows.T, side=1) ** 2, axis=1)
        through = blas.dtrsm(1.0, self.factor, self.design.T, trans_a=1) @ rows
        return np.sum(rows**2, axis=0) - np.sum(through**2, axis=0)


def refit(model: SparseModel, data: Data, iterations: int, goal: float = -np.inf) -> SparseModel:
    """Improve the model in place, and retune its prior and its noise after each step.

    Stops once the evidence hardly rises, or rises too slowly to reach ``goal``.
    """
    size, history = len(data.y), []
    theta, prior, phi, offsets = model.theta.reshape(-1), model.prior.reshape(-1), data.phi, data.offsets
    for iteration in range(iterations + 1):
        free = prior.nonzero()[0]
        deviation = np.sqrt(prior[free])
        z = theta[free] / deviation
        values, design = model.linearise(phi, offsets)
        residual = data.whiten(data.y - values)
        ridge = Ridge(data.whiten(design), model.noise)
        loss = float(residual.dot(residual) / model.noise + z.dot(z))
        evidence = -0.5 * (loss + ridge.log_determinant + size * math.log(model.noise) + data.log_determinant)
        model.evidence = evidence if math.isfinite(evidence) else -np.inf
        history.append(evidence)
        if iteration == iterations or not math.isfinite(evidence) or data.stop():
            break
        if iteration > 3:
            rate = (evidence - history[-4]) / 3
            hopeless = evidence + rate * min(iterations - iteration, 10) < goal
            slow = 0.05 if model.freedom > SATURATED * size else _FOLD_STALL if data.is_fold else _STALL
            if hopeless or rate < 0.1 + slow * size:
                break
        step, start, bend = ridge.step(residual, z), residual, None
        for length in (1.0, 1.0, 0.4, 0.12, 0.03, 0.0):
            trial = z + step if bend is None else z + length * (step + length * bend)
            theta[free] = trial * deviation
            residual = data.whiten(data.y - model(phi, offsets))
            if (squares := float(residual.dot(residual))) / model.noise + trial.dot(trial) <= loss:
                break
            if bend is None:  # follow the curve of the valley (geodesic acceleration)
                bend = ridge.step(residual - start + step.dot(ridge.design), np.zeros(len(z)))
                bend[~np.isfinite(bend)] = 0.0
        _tune(model, data, free, ridge.determined(), squares)
    model.exact = model.noise < _EXACT and model.freedom < min(SATURATED * size, size - 2)
    return model


def _tune(model: SparseModel, data: Data, free: IntArray, determined: FloatArray, squares: float) -> None:
    model.freedom = float(np.add.reduce(determined))
    noise = squares / max(len(data.y) - model.freedom, 1.0)
    fall = 100 if noise < 1e-3 * model.noise else 10
    model.noise = max(min(noise, model.noise * 10), model.noise / fall, _NOISE_FLOOR)
    # Variances must be able to fall faster than the noise, or none would ever be pruned.
    retune(model, data, free, determined, 0.3 * fall**2)
    if model.rank:
        amplitudes = model.prior[1:, -1]
        np.minimum(amplitudes, _tuning.AMPLITUDE_VARIANCE * (1 + data.mean**2), out=amplitudes)
        if np.count_nonzero(np.abs(model.theta[1:, :-1]) > _LARGEST_COEFFICIENT):
            model.repivot(data.offsets, _LARGEST_COEFFICIENT)


def converge(model: SparseModel, data: Data, goal: float = -np.inf) -> SparseModel:
    """Refit, and go on for as long as freeing pruned coefficients helps."""
    refit(model, data, _ITERATIONS, goal)
    for _ in range(3):
        trial = model.copy()
        if model.exact or data.stop() or not _revive(trial, data):
            break
        if refit(trial, data, _ITERATIONS, model.evidence).evidence < model.evidence + 1:
            break
        model = trial
    return model


def _revive(model: SparseModel, data: Data) -> bool:
    """Free the few pruned coefficients that the residual calls for most. Says whether there was one."""
    residual = data.weigh(data.y - model(data.phi, data.offsets))
    slopes = model.sensitivities(data.phi, data.offsets)
    product, norm = np.empty((2, len(slopes), len(data.phi)))
    for k, (a, b) in enumerate(pairwise(data.offsets)):
        product[:, a:b] = (slopes[:, k] * residual) @ data.phi[a:b].T
        if data.shifted is None:  # the same, but faster
            norm[:, a:b] = (slopes[:, k] ** 2 * data.weights) @ (data.phi[a:b] ** 2).T + 1e-300
        else:
            norm[:, a:b] = np.sum(data.whiten(slopes[:, k, None] * data.phi[a:b]) ** 2, axis=2) + 1e-300
    score = product**2 / (norm * model.noise)
    theta, prior = model.theta[:, :-1], model.prior[:, :-1]
    depth = np.maximum.reduceat(data.levels * (theta != 0), data.offsets[:-1], axis=1)
    wanted = (theta == 0) & (prior == 0) & (data.levels <= np.maximum(depth + 2, 6)[:, data.groups])
    wanted[0] &= data.levels > 0
    wanted &= score > 3 + 2 * np.log(np.maximum(data.levels, 1)) + np.log(len(data.spaces))
    wanted &= score >= np.sort(score[wanted])[-6:].min(initial=np.inf)
    prior[wanted] = (product[wanted] / norm[wanted]) ** 2
    model.fixed[:, :-1][wanted] = False
    return bool(wanted.any())


def merit(model: SparseModel, data: Data) -> float:
    """The evidence, less what tuning each factor's scale has added to it by chance."""
    return model.evidence - _tuning.FACTOR_COST * model.factors_in_use(data)


def left_out_errors(model: SparseModel, data: Data, least: float = 0.0) -> FloatArray:
    """Each run's weighted leave-one-out error, by linearisation. Tuning the prior has made it optimistic.

    No residual is divided by less than ``least``.
    """
    values, design = model.linearise(data.phi, data.offsets)
    return data.whiten(data.y - values) / np.maximum(
        Ridge(data.whiten(design), model.noise).unexplained(), least
    )


def left_out_squares(model: SparseModel, data: Data) -> FloatArray:
    return left_out_errors(model, data) ** 2
