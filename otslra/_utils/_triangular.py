"""The inverse of a triangular matrix, by halves. LAPACK's own is slower at the sizes of a fit."""

import numpy as np
from scipy.linalg import blas, lapack

from otslra._utils._types import FloatArray

_SMALL = 96


def inverted(upper: FloatArray) -> FloatArray:
    """``upper`` has zeros below its diagonal. The result is in Fortran's order."""
    size = len(upper)
    if size <= _SMALL:
        return lapack.dtrtri(upper)[0]
    half, result = size // 16 * 8, np.zeros((size, size), order="F")
    result[:half, :half] = first = inverted(upper[:half, :half])
    result[half:, half:] = second = inverted(upper[half:, half:])
    corner = blas.dtrmm(-1.0, first, upper[:half, half:])
    result[:half, half:] = blas.dtrmm(1.0, second, corner, side=1, overwrite_b=1)
    return result
