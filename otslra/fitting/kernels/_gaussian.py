"""Observations with a joint normal distribution: solves, leave-one-out errors and the determinant."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from otslra._utils._triangular import inverted
from otslra._utils._types import FloatArray, IntArray

#: The variance, relative to a run's own and to the largest, that stands for rounding.
_OWN_ROUNDING, _SHARED_ROUNDING = 1e-13, 1e-14
_RETRIES, _RAISE = 8, 100.0


class Gaussian:
    """Observations whose covariance is the symmetric ``matrix``, plus ``constant``, plus ``diag(noise)``.

    ``root`` is its upper Cholesky factor. Where rounding has made that indefinite, ``jitter`` is raised until
    it can be factorised. Raises ``FloatingPointError`` if nothing helps, as when the matrix is not finite.
    """

    def __init__(self, matrix: FloatArray, noise: FloatArray, constant: float = 0.0) -> None:
        variances = matrix.diagonal() + constant
        jitter = _OWN_ROUNDING * variances + _SHARED_ROUNDING * variances[variances.argmax()]
        for _ in range(_RETRIES):
            trial = np.add(matrix, constant, order="C")
            diagonal = trial.reshape(-1)[:: len(matrix) + 1]
            diagonal += noise + jitter
            self.root, failed = lapack.dpotrf(trial.T, overwrite_a=1)
            if not failed and math.isfinite(logarithms := np.add.reduce(np.log(diagonal))):
                self.jitter, self.log_determinant = (
                    float(np.add.reduce(jitter)) / len(matrix),
                    2 * float(logarithms),
                )
                return
            jitter *= _RAISE
        raise FloatingPointError("The covariance of the runs is not finite.")

    def solve(self, y: FloatArray) -> FloatArray:
        return lapack.dpotrs(self.root, y)[0]

    def whiten(self, columns: FloatArray) -> FloatArray:
        """Solve with the lower Cholesky factor."""
        return blas.dtrsm(1.0, self.root, columns.T, side=1).T

    @cached_property
    def inverse(self) -> FloatArray:
        upper = lapack.dlauum(inverted(self.root), overwrite_c=1)[0]
        inverse = np.add(upper.T, upper, order="C")
        inverse.reshape(-1)[:: len(upper) + 1] = upper.diagonal()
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
