"""The remainder: ridge regression on the whole tensor space, under a product prior.

The coefficient of ``prod_k phi_{k, j_k}`` has prior variance ``scale * prod_k spectrum[k, j_k]``, where
``spectrum[k, 0] = 1`` and ``spectrum[k, j] = t_k rho_k ** (l - 1) / l! ** bend`` at level l. The solution is
a canonical tensor with one term per run, so moments and indices stay exact.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from otslra._jit import kernel
from otslra._types import FloatArray, IntArray
from otslra.fitting.adaptive._data import Data

O = dict(maxiter=40, ftol=0.05, pt=18.0, pr=3.0, pm=0.0, add=0, deep=14, cut=1e-4)
COUNT = [0]


class Dense:
    def __init__(self, data, y, extra=None, level=1.0, trend=None, lam=0.0, start=None):
        from scipy.optimize import minimize

        self.data, self.y, self.extra, self.level, self.trend = data, y, extra, level, trend
        d = len(data.spaces)
        self.keep = np.flatnonzero((data.levels > 0) & (data.levels <= O["deep"]))
        self.groups = data.groups[self.keep]
        self.depth = data.levels[self.keep] - 1.0
        self.bend = gammaln(self.depth + 2)
        self.phi = data.phi[self.keep]
        self.peak = (self.phi**2).mean(axis=1)
        ll = np.log(level)
        if start is None:
            start = np.concatenate([np.full(d, np.log(0.3 / d)), np.full(d, -2.5), [0.3, ll, ll + np.log(1e-2), 5 * lam, ll - 2]])
        bounds = [(-20, 3)] * d + [(-9, 1)] * d + [(-0.5, 2), (ll - 9, ll + 12), (ll - 20, ll + 1), (-10, 10), (ll - 20, ll + 5)]
        history = []

        def halt(intermediate_result):
            history.append(intermediate_result.fun)
            if len(history) > 4 and history[-4] - history[-1] < 3 * O["ftol"]:
                raise StopIteration

        self.parameters = minimize(self.cost, start, jac=True, method="L-BFGS-B", bounds=bounds, callback=halt, options=dict(maxiter=O["maxiter"], maxcor=20)).x
        self.evidence = -self.cost(self.parameters)[0]
        self.leave_one_out = self.alpha / self.inverse.diagonal()

    def cost(self, p):
        COUNT[0] += 1
        d, size = len(self.data.spaces), len(self.y)
        log_t, log_rho, (bend, log_scale, log_noise, lam, log_add) = p[:d], p[d : 2 * d], p[2 * d :]
        spectrum = np.exp(log_t[self.groups] + log_rho[self.groups] * self.depth - bend * self.bend)
        self.scale, self.noise, self.lam = np.exp(log_scale), np.exp(log_noise), lam / 5
        spectrum[(spectrum * self.peak < O["cut"] * self.noise / self.scale / np.exp(np.log1p(np.exp(log_t)).sum())) & (self.depth > 0)] = 0
        self.spectrum = spectrum
        g = self.g = np.ones(size) if self.trend is None else np.exp(self.lam * self.trend)
        offsets = np.searchsorted(self.groups, np.arange(d + 1))
        matrix = _gram(self.phi, offsets, spectrum, np.sqrt(self.scale) * g)
        self.matrix = matrix
        total = matrix + (1.0 if self.extra is None else self.extra)
        diagonal = total.reshape(-1)[:: size + 1]
        nugget = self.noise * g**2 / self.data.weights
        self.nugget = nugget + 1e-13 * diagonal + 1e-14 * diagonal.max()
        diagonal += self.nugget
        factor, failed = lapack.dpotrf(total.T, overwrite_a=1)
        if failed:
            return 1e10, np.zeros_like(p)
        self.alpha = lapack.dpotrs(factor, self.y)[0]
        value = 0.5 * self.y @ self.alpha + np.log(factor.diagonal()).sum()
        self.inverse = lapack.dpotri(factor, overwrite_c=1)[0].T
        each, rows = _slopes(self.phi, offsets, spectrum, matrix, self.inverse, self.alpha)
        on_noise = 0.5 * nugget * (self.inverse.diagonal() - self.alpha**2)
        st, sr = log_t - log_t.mean(), log_rho - log_rho.mean()
        value += st @ st / O["pt"] + sr @ sr / O["pr"]
        tail = [-each @ self.bend, rows.sum(), on_noise.sum(), 0.0 if self.trend is None else 2 * (rows + on_noise) @ self.trend / 5, 0.0]
        return value, np.concatenate([np.bincount(self.groups, each, d) + 2 * st / O["pt"], np.bincount(self.groups, each * self.depth, d) + 2 * sr / O["pr"], tail])

    def __call__(self, phi, trend=None, alpha=None):
        alpha = self.alpha if alpha is None else alpha
        out = self.scale * self.g * alpha
        phi = phi[self.keep]
        for k in range(len(self.data.spaces)):
            m = (self.groups == k) & (self.spectrum > 0)
            out = out * (1 + (phi[m].T * self.spectrum[m]) @ self.phi[m])
        out = out.sum(1) * (1.0 if trend is None else np.exp(self.lam * trend))
        return out + (alpha.sum() if self.extra is None else 0.0)


@kernel
def _gram(phi: FloatArray, offsets: IntArray, spectrum: FloatArray, gain: FloatArray) -> FloatArray:
    """The lower triangle of ``gain gain^T * prod_k (1 + phi_k^T diag(spectrum_k) phi_k)``."""
    size = phi.shape[1]
    matrix, one = np.zeros((size, size)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] = gain[a] * gain[b]
        for k in range(len(offsets) - 1):
            _one_group(phi, offsets[k], offsets[k + 1], spectrum, a, one)
            for b in range(a + 1):
                matrix[a, b] *= one[b]
    return matrix


@kernel
def _one_group(phi: FloatArray, start: int, end: int, spectrum: FloatArray, a: int, out: FloatArray) -> None:
    for b in range(a + 1):
        out[b] = 1.0
    for j in range(start, end):
        if spectrum[j] > 0.0:
            weight = spectrum[j] * phi[j, a]
            for b in range(a + 1):
                out[b] += weight * phi[j, b]


@kernel
def _slopes(
    phi: FloatArray,
    offsets: IntArray,
    spectrum: FloatArray,
    matrix: FloatArray,
    inverse: FloatArray,
    alpha: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Derivatives of minus the log evidence in each log spectrum value and each log squared gain."""
    size = phi.shape[1]
    each, rows = np.zeros(len(spectrum)), np.zeros(size)
    slope, one = np.empty(size), np.empty(size)
    for a in range(size):
        total = 0.0
        for b in range(a + 1):
            slope[b] = (inverse[a, b] - alpha[a] * alpha[b]) * matrix[a, b]
        slope[a] *= 0.5
        for b in range(a + 1):
            total += slope[b]
            rows[b] += 0.5 * slope[b]
        rows[a] += 0.5 * total
        for k in range(len(offsets) - 1):
            _one_group(phi, offsets[k], offsets[k + 1], spectrum, a, one)
            for b in range(a + 1):
                one[b] = slope[b] / (one[b] + 1e-300)
            for j in range(offsets[k], offsets[k + 1]):
                if spectrum[j] > 0.0:
                    total = 0.0
                    for b in range(a + 1):
                        total += one[b] * phi[j, b]
                    each[j] += spectrum[j] * phi[j, a] * total
    return each, rows
