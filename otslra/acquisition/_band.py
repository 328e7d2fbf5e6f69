"""The band about a limit state where the sign of a margin is in doubt, and the runs that most narrow it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.acquisition._lookahead import Lookahead
from otslra.acquisition._rare import resampled

#: In standard deviations. Further from the limit state, a sign is taken as known.
WIDTH = 3.0


def chance_of_failure(margins: FloatArray, stds: FloatArray) -> FloatArray:
    """The probability that each true margin is at most 0. Outside the band it is 0 or 1."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = margins / stds
    return np.where(np.abs(ratios) < WIDTH, scipy.special.ndtr(-ratios), margins <= 0)


class Band(NamedTuple):
    """One margin at a few points that stand for the band."""

    margins: FloatArray
    covariance: FloatArray  # of their errors
    noise: float  # the variance of a further error, which no two points share

    @property
    def stds(self) -> FloatArray:
        return np.maximum(np.sqrt(np.maximum(self.covariance.diagonal(), 0.0) + self.noise), 1e-150)

    def draws(self, size: int, generator: np.random.Generator, coherence: float = 0.0) -> FloatArray:
        """Plausible true margins, one set in each row, for an even ``size``. They come in opposite pairs.

        The size of the errors is not known either, so each row has a random factor, of mean square 1.
        ``coherence`` is the share of each standard deviation that is made common to all the points.
        """
        stds = self.stds
        matrix = (self.covariance + self.noise * np.eye(len(stds))) / stds / stds[:, None]
        upper, order, rank, _ = scipy.linalg.lapack.dpstrf(matrix, tol=1e-6)
        root = np.vstack([np.sqrt(1 - coherence**2) * np.triu(upper[:rank]), np.full(len(stds), coherence)])
        sizes = np.sqrt(generator.exponential(size=(size // 2, 1)))
        errors = (
            sizes * generator.standard_normal((size // 2, rank + 1)) @ (stds * root[:, np.argsort(order)])
        )
        return self.margins + np.vstack([errors, -errors])

    def lookahead(self, masses: FloatArray) -> Lookahead:
        """Its gains are the falls in the mass on the wrong side, if that is in proportion to the variance."""
        chances = chance_of_failure(self.margins, self.stds)
        return Lookahead(
            self.covariance, self.noise, masses * np.minimum(chances, 1 - chances) / self.stds**2
        )


def representatives(
    masses: FloatArray, chances: FloatArray, size: int, generator: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """At most ``size`` of a weighted sample's points, with masses such that sums over the band are kept."""
    roots = np.sqrt(np.maximum(np.minimum(chances, 1 - chances), 0.0))
    interest = masses * roots
    if np.count_nonzero(interest) <= size:
        return np.flatnonzero(interest), masses[interest > 0]
    rows, counts = np.unique(resampled(interest, size, generator), return_counts=True)
    return rows, counts * interest.sum() / size / roots[rows]


def best_calls(models: Sequence[Sequence[Lookahead]], size: int, allowed: BoolArray) -> list[tuple[int, int]]:
    """Up to ``size`` pairs of a model and a point, the most useful first.

    A call of a model informs all its processes. ``allowed`` has a row for each model.
    """
    gains = np.array([sum(process.gains() for process in processes) for processes in models])
    free, chosen = allowed.copy(), []
    for _ in range(min(size, int(free.sum()))):
        model, point = divmod(
            int(np.where(free, np.nan_to_num(gains, posinf=0.0), -1.0).argmax()), free.shape[1]
        )
        chosen.append((model, point))
        free[model, point] = False
        for process in models[model]:
            process.add(point)
        gains[model] = sum(process.gains() for process in models[model])
    return chosen
