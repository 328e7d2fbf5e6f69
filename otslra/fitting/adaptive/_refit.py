"""Joint refit of every coefficient by damped Gauss-Newton, which converges where alternating sweeps crawl."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from otslra._types import FloatArray
from otslra.fitting.adaptive._data import Data
from otslra.fitting.adaptive._model import Model
from otslra.fitting.adaptive._prior import retune

#: The smallest noise variance, for outputs of variance 1.
NOISE_FLOOR = 1e-28
_EXACT = 1e-15
COUNT = [0, 0.0]


class Posterior:
    """The linear model ``design^T z + error``, with z standard normal and errors of variance ``noise``.

    It factorises the smaller of the two Gram matrices.
    """

    def __init__(self, design: FloatArray, noise: float) -> None:
        self.design, self.noise = design, noise
        self.primal = design.shape[0] <= design.shape[1]
        gram = blas.dsyrk(1.0, design.T, trans=self.primal)
        size = len(gram)
        diagonal = gram.reshape(-1, order="F")[:: size + 1]
        diagonal += noise
        before = diagonal.copy()
        self.factor, failed = lapack.dpotrf(gram, overwrite_a=1)
        pivots = self.factor.diagonal() ** 2
        if failed or (pivots / before).min() < 1e-11:  # nearly exact fits need an orthogonal factorisation
            stacked = np.vstack([design.T if self.primal else design, math.sqrt(noise) * np.eye(size)])
            self.factor = np.asfortranarray(np.triu(lapack.dgeqrf(stacked, lwork=64 * size)[0][:size]))
            pivots = self.factor.diagonal() ** 2
        self.log_determinant = float(np.log(pivots / noise).sum())

    def step(self, residual: FloatArray, z: FloatArray) -> FloatArray:
        """From z, where the errors are ``residual``, to the posterior mean."""
        if self.primal:
            return lapack.dpotrs(self.factor, self.design @ residual - self.noise * z)[0]
        return self.design @ lapack.dpotrs(self.factor, residual + z @ self.design)[0] - z

    def determined(self) -> FloatArray:
        """The share of each coefficient's prior variance that the data remove."""
        inverse = lapack.dtrtri(self.factor)[0]
        if self.primal:
            share = 1.0 - self.noise * np.einsum("ij,ij->i", inverse, inverse)
        else:
            through = blas.dtrmm(1.0, inverse, self.design.T, trans_a=1)
            share = np.einsum("ij,ij->j", through, through)
        return np.maximum(share, 1e-12, out=share)

    def variance(self, rows: FloatArray) -> FloatArray:
        """The posterior variance of ``rows^T z``, column by column."""
        if self.primal:
            through = blas.dtrsm(1.0, self.factor, rows.T, side=1)
            return self.noise * np.einsum("ij,ij->i", through, through)
        through = blas.dtrsm(1.0, self.factor, self.design.T, trans_a=1) @ rows
        return np.maximum(np.einsum("ij,ij->j", rows, rows) - np.einsum("ij,ij->j", through, through), 0.0)


def refit(model: Model, data: Data, iterations: int, tolerance: float = 0.1, goal: float = -np.inf, tune: bool = True) -> Model:
    """Improve the model in place, retuning its prior after each step.

    Stops once the evidence changes by less than ``tolerance``, or rises too slowly to reach ``goal``.
    """
    phi, offsets, size = data.phi, data.offsets, len(data.y)
    theta, prior = model.theta.reshape(-1), model.prior.reshape(-1)
    model.evidence, calm = -np.inf, 0
    for iteration in range(iterations + 1):
        free = prior.nonzero()[0]
        deviation = np.sqrt(prior[free])
        z = theta[free] / deviation
        values, design = model.linearise(phi, offsets)
        residual = data.whiten(data.y - values)
        posterior = Posterior(data.whiten(design), model.noise)
        COUNT[0] += 1
        COUNT[1] += len(free)
        squares = float(residual @ residual)
        loss = squares / model.noise + float(z @ z)
        evidence = -0.5 * (loss + posterior.log_determinant + size * math.log(model.noise))
        gain, model.evidence = evidence - model.evidence, evidence if math.isfinite(evidence) else -np.inf
        calm = calm + 1 if abs(gain) < tolerance else 0
        hopeless = iteration > 3 and evidence + abs(gain) * min(iterations - iteration, 10) < goal
        if iteration == iterations or calm > 1 or hopeless or not math.isfinite(evidence) or data.stop():
            break
        step = posterior.step(residual, z)
        for length in (1.0, 0.5, 0.2, 0.05):
            trial = z + length * step
            theta[free] = trial * deviation
            residual = data.whiten(data.y - model(phi, offsets))
            if (trial_squares := float(residual @ residual)) / model.noise + trial @ trial <= loss:
                squares = trial_squares
                break
        else:
            theta[free] = z * deviation
        if not tune:
            continue
        determined = np.zeros(model.theta.shape)
        determined.reshape(-1)[free] = shares = posterior.determined()
        model.freedom = float(shares.sum())
        noise = squares / max(size - model.freedom, 1.0)
        model.noise = max(min(noise, model.noise * 10), model.noise / (10 if model.noise > 1e-6 else 100), NOISE_FLOOR)
        retune(model.theta, model.prior, model.pivot, determined, offsets, data.levels)
    model.exact = model.noise < _EXACT and model.freedom < 0.9 * size - 1
    return model


def risk(model: Model, data: Data) -> float:
    """The model's own estimate of its mean square error. It is optimistic, since the prior was tuned.

    Leave-one-out cannot see a blow-up in the tails; the posterior variance at the probes can.
    """
    values, design = model.linearise(data.phi, data.offsets)
    posterior = Posterior(data.whiten(design), model.noise)
    leverage = posterior.variance(posterior.design) / model.noise
    left_out = data.whiten(data.y - values) / np.maximum(1 - leverage, 1e-6)
    spread = posterior.variance(model.linearise(data.probes, data.offsets)[1]).mean()
    return max(float(np.mean(left_out**2)), model.noise + float(spread))
