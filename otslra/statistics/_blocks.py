"""Blocks of inputs that are independent of each other, and a tensor's means and spreads in each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._values import as_indices
from otslra.bases._gram import cross_gram
from otslra.bases._product import ProductBasis
from otslra.distributions._cubature import integration_rule
from otslra.distributions._structure import independent_blocks
from otslra.model._model import Model
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._centred import (
    CentredTerms,
    means_in_basis,
    row_products,
    spreads_in_basis,
    triangular_root,
)
from otslra.tensor._evaluation import parts, varying

_CHUNK = 4096  # points of an integration rule handled at once
#: The most nodes of a train's core of several inputs, at an end of the train and inside it, and the most
#: bytes for the terms' values there.
_END_NODES, _INNER_NODES, _MEMORY = 2**16, 2**10, 2**27
_UNREACHED = 1e-40  # a weight that nothing below a train's ceiling can make up for


class Blocks:
    """The finest partition of the inputs that cuts neither a block of the copula nor a group of a basis."""

    def __init__(self, model: Model, distribution: ot.Distribution) -> None:
        self._model, self._distribution = model, distribution
        self._groups = model.components[0][0]._groups
        self._dependent = [block for block in independent_blocks(distribution) if len(block) > 1]
        joined = {i: {i} for i in range(len(model.input_names))}
        for inputs in (*self._dependent, *(group for group in self._groups if len(group) > 1)):
            block = set().union(*(joined[i] for i in inputs))
            joined.update(dict.fromkeys(block, block))
        #: Each block's inputs.
        self.inputs = sorted({tuple(sorted(block)) for block in joined.values()})
        self._owner = {i: b for b, block in enumerate(self.inputs) for i in block}
        #: Each block's groups.
        self.groups: list[list[int]] = [[] for _ in self.inputs]
        for k, group in enumerate(self._groups):
            self.groups[self._owner[group[0]]].append(k)
        self._rules: dict[int, tuple[FloatArray, FloatArray]] = {}
        self._nodes: dict[int, tuple[FloatArray, FloatArray]] = {}
        self._means: dict[tuple[int, int], list[Any]] = {}

    def __len__(self) -> int:
        return len(self.inputs)

    def label(self, block: int) -> str:
        names = [self._model.input_names[i] for i in self.inputs[block]]
        return names[0] if len(names) == 1 else f"({', '.join(names)})"

    def select(self, indices: Any, name: str, remedy: str) -> tuple[int, ...]:
        """The blocks that make up these inputs. ``remedy`` has a place for the inputs that would do."""
        inputs = set(as_indices(indices, name, len(self._owner)))
        blocks = tuple(sorted({self._owner[i] for i in inputs}))
        for b in blocks:
            if not inputs.issuperset(self.inputs[b]):
                whole = sorted(i for each in blocks for i in self.inputs[each])
                raise ValueError(f"{self.why_joined(b)} {remedy.format(whole)}")
        return blocks

    def why_joined(self, block: int) -> str:
        start = f"The inputs {list(self.inputs[block])}, {self.label(block)},"
        if any(self._owner[inputs[0]] == block for inputs in self._dependent):
            return f"{start} are dependent, so their effects cannot be told apart."
        return f"{start} form one group of the basis, which treats them as one variable."

    def means(self, component: int, block: int) -> list[Any]:
        """The mean in one block of each real term, then of each wave if there are any."""
        if (component, block) not in self._means:
            basis, tensor = self._model.components[component]
            if len(groups := self.groups[block]) == 1:
                constant = basis._bases[groups[0]]._constant
                means = [means_in_basis(part.factors[groups[0]], constant) for part in parts(tensor)]
            else:
                features = _Features(basis, tensor, groups)
                average = sum(w @ features(x) for x, w in self._chunks(block))
                pairs = zip(features.flat, features.coefficients, strict=True)
                means = [np.where(flat, 1.0, coefficients @ average) for flat, coefficients in pairs]
            self._means[component, block] = means
        return self._means[component, block]

    def terms(self, components: Sequence[int]) -> list[list[CentredTerms]]:
        """The real terms and the waves of one component, or of two in matching coordinates."""
        spreads = [self._spreads(components, b) for b in range(len(self))]
        return [
            [
                CentredTerms(
                    part.weights,
                    np.array([self.means(c, b)[p] for b in range(len(self))]),
                    tuple(each[position][p] for each in spreads),
                )
                for p, part in enumerate(parts(self._model.components[c][1]))
            ]
            for position, c in enumerate(components)
        ]

    def _spreads(self, components: Sequence[int], block: int) -> list[list[Any]]:
        if len(self.groups[block]) > 1:
            return self._integrated_spreads(components, block)
        k, bases, spreads = self.groups[block][0], [], []
        for c in components:
            basis, tensor = self._model.components[c]
            bases.append(basis._bases[k])
            pairs = zip(parts(tensor), self.means(c, block), strict=True)
            spreads.append([spreads_in_basis(part.factors[k], bases[-1]._constant, m) for part, m in pairs])
        if len(bases) == 2 and bases[0] is not bases[1]:
            gram = cross_gram(*bases)
            spreads[0] = [spread @ gram for spread in spreads[0]]
        return spreads

    def _integrated_spreads(self, components: Sequence[int], block: int) -> list[list[Any]]:
        """Groups that depend on each other have no orthonormal product basis: make one by quadrature."""
        features = [_Features(*self._model.components[c], self.groups[block]) for c in components]

        def values(x: FloatArray) -> FloatArray:
            return np.hstack([each(x) for each in features])

        average = sum(w @ values(x) for x, w in self._chunks(block))
        root = triangular_root((values(x) - average) * np.sqrt(w)[:, None] for x, w in self._chunks(block))
        spreads, start = [], 0
        for each in features:
            own, start = root[:, start : start + each.size].T, start + each.size
            pairs = zip(each.flat, each.coefficients, strict=True)
            spreads.append([np.where(flat[:, None], 0.0, coefficients @ own) for flat, coefficients in pairs])
        return spreads

    def _knots(self, index: int) -> FloatArray:
        """Where some component may jump or bend along one input."""
        if (index,) not in self._groups:
            return np.empty(0)
        k = self._groups.index((index,))
        return np.unique(np.concatenate([basis._bases[k]._knots() for basis, _ in self._model.components]))

    @cached_property
    def chain(self) -> list[int]:
        """The blocks in a train's order. The two largest go at its ends, where nodes cost least."""
        several = [b for b in range(len(self)) if len(self.inputs[b]) > 1]
        ends = sorted(several, key=lambda b: -len(self.inputs[b]))[:2]
        return [*ends[:1], *(b for b in range(len(self)) if b not in ends), *ends[1:]]

    def nodes(self, block: int) -> tuple[FloatArray, FloatArray]:
        """A rule that every component's train shares, its columns in the order of the block's groups."""
        if block not in self._nodes:
            inputs, marginal = self.inputs[block], self._marginal(block)
            if len(inputs) == 1:
                x, w = integration_rule(marginal)
                self._nodes[block] = x[w > _UNREACHED], w[w > _UNREACHED]
                return self._nodes[block]
            terms = max(sum(part.weights.nbytes for part in parts(t)) for _, t in self._model.components)
            at_an_end = block in (self.chain[0], self.chain[-1])
            limit = int(
                np.clip(_MEMORY // max(terms, 1), _INNER_NODES, _END_NODES if at_an_end else _INNER_NODES)
            )
            knots = [self._knots(i) for i in inputs]
            x, w = integration_rule(marginal, knots, limit)
            self._nodes[block] = self._by_group(block, x), w
        return self._nodes[block]

    def _marginal(self, block: int) -> ot.Distribution:
        inputs = self.inputs[block]
        return (
            self._distribution if len(inputs) == len(self._owner) else self._distribution.getMarginal(inputs)
        )

    def _by_group(self, block: int, x: FloatArray) -> FloatArray:
        return x[:, [self.inputs[block].index(i) for k in self.groups[block] for i in self._groups[k]]]

    def _chunks(self, block: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The block's integration rule, its columns in the order of the block's groups."""
        if block not in self._rules:
            x, w = integration_rule(self._marginal(block), [self._knots(i) for i in self.inputs[block]])
            self._rules[block] = self._by_group(block, x), w
        x, w = self._rules[block]
        return ((x[start : start + _CHUNK], w[start : start + _CHUNK]) for start in range(0, len(w), _CHUNK))


class _Features:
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
