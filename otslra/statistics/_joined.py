"""A block of groups that depend on each other. It has no orthonormal basis, so quadrature makes one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.distributions._quadrature import Rule
from otslra.model._model import Model
from otslra.statistics._axes import products_at
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._centred import row_products, triangular_root
from otslra.tensor._evaluation import parts, varying

_CHUNK = 4096  # points of a rule handled at once
SLICES = 192  # whose span stands for that of a component's many terms
_FAINT = 1e-8  # a share of the slices' variance that is left out of that span


class Joined:
    """The terms' means and spreads in one block, from a ``rule`` whose columns follow its ``groups``."""

    def __init__(self, model: Model, groups: Sequence[int], rule: Rule) -> None:
        self._model, self._groups, self._rule = model, groups, rule
        self._features = [Features(basis, tensor, groups) for basis, tensor in model.components]
        self._average = cache(lambda c: sum(w @ self._features[c](x) for x, w in self._chunks()))
        self.spreads: Callable[[tuple[int, ...]], list[list[Any]]] = cache(self._spreads)

    @property
    def cost(self) -> float:
        """The multiplications that the spreads of every pair of components take, roughly."""
        return len(self._rule[1]) * float(sum(each.size for each in self._features)) ** 2

    def _chunks(self) -> Iterator[Rule]:
        x, w = self._rule
        return ((x[start : start + _CHUNK], w[start : start + _CHUNK]) for start in range(0, len(w), _CHUNK))

    def _centred(self, components: Sequence[int]) -> Iterator[FloatArray]:
        for x, w in self._chunks():
            yield (
                np.hstack([self._features[c](x) - self._average(c) for c in components]) * np.sqrt(w)[:, None]
            )

    def means(self, component: int) -> list[Any]:
        """Of each real term, then of each wave if there are any."""
        return self._features[component].of_terms(self._average(component), 1.0)

    def _spreads(self, components: tuple[int, ...]) -> list[list[Any]]:
        """The centred terms of one component, or of two, in the same orthonormal coordinates."""
        ends = np.cumsum([self._features[c].size for c in components])
        roots = np.hsplit(triangular_root(self._centred(components)), ends[:-1])
        return [self._features[c].of_terms(root.T, 0.0) for c, root in zip(components, roots, strict=True)]


class Sliced(Joined):
    """The same for many terms, at a fraction of the cost, to about 1e-4 of a standard deviation.

    A component is projected on the span of its own slices: its values over the block, with the other inputs
    held at the rows of ``sample``. However much its terms cancel, the sum of their projections stays close.
    """

    def __init__(self, model: Model, groups: Sequence[int], rule: Rule, sample: FloatArray) -> None:
        super().__init__(model, groups, rule)
        self._sample, self._projected, self.spreads = sample, cache(self._project), self._spreads

    def _project(self, c: int) -> tuple[FloatArray, list[Any]]:
        (basis, tensor), features = self._model.components[c], self._features[c]
        others = [k for k in range(len(basis._groups)) if k not in self._groups]
        x = self._sample[:, [i for k in others for i in basis._groups[k]]]
        rests = products_at(basis, tensor, others, x) if others else [np.ones((1, 1))] * len(parts(tensor))
        rows = zip(rests, parts(tensor), features.coefficients, features.flat, strict=True)
        mixes: Any = sum(((rest * part.weights * ~flat) @ own).real for rest, part, own, flat in rows)
        values = np.vstack(list(self._centred([c])))
        slices = values @ (mixes / (np.abs(mixes).max(initial=0.0) or 1.0)).T
        variances, axes = np.linalg.eigh(slices.T @ slices)
        kept = variances > _FAINT * variances.sum()
        functions = slices @ (axes[:, kept] / np.sqrt(variances[kept]))
        return functions, features.of_terms(values.T @ functions, 0.0)

    def _spreads(self, components: tuple[int, ...]) -> list[list[Any]]:
        (left, spreads), *others = map(self._projected, components)
        if not others:
            return [spreads]
        gram = left.T @ others[0][0]
        return [[each @ gram for each in spreads], others[0][1]]


class Features:
    """Real functions that span the terms in a block: the product basis, or the terms if they are fewer."""

    def __init__(self, basis: ProductBasis, tensor: CanonicalTensor, groups: Sequence[int]) -> None:
        self._basis = ProductBasis([basis._bases[k] for k in groups])
        factors = [[part.factors[k] for k in groups] for part in parts(tensor)]
        #: For the real terms and for the waves: which ones ignore the block.
        self.flat = [np.ones(len(each[0]), bool) for each in factors]
        for flat, each in zip(self.flat, factors, strict=True):
            for factor, constant in zip(each, self._basis._constants, strict=True):
                flat[varying(factor, constant)] = False
        counts = [int(np.count_nonzero(~flat)) for flat in self.flat]
        terms, products = counts[0] + 2 * sum(counts[1:]), math.prod(map(len, self._basis._constants))
        self.size = min(terms, products)
        self._factors = None
        if products <= terms:
            self.coefficients = [row_products(each) for each in factors]
            return
        self._factors = [
            [factor[~flat] for factor in each] for flat, each in zip(self.flat, factors, strict=True)
        ]
        unit = np.eye(terms)
        rows = [unit[: counts[0]], unit[counts[0] :: 2] + 1j * unit[counts[0] + 1 :: 2]]
        self.coefficients = []
        for flat, own in zip(self.flat, rows, strict=False):
            self.coefficients.append(np.zeros((len(flat), terms), own.dtype))
            self.coefficients[-1][~flat] = own

    def of_terms(self, values: Any, flat: float) -> list[Any]:
        """From anything linear in the features to the terms. Those that ignore the block get ``flat``."""
        pairs = zip(self.flat, self.coefficients, strict=True)
        return [np.where(rows, flat, (coefficients @ values).T).T for rows, coefficients in pairs]

    def __call__(self, x: FloatArray) -> FloatArray:
        """Of shape (points, features)."""
        values = [phi.T for phi in self._basis._values(x)]
        if self._factors is None:
            return row_products(values)
        columns = [
            reduce(np.multiply, (phi @ factor.T for phi, factor in zip(values, each, strict=True)))
            for each in self._factors
        ]
        return np.hstack([np.ascontiguousarray(each).view(float) for each in columns])
