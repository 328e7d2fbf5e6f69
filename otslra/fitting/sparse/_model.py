"""The sparse model and its prior.

    f = constant + sum_k theta[0, k] . phi_k + sum_{r >= 1} amplitude_r prod_k theta[r, k] . phi_k

The additive part is apart because a sum of d functions would otherwise cost d product terms. Each factor
of a product has a pivot, one coefficient fixed at 1: it removes the scaling freedom, and an input that
the term ignores costs no parameter.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.fitting._data import Data
from otslra.tensor._canonical import CanonicalTensor, Kind

_TINY = 1e-100  # stands for a factor of 0, so that a product can be divided by it
_ROUNDING, _VISIBLE = 1e-13, 1e-10


@dataclass(eq=False)
class SparseModel:
    """Row 0 is the additive part and row r a product. Columns are the stacked functions, then the amplitude.

    Each coefficient has a centred normal prior. A variance of 0 marks a pivot or a pruned coefficient.
    """

    theta: FloatArray
    prior: FloatArray
    fixed: BoolArray  # pivots, and zeros that retuning may not free
    noise: float = 0.1  # the variance of what the model leaves out
    evidence: float = -np.inf  # log marginal likelihood, by Laplace's approximation
    freedom: float = 0.0  # how many parameters the data determine
    exact: bool = False  # whether it fits the runs to rounding error, with runs to spare

    @property
    def rank(self) -> int:
        return len(self.theta) - 1

    def solves(self, data: Data) -> bool:
        """Whether it leaves so little, with runs to spare, that only an exact fit is worth more time."""
        return self.noise < 1e-11 and self.freedom < 0.7 * len(data.y)

    def degrees(self, data: Data) -> IntArray:
        """The highest level that each group's factors use."""
        used = (np.abs(self.theta[:, :-1]) > _VISIBLE).any(axis=0)
        return np.maximum.reduceat(data.levels * used, data.offsets[:-1])

    def factors_in_use(self, data: Data) -> int:
        """How many factors have free coefficients. Each has a prior scale that the data have tuned."""
        return int(np.count_nonzero(np.add.reduceat(self.prior[:, :-1], data.offsets[:-1], axis=1)))

    def repivot(self, offsets: IntArray, limit: float) -> None:
        """Make a factor's largest coefficient its pivot if it exceeds ``limit``, for the same function."""
        peaks = np.maximum.reduceat(np.abs(self.theta[1:, :-1]), offsets[:-1], axis=1)
        for row, group in np.argwhere(peaks > limit) + np.array([1, 0]):
            span = slice(offsets[group], offsets[group + 1])
            theta, prior, fixed = self.theta[row, span], self.prior[row, span], self.fixed[row, span]
            new = np.abs(theta).argmax()
            lead = theta[new]
            prior[fixed & (theta != 0)] = 1.0
            theta /= lead
            prior /= lead**2
            fixed[theta != 0], fixed[new], prior[new] = False, True, 0.0
            self.theta[row, -1] *= lead
            self.prior[row, -1] *= lead**2

    def settled(self) -> SparseModel:
        """An exact fit with each prior no wider than its coefficient: rounding would blur a wider one."""
        model, theta = self.copy(), self.theta[:, :-1]
        model.prior[:, :-1] = np.minimum(self.prior[:, :-1], theta**2 * (np.abs(theta) > _ROUNDING))
        return model

    def without(self, row: int) -> SparseModel:
        kept = np.arange(len(self.theta)) != row
        return SparseModel(self.theta[kept], self.prior[kept], self.fixed[kept], self.noise)

    def copy(self) -> SparseModel:
        arrays = self.theta.copy(), self.prior.copy(), self.fixed.copy()
        return SparseModel(*arrays, self.noise, self.evidence, self.freedom, self.exact)

    def __call__(self, phi: FloatArray, offsets: IntArray) -> FloatArray:
        return self._values(phi, offsets)[0]

    def _values(self, phi: FloatArray, offsets: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The model's, its products', and their factors': (groups and then the amplitude, rank, points)."""
        theta = self.theta
        values, factors = theta[0, :-1].dot(phi), np.empty((len(offsets), len(theta) - 1, phi.shape[1]))
        values += theta[0, -1]
        if len(theta) == 1:
            return values, factors[0], factors
        ends, count = offsets.tolist(), len(offsets) - 1
        if ends == list(range(0, len(phi) + 1, ends[1])):  # the same in one call
            blocks = theta[1:, :-1].reshape(-1, count, ends[1]).transpose(1, 0, 2)
            np.matmul(blocks, phi.reshape(count, ends[1], phi.shape[1]), factors[:-1])
        else:
            for factor, (a, b) in zip(factors, pairwise(ends), strict=False):
                theta[1:, a:b].dot(phi[a:b], factor)
        factors[-1] = theta[1:, -1:]
        factors += _TINY
        products = np.multiply.reduce(factors)
        values += np.add.reduce(products)
        return values, products, factors

    def linearise(self, phi: FloatArray, offsets: IntArray) -> tuple[FloatArray, FloatArray]:
        """The values, and their derivatives in each free coefficient times its prior deviation."""
        (values, products, factors), (rows, columns) = self._values(phi, offsets), self.prior.nonzero()
        design = phi.take(columns, 0, mode="wrap")  # an amplitude takes the first function, which is 1
        if len(products):
            first = rows.searchsorted(1)
            groups = offsets[1:].searchsorted(columns[first:], "right")
            others = np.divide(products, factors, out=factors).reshape(-1, phi.shape[1])
            design[first:] *= others.take(groups * len(products) + (rows[first:] - 1), 0)
        design *= np.sqrt(self.prior[rows, columns])[:, None]
        return values, design

    def tensor(self, data: Data) -> CanonicalTensor:
        """The products from the largest down, the constant, then one term per group with a main effect."""
        theta = self.theta.copy()
        if self.exact:
            theta[:, :-1][np.abs(theta[:, :-1]) < _ROUNDING] = 0.0
        ones, effects = data.levels == 0, theta[0, :-1]
        present = np.unique(data.groups[(effects != 0) & ~ones])
        additive = np.where(data.groups == present[:, None], effects * ~ones, ones)
        factors = np.vstack([theta[1:, :-1], ones, additive])
        constant = self.theta[0, -1] + effects[ones].sum()
        weights = np.concatenate([self.theta[1:, -1], [constant], np.ones(len(present))])
        kinds = np.repeat([Kind.PRODUCT, Kind.CONSTANT, Kind.ADDITIVE], [self.rank, 1, len(present)])
        sizes = np.abs(data.tensor(weights, factors, kinds).weights)
        order = np.lexsort((-sizes * (kinds == Kind.PRODUCT), kinds))
        return data.tensor(weights[order], factors[order], kinds[order])

    def linearised(self, data: Data) -> tuple[FloatArray, FloatArray]:
        """Outputs and a design: near this model ``outputs = design^T z``, with z standard normal."""
        (values, design), free = self.linearise(data.phi, data.offsets), self.prior > 0
        return data.y - values + (self.theta[free] / np.sqrt(self.prior[free])) @ design, design

    def tangent(self, data: Data) -> CanonicalTensor:
        """The rows of that design as terms: each is a product with one factor replaced by one function."""
        rows, columns = np.nonzero(self.prior)
        inside = columns < len(data.levels)  # the others are amplitudes
        factors = np.vstack([data.levels == 0, self.theta[1:, :-1]])[rows]
        factors[inside] *= data.groups != data.groups[columns[inside], None]
        factors[inside, columns[inside]] = 1.0
        weights = np.sqrt(self.prior[rows, columns]) * np.where(
            inside & (rows > 0), self.theta[rows, -1], 1.0
        )
        return data.tensor(weights, factors, np.full(len(rows), Kind.REMAINDER))

    def products(self, phi: FloatArray, offsets: IntArray) -> FloatArray:
        """Each product's values: (rank, points)."""
        return self._values(phi, offsets)[1]

    def sensitivities(self, phi: FloatArray, offsets: IntArray) -> FloatArray:
        """The derivative of the model in each factor's value: (rows, groups, points)."""
        _, products, factors = self._values(phi, offsets)
        result = np.ones((len(self.theta), len(offsets) - 1, phi.shape[1]))
        np.divide(products[:, None], factors[:-1].transpose(1, 0, 2), out=result[1:])
        return result


def leave_one_out_products(values: FloatArray) -> FloatArray:
    """Products along axis 1 over every entry but one, without dividing."""
    result = np.ones_like(values)
    result[:, 1:] = np.cumprod(values[:, :-1], axis=1)
    result[:, :-1] *= np.cumprod(values[:, :0:-1], axis=1)[:, ::-1]
    return result
