"""Exact moments and parts of variance of a model's outputs, each computed once and when first asked for.

Those of an output that was fitted on another scale are those of a train that holds it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._messages import warn
from otslra.bases._product import ProductBasis
from otslra.model._model import Model
from otslra.statistics._approximation import NOTABLE, Approximation, approximate
from otslra.statistics._blocks import Blocks
from otslra.tensor import _anova
from otslra.tensor._anova import Pair
from otslra.tensor._canonical import CanonicalTensor, Waves
from otslra.tensor._centred import Centred, centre
from otslra.tensor._evaluation import parts
from otslra.tensor._scale import IDENTITY

_CANCELLATION = 1e6  # the growth of rounding errors beyond which extended precision is used
_ROUNDING = 1e-13  # a thousand times that of a double
_NEGLIGIBLE = 0.02  # of the metamodel's error: a train's error that no interval would show
#: Points enough for a block of dependent inputs: if it was inferred, or if the error is above ``_ROUGH``.
_INFERRED_POINTS, _ROUGH_POINTS, _ROUGH = 2**12, 2**14, 0.003
_PAIR_COST = 30  # of two canonical terms in one block, in multiplications of a matrix product

#: One of the functions of ``_anova``.
Quantity = Callable[..., FloatArray]


class Statistics:
    """``errors`` gives the metamodel's own relative errors. No approximation need be far below them."""

    def __init__(
        self, model: Model, distribution: ot.Distribution, errors: Callable[[], FloatArray], inferred: bool
    ) -> None:
        def rough_points() -> int | None:
            return _INFERRED_POINTS if inferred else _ROUGH_POINTS if errors().min() > _ROUGH else None

        self.model, self._errors = model, cache(errors)
        self.blocks = Blocks(model, distribution, rough_points)
        self._shares = cache(self._find_shares)
        self._everything = tuple(range(len(self.blocks)))
        self._own: dict[int, Pair] = {}
        self._losses: dict[int, float] = {}
        self._known: dict[tuple[Any, ...], FloatArray] = {}
        self._trains: dict[tuple[int, frozenset[int], float], Approximation] = {}

    def is_scaled(self, output: int) -> bool:
        """Whether an output's statistics come from a train."""
        return not self.model.map.scale_of(output).is_identity

    def approximation_error(self, output: int) -> float:
        """The distance from the output to the function whose statistics are given, in standard deviations.

        It is 0 on the identity scale, and at least 1 if the output had to be held below a ceiling.
        """
        return self._rough_train(output).bound if self.is_scaled(output) else 0.0

    def _rough_train(self, output: int) -> Approximation:
        """The train that the statistics come from."""
        return self.train(output, (), min(_NEGLIGIBLE * self._errors()[output], NOTABLE / 2))

    def train(self, output: int, apart: Iterable[int] = (), enough: float = 0.0) -> Approximation:
        """The train of a scaled output. Each group of the blocks ``apart`` has a core, on a basis."""
        key = output, frozenset(b for b in apart if len(self.blocks.inputs[b]) > 1), enough
        if key not in self._trains:
            basis, tensor = self.model.components[output]
            held = self._trains[key] = approximate(
                self.blocks, basis, tensor, self.model.map.scales[output], key[1], enough
            )
            name, kind = self.model.output_names[output], self.model.map.scales[output].kind
            remedy = "Sample the metamodel to check them, or fit on the identity scale."
            if held.ceiling is not None:
                warn(
                    f"{name} was fitted on the {kind} scale, and its metamodel's variance comes from values "
                    "so large and rare that it may be infinite. The moments and indices are those of the "
                    f"metamodel held at {held.ceiling:.3g}, within {held.error:.1%} of its standard "
                    "deviation. "
                    f"{remedy}"
                )
            elif held.error > NOTABLE:
                warn(
                    f"{name} was fitted on the {kind} scale. Its moments and indices are those of a tensor "
                    f"train that differs from the metamodel by {held.error:.1%} of its standard deviation. "
                    f"{remedy}"
                )
        return self._trains[key]

    @cached_property
    def mean(self) -> FloatArray:
        means = [self._component_mean(c) for c in range(len(self.model.components))]
        return self.model.map.mix(np.array(means)) + self.model.map.offsets

    def _component_mean(self, component: int) -> float:
        if self.model.map.scales[component].is_identity:
            return math.fsum(np.concatenate(self._integrated_weights(component, self._everything)).real)
        held = self._rough_train(component)
        return held.origin + held.unit * held.centred.mean

    @cached_property
    def std(self) -> FloatArray:
        return np.array([self.std_of(i) for i in range(len(self.model.output_names))])

    def std_of(self, output: int) -> float:
        return self._shares(output)[1] * math.sqrt(self._variance(output))

    @cached_property
    def component_std(self) -> FloatArray:
        every = range(len(self.model.components))
        variances = [self._forms((c,), _anova.closed, self._everything).item() for c in every]
        return np.sqrt(np.maximum(variances, 0.0)) * [self._unit(c) for c in every]

    @cached_property
    def covariance(self) -> FloatArray:
        varying = np.flatnonzero(self.component_std).tolist()
        forms = (
            self._forms(tuple(varying), _anova.closed, self._everything) if varying else np.zeros((1, 0, 0))
        )
        shares = self.model.map.matrix[:, varying] * [self._unit(c) for c in varying]
        upper = np.triu(shares @ forms[0] @ shares.T, 1)
        return upper + upper.T + np.diag(self.std**2)

    def sweep_cost(self, output: int) -> float:
        """What one block costs in a part of variance, in pairs of canonical terms."""
        if self.is_scaled(output):
            cores = self._rough_train(output).train.cores
            return float(np.mean([core.size * len(core) for core in cores])) / _PAIR_COST
        tensors = (self.model.components[c][1] for c, _ in self.model.map.shares(output))
        return sum(len(part.weights) for tensor in tensors for part in parts(tensor)) ** 2

    def indices(self, output: int, quantity: Quantity, *arguments: Any) -> FloatArray:
        """Parts of one output's variance over that variance; zeros for a constant output."""
        values, variance = self._parts(output, quantity, *arguments), self._variance(output)
        return np.clip(values / variance, 0.0, 1.0) if variance > 0 else np.zeros(len(values))

    def conditional(self, inputs: Sequence[int], blocks: Sequence[int]) -> Model:
        """The mean given some inputs, in that order, which make up ``blocks``."""
        components, scales, offsets = [], [], self.model.map.offsets.copy()
        for c in range(len(self.model.components)):
            if self.model.map.scales[c].is_identity or len(blocks) == len(self.blocks):
                components.append(self._conditional_products(c, inputs, blocks))
                scales.append(self.model.map.scales[c])
            else:
                components.append(self._conditional_train(c, inputs, blocks))
                scales.append(IDENTITY)
                offsets[c] += self.model.map.scales[c].origin
        names = tuple(self.model.input_names[i] for i in inputs)
        output_map = replace(self.model.map, scales=tuple(scales), offsets=offsets)
        return Model(tuple(components), output_map, names, self.model.output_names)

    def _conditional_products(
        self, c: int, inputs: Sequence[int], blocks: Sequence[int]
    ) -> tuple[ProductBasis, Any]:
        basis, tensor = self.model.components[c]
        kept = [k for b in blocks for k in self.blocks.groups[b]]
        groups = [[inputs.index(i) for i in basis._groups[k]] for k in kept]
        weights = self._integrated_weights(c, [b for b in self._everything if b not in blocks])
        factors: list[Any] = [tuple(part.factors[k] for k in kept) for part in parts(tensor)]
        waves = Waves(weights[1], factors[1]) if len(weights) > 1 else None
        reduced = CanonicalTensor(weights[0], factors[0], tensor.kinds, waves)
        return ProductBasis([basis._bases[k] for k in kept], groups), reduced

    def _conditional_train(
        self, c: int, inputs: Sequence[int], blocks: Sequence[int]
    ) -> tuple[ProductBasis, Any]:
        held, groups = self.train(c, blocks), {k for b in blocks for k in self.blocks.groups[b]}
        others = {a: axis.constant for a, axis in enumerate(held.axes) if axis.groups[0] not in groups}
        kept = [a for a in range(len(held.axes)) if a not in others]
        basis = held.basis(self.model.components[c][0], kept, inputs)
        return basis, held.train.averaged(others).scaled(held.unit)

    def _integrated_weights(self, component: int, blocks: Sequence[int]) -> list[Any]:
        """The weights of the real terms, and of the waves, once these blocks are averaged out."""
        weights = [part.weights for part in parts(self.model.components[component][1])]
        for b in blocks:
            weights = [w * means for w, means in zip(weights, self.blocks.means(component, b), strict=True)]
        return weights

    def _variance(self, output: int) -> float:
        return max(float(self._parts(output, _anova.closed, self._everything)[0]), 0.0)

    def _unit(self, component: int) -> float:
        """A component's parts of variance are kept divided by the square of this."""
        if self.model.map.scales[component].is_identity:
            return self._pair(component, component).left.scale
        return abs(self._rough_train(component).unit)

    def _find_shares(self, output: int) -> tuple[tuple[int, ...], float, FloatArray]:
        """An output's components, its own unit, and its shares of them in those units."""
        components, own = self.model.map.marginal([output])
        shares = own.matrix[0] * [self._unit(c) for c in components]
        unit = float(np.abs(shares).max())
        return tuple(components), unit, shares / (unit or 1.0)

    def _parts(self, output: int, quantity: Quantity, *arguments: Any) -> FloatArray:
        components, _, shares = self._shares(output)
        return self._forms(components, quantity, *arguments) @ shares @ shares

    def _forms(self, components: tuple[int, ...], quantity: Quantity, *arguments: Any) -> FloatArray:
        """A quantity for every two components, along the last two axes. It serves all that mix them."""
        if (key := (components, quantity, *arguments)) not in self._known:
            if len(components) == 1:
                (c,) = components
                own = (
                    self._pair(c, c) if self.model.map.scales[c].is_identity else self._rough_train(c).centred
                )
                self._known[key] = quantity(own, *arguments)[:, None, None]
            else:
                forms = {(c, c): self._forms((c,), quantity, *arguments)[:, 0, 0] for c in components}
                for a, b in combinations(components, 2):
                    forms[a, b] = forms[b, a] = self._between(a, b, quantity, *arguments)
                self._known[key] = np.array([[forms[a, b] for b in components] for a in components]).T
        return self._known[key]

    def _between(self, a: int, b: int, quantity: Quantity, *arguments: Any) -> FloatArray:
        """A quantity for two components. No output mixes a train, so only its covariances are asked for."""
        linear = [self.model.map.scales[c].is_identity for c in (a, b)]
        if all(linear):
            return quantity(self._pair(a, b), *arguments)
        a, b = (b, a) if linear[0] else (a, b)
        held = self._rough_train(a)
        value = (
            held.covariance_with(*self.model.components[b])
            if any(linear)
            else held.covariance(self._rough_train(b))
        )
        return np.array([value / self._unit(a) / self._unit(b)])

    def _pair(self, a: int, b: int) -> Pair:
        if a != b:
            left, right = self._centred([a, b])
            return Pair(left, right, self._cancels(self._risks[a] * self._risks[b]))
        if a not in self._own:
            (function,) = self._centred([a])
            self._losses[a] = _anova.cancellation(function)
            self._own[a] = Pair(function, function, self._cancels(self._losses[a]))
        return self._own[a]

    def _cancels(self, growth: float) -> bool:
        """Whether rounding errors that grow by this factor could show, even beside the metamodel's error."""
        return bool(growth > _CANCELLATION and growth * _ROUNDING > min(self._errors().min(), NOTABLE))

    @cached_property
    def _risks(self) -> FloatArray:
        """How much each component amplifies rounding in a covariance, for the output it matters most to."""
        deviations = self.component_std
        sizes = np.abs(self.model.map.matrix) * deviations
        shares = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)).max(axis=0)
        return shares * np.sqrt([self._losses.get(c, 1.0) for c in range(len(deviations))])

    def _centred(self, components: Sequence[int]) -> list[Centred]:
        return [centre(real, waves[0] if waves else None) for real, *waves in self.blocks.terms(components)]
