"""A prior covariance on the frames, in the one form that every kernel ends in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves, concatenate

_NEGLIGIBLE = 1e-14  # a variance, relative to a factor's own

#: For each group, the coefficients of some functions, one per row.
Roots = tuple[FloatArray, ...]


class Embedded(NamedTuple):
    """Points as a covariance sees them: each function's values, one column per point."""

    products: list[list[FloatArray]]
    features: FloatArray


@dataclass(frozen=True)
class Covariance:
    """``sum_p prod_k (R_pk phi_k(x)) . (R_pk phi_k(x')) + sum_j g_j(x) g_j(x')``.

    ``products`` holds the roots R. The features g are the terms of ``features``, one by one, and the real
    and imaginary parts of its waves.
    """

    products: tuple[Roots, ...]
    features: CanonicalTensor

    def embed(self, values: Sequence[FloatArray]) -> Embedded:
        """The points where the frames have these ``values``."""
        features = term_values(self.features, values)
        if self.features.waves:
            waves = term_values(self.features.waves, values)
            features = np.vstack([features, waves.real, waves.imag])
        return Embedded([list(map(np.matmul, roots, values)) for roots in self.products], features)

    def combination(self, runs: Embedded, weights: FloatArray, slopes: FloatArray) -> CanonicalTensor:
        """The products' covariances with the runs, times ``weights``, plus the features times ``slopes``."""
        features, count = self.features, len(self.features.weights)
        waves = features.waves
        if waves:
            cosines, sines = np.split(slopes[count:], 2)
            waves = Waves(waves.weights * (cosines - 1j * sines), waves.factors)
        parts = [CanonicalTensor(features.weights * slopes[:count], features.factors, features.kinds, waves)]
        for roots, embedded in zip(self.products, runs.products, strict=True):
            factors = tuple(each.T @ root for each, root in zip(embedded, roots, strict=True))
            parts.append(CanonicalTensor(weights, factors, np.full(len(weights), Kind.REMAINDER)))
        return concatenate(parts)


def dense_between(a: Embedded, b: Embedded) -> FloatArray:
    """The covariance of two sets of points that is due to the products."""
    total = np.zeros((a.features.shape[1], b.features.shape[1]))
    for left, right in zip(a.products, b.products, strict=True):
        product = left[0].T @ right[0]
        for p, q in zip(left[1:], right[1:], strict=True):
            product *= p.T @ q
        total += product
    return total


def between(a: Embedded, b: Embedded) -> FloatArray:
    return dense_between(a, b) + a.features.T @ b.features


def variances(a: Embedded) -> FloatArray:
    total = np.einsum("ij,ij->j", a.features, a.features)
    for factors in a.products:
        total += np.prod([np.einsum("ij,ij->j", each, each) for each in factors], axis=0)
    return total


def term_values(terms: CanonicalTensor | Waves, values: Sequence[FloatArray]) -> Any:
    """Each term alone, of shape (terms, points)."""
    result: Any = np.repeat(terms.weights[:, None], values[0].shape[1], axis=1)
    for factor, phi in zip(terms.factors, values, strict=True):
        rows = np.flatnonzero((factor[:, 0] != 1) | factor[:, 1:].any(axis=1))
        if len(rows) == len(factor):
            result *= factor @ phi
        else:
            result[rows] *= factor[rows] @ phi
    return result
