"""A Gaussian process for more runs than it can be conditioned on (Nystrom's method).

Its mean is a weighted sum of the covariances with some of the runs, the anchors. The weights fit all the
runs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from otslra._utils._types import FloatArray
from otslra.fitting._data import Data
from otslra.fitting.kernels._gaussian import Gaussian
from otslra.fitting.kernels._process import Process

BLOCK = 1000  # runs handled at once
_ANCHORS = 0.25  # the share of the runs beyond those of the process that get a term of their own
_MOST_ANCHORS = 2000
_NEGLIGIBLE = 1e-13  # a variance, relative to the largest


class Anchored:
    """``process`` is tuned on a part of ``data``."""

    def __init__(self, process: Process, data: Data) -> None:
        self._kernel, self._data, known = process.kernel, data, len(process.y)
        anchors = data.at_most(min(known + int(_ANCHORS * (len(data.y) - known)), _MOST_ANCHORS)).points
        matrix = self._kernel.between(anchors, anchors) + 1.0
        upper, order, rank, _ = lapack.dpstrf(matrix, tol=_NEGLIGIBLE * matrix.diagonal().max())
        self._upper, self.anchors = np.asfortranarray(upper[:rank, :rank]), anchors[order[:rank] - 1]
        normal, moments = np.zeros((rank, rank), order="F"), np.zeros(rank)
        for y, sections in self._blocks():
            design = blas.dtrsm(1.0, self._upper, sections.T, side=1, overwrite_b=1)
            normal = blas.dsyrk(1.0, design, 1.0, normal, trans=1, overwrite_c=1)
            moments += y @ design
        self._scales = scales = 1 / np.sqrt(normal.diagonal() + process.nugget)
        normal += np.triu(normal, 1).T
        self._system = Gaussian(normal * scales * scales[:, None], process.nugget * scales**2)
        self.weights = blas.dtrsv(self._upper, scales * self._system.solve(moments * scales))

    def _blocks(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The outputs, and their covariances with the anchors, both times the roots of the weights."""
        data = self._data
        for block in (slice(start, start + BLOCK) for start in range(0, len(data.y), BLOCK)):
            sections, roots = (
                self._kernel.between(self.anchors, data.points[block]),
                np.sqrt(data.weights[block]),
            )
            yield data.y[block] * roots, (sections + 1.0) * roots

    def left_out(self) -> FloatArray:
        """Each run less its prediction from the others."""
        root = blas.dtrmm(1.0, self._upper, self._system.root / self._scales, side=1)
        errors = []
        for y, sections in self._blocks():
            residuals = y - self.weights @ sections
            through = blas.dtrsm(1.0, root, sections.T, side=1, overwrite_b=1)
            errors.append(residuals / np.maximum(1 - np.einsum("ij,ij->i", through, through), 1e-9))
        return np.concatenate(errors) / np.sqrt(self._data.weights)
