"""The canonical format: a weighted sum of products of one function per group of inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from otslra._types import FloatArray, IntArray


class Kind(IntEnum):
    """The part of a model that a term belongs to. Saved files hold these numbers."""

    PRODUCT = 0  # a sparse rank-one term: only these count in the rank
    CONSTANT = 1
    ADDITIVE = 2  # a function of one group alone
    REMAINDER = 3  # a dense term of the ridge remainder


@dataclass(frozen=True)
class CanonicalTensor:
    """The function ``sum_r weights[r] prod_k (factors[k][r] . phi_k)``.

    ``factors[k]`` has one row per term and one column per function of the orthonormal basis ``phi_k``.
    A term that ignores a group has there the coefficients of the constant function 1.
    """

    weights: FloatArray
    factors: tuple[FloatArray, ...]
    kinds: IntArray

    @property
    def rank(self) -> int:
        """The number of sparse product terms."""
        return int(np.count_nonzero(self.kinds == Kind.PRODUCT))

    def __call__(self, values: Sequence[FloatArray]) -> FloatArray:
        """Evaluate at the points where the bases have ``values``, each of shape (functions, points)."""
        terms = np.ones((len(self.weights), values[0].shape[1]))
        for factor, phi in zip(self.factors, values, strict=True):
            terms *= factor @ phi
        return self.weights @ terms

    def scaled(self, scale: float) -> "CanonicalTensor":
        """The same function times ``scale``."""
        return CanonicalTensor(scale * self.weights, self.factors, self.kinds)


def constant_tensor(value: float, constants: Sequence[FloatArray]) -> CanonicalTensor:
    """A constant function; ``constants[k]`` holds the coefficients of 1 in basis k."""
    factors = tuple(np.array(constant, ndmin=2) for constant in constants)
    return CanonicalTensor(np.array([float(value)]), factors, np.array([Kind.CONSTANT], dtype=np.int64))


def concatenate(tensors: Sequence[CanonicalTensor]) -> CanonicalTensor:
    """The sum of tensors on the same bases, its terms ordered by kind."""
    kinds = np.concatenate([tensor.kinds for tensor in tensors])
    order = np.argsort(kinds, kind="stable")
    factors = tuple(np.vstack(each)[order] for each in zip(*(t.factors for t in tensors), strict=True))
    return CanonicalTensor(np.concatenate([t.weights for t in tensors])[order], factors, kinds[order])
