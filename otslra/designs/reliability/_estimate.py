"""A probability with its uncertainty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.acquisition._rare import RAREST


class Estimate(NamedTuple):
    """A probability, with draws of what the true one may be."""

    probability: float
    draws: FloatArray
    sampling: float  # the standard deviation that is due to sampling alone

    def bounds(self, level: float = 0.95) -> tuple[float, float]:
        """Quantiles of the draws. The upper one is never 0."""
        low, high = np.clip(np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2]), 0.0, 1.0)
        return float(low), max(float(high), RAREST)

    @property
    def error(self) -> float:
        """Half the width of the 95% interval, over the probability."""
        (low, high), p = self.bounds(), self.probability
        return (high - low) / 2 / p if p else np.inf
