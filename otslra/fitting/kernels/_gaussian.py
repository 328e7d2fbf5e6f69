"""Observations with a joint normal distribution: solves, leave-one-out errors and the determinant."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from otslra._utils._types import FloatArray, IntArray

#: The variance, relative to a run's own and to the largest, that stands for rounding.
_OWN_ROUNDING, _SHARED_ROUNDING = 1e-13, 1e-14
_RETRIES, _RAISE = 8, 100.0


class Gaussian:
    """Observations whose covariance is the symmetric ``matrix``, plus ``constant``, plus ``diag(noise)``.

    Where rounding has made that indefinite, ``jitter`` is raised until it can be factorised. Raises
    ``FloatingPointError`` if nothing helps, as when the matrix is not finite.
    """

    def __init__(self, matrix: FloatArray, noise: FloatArray, constant: float = 0.0) -> None:
        variances = matrix.diagonal() + constant
        jitter = _OWN_ROUNDING * variances + _SHARED_ROUNDING * variances.max()
        for _ in range(_RETRIES):
            trial = np.add(matrix.T, constant, order="F")
            trial.reshape(-1, order="F")[:: len(matrix) + 1] += noise + jitter
            self._upper, failed = lapack.dpotrf(trial, overwrite_a=1)
            if not failed and np.isfinite(self._upper.diagonal()).all():
                self.jitter = float(jitter.mean())
                return
            jitter *= _RAISE
        raise FloatingPointError("The covariance of the runs is not finite.")

    def solve(self, y: FloatArray) -> FloatArray:
        return lapack.dpotrs(self._upper, y)[0]

    def whiten(self, columns: FloatArray) -> FloatArray:
        """Solve with the lower Cholesky factor."""
        return blas.dtrsm(1.0, self._upper, columns.T, side=1).T

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self._upper.diagonal()).sum())

    @cached_property
    def inverse(self) -> FloatArray:
        upper = lapack.dpotri(self._upper)[0]
        inverse = np.add(upper.T, upper, order="C")
        inverse.flat[:: len(upper) + 1] = upper.diagonal()
        return inverse

    def left_out(self, y: FloatArray, clusters: Sequence[IntArray] = ()) -> tuple[FloatArray, FloatArray]:
        """Each observation less its prediction from the others, and the variance of that error.

        The observations of one of the ``clusters`` are left out together.
        """
        alpha, variances = self.solve(y), 1 / self.inverse.diagonal()
        errors = alpha * variances
        for rows in clusters:
            scales = np.sqrt(np.outer(variances[rows], variances[rows]))
            covariance = scales * np.linalg.pinv(scales * self.inverse[np.ix_(rows, rows)], 1e-15, True)
            errors[rows], variances[rows] = covariance @ alpha[rows], covariance.diagonal()
        return errors, variances
