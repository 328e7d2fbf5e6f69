"""Blocks of inputs that are independent of each other, and a tensor's means and spreads in each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._values import as_indices
from otslra.bases._gram import cross_gram
from otslra.bases._spline import SplineBasis
from otslra.distributions._cubature import integration_rule
from otslra.distributions._draws import repeatable_sample
from otslra.distributions._quadrature import Rule
from otslra.distributions._structure import independent_blocks
from otslra.model._model import Model
from otslra.statistics._joined import SLICES, Joined, Sliced
from otslra.tensor._centred import (
    CentredTerms,
    means_in_basis,
    spreads_in_basis,
)
from otslra.tensor._evaluation import parts

_AFFORDABLE = (
    4e9  # multiplications to integrate a block of dependent inputs with all the accuracy of its rule
)
#: The most nodes of a train's core of several inputs, at an end of the train and inside it, and the most
#: bytes for the terms' values there.
_END_NODES, _INNER_NODES, _MEMORY = 2**16, 2**10, 2**27
_UNREACHED = 1e-40  # a weight that nothing below a train's ceiling can make up for


class Blocks:
    """The finest partition of the inputs that cuts neither a block of the copula nor a group of a basis."""

    def __init__(
        self, model: Model, distribution: ot.Distribution, rough_points: Callable[[], int | None]
    ) -> None:
        """``rough_points`` says how few points a dependent block may be integrated on, if that saves much."""
        self._model, self._distribution, self._rough_points = model, distribution, rough_points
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
        self._integrated: dict[int, Joined] = {}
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
                means = self._joined(block).means(component)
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
            return self._joined(block).spreads(tuple(components))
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

    def _knots(self, index: int) -> FloatArray:
        """Where some component may jump or bend along one input. The pieces of splines join smoothly."""
        if (index,) not in self._groups:
            return np.empty(0)
        k = self._groups.index((index,))
        bases = [basis._bases[k] for basis, _ in self._model.components]
        knots = [
            each._discontinuities() if isinstance(each, SplineBasis) else each._knots() for each in bases
        ]
        return np.unique(np.concatenate(knots))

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

    def _joined(self, block: int) -> Joined:
        if block not in self._integrated:

            def rule(limit: int | None) -> Rule:
                x, w = integration_rule(
                    self._marginal(block), list(map(self._knots, self.inputs[block])), limit
                )
                return self._by_group(block, x), w

            joined = Joined(self._model, self.groups[block], rule(None))
            if joined.cost > _AFFORDABLE and (limit := self._rough_points()):
                sample = repeatable_sample(self._distribution, SLICES)
                joined = Sliced(self._model, self.groups[block], rule(limit), sample)
            self._integrated[block] = joined
        return self._integrated[block]
