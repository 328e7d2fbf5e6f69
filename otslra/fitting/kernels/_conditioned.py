"""A covariance once runs are known: what they take off it, and the variance that is left."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting.kernels._covariance import Covariance, Embedded, between, dense_between, variances
from otslra.fitting.kernels._gaussian import Gaussian


class Conditioned:
    """Runs lie where the frames have ``values``, with errors of variance ``noise / weights``."""

    def __init__(
        self, covariance: Covariance, noise: float, values: Sequence[FloatArray], weights: FloatArray
    ) -> None:
        self.covariance, self.runs, self.weights = covariance, covariance.embed(values), weights
        self.dense = dense_between(self.runs, self.runs)
        self.law = Gaussian(self.dense + self.runs.features.T @ self.runs.features, noise / self.weights)
        self.noise = noise + self.law.jitter

    def explained(self, points: Embedded) -> FloatArray:
        """E such that the runs take ``E^T E`` off the covariance of these points."""
        return self.law.whiten(between(self.runs, points))

    def variance(self, values: Sequence[FloatArray]) -> FloatArray:
        """That of a new run at each point."""
        points = self.covariance.embed(values)
        explained = self.explained(points)
        return np.maximum(variances(points) - np.einsum("ij,ij->j", explained, explained), 0.0) + self.noise
