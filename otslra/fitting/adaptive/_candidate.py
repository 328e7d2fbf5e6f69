"""What every candidate model of the default can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting._calibration import Misses
from otslra.fitting._data import Data
from otslra.fitting._points import Frame, Points
from otslra.fitting.adaptive._scales import Latent
from otslra.fitting.kernels._covariance import Covariance
from otslra.tensor._canonical import CanonicalTensor


class Written(NamedTuple):
    """A candidate on the frames of the finished metamodel."""

    mean: CanonicalTensor
    covariance: Covariance  # of its prior
    noise: float


class Candidate(ABC):
    """A model of the standardised output ``latent.y``, with a normal distribution for its error."""

    name: str
    latent: Latent
    data: Data
    misses: Misses  # of leave-one-out, at the runs of ``data.dense``
    noise: float  # the variance of what no run can resolve
    evidence: float  # the logarithm of the marginal likelihood, per run
    optimism: float  # the logarithm of how much its own estimates of its squared error flatter it

    has_products = False  # sparse ones

    @abstractmethod
    def variance(self, points: Points) -> FloatArray:
        """That of a new run at each point."""

    @abstractmethod
    def mean(self, points: Points) -> FloatArray:
        """The prediction at each point."""

    @abstractmethod
    def left_out(self) -> FloatArray:
        """The leave-one-out error of every run. Only for a sparse model, or more runs than ``misses`` has."""

    def sketch(self, points: Points) -> FloatArray:
        """A prediction that is cheap, and good enough to judge it by."""
        return self.mean(points)

    @abstractmethod
    def along(self, k: int, points: Points) -> FloatArray:
        """The prior covariance of its factors of input k. The splines of that input must hold it."""

    def jumps(self, k: int) -> tuple[float, ...]:
        """The coordinates at which its factors of input k may have a kink or a jump."""
        return ()

    @abstractmethod
    def written(self, frames: Sequence[Frame], tolerance: float) -> Written:
        """Project it on the frames. It may drop parts whose variance is below ``tolerance``."""


def optimism_of(power: float, freedom: float) -> float:
    """From the fitted parameters per run, as in generalised cross validation."""
    return float(-power * np.log1p(-min(freedom, 0.99)))
