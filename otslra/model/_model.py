"""The metamodel on arrays: values, gradient and Hessian."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.model._map import OutputMap
from otslra.model._point import PointEvaluator
from otslra.model._versions import tensor_at
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import Scale
from otslra.tensor._terms import Evaluate, Jet

_MEMORY = 2**22  # numbers in a block's basis values or outputs
_BLOCK = 8000  # points
_OVERFLOW = "is so far outside the distribution that the metamodel overflows"
_NO_GRADIENT = np.empty(0)
_SAFE = 300.0  # no link overflows at a smaller value


@dataclass(frozen=True)
class Model:
    """The metamodel: components, each some ``Terms`` on a basis, and one map from them to the outputs."""

    components: tuple[tuple[ProductBasis, Any], ...]
    map: OutputMap
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]

    def marginal(self, outputs: Sequence[int]) -> Model:
        """The model of some outputs."""
        kept, output_map = self.map.marginal(outputs)
        names = tuple(self.output_names[i] for i in outputs)
        return Model(tuple(self.components[c] for c in kept), output_map, self.input_names, names)

    def latent(self, component: int, x: FloatArray) -> FloatArray:
        """One component's terms before the map, at the rows of ``x`` or of several ``Versions`` of them."""
        if x.ndim == 3:
            return (
                tensor_at(*self.components[component], x)
                if len(x) > 1
                else self.latent(component, x[0])[None]
            )
        blocks = (x[start : start + self._block_size] for start in range(0, len(x), self._block_size))
        return np.concatenate([np.empty(0), *(self._terms(component, each.T.copy()) for each in blocks)])

    @cached_property
    def evaluators(self) -> list[Evaluate]:
        return [tensor.evaluator(basis._constants) for basis, tensor in self.components]

    @cached_property
    def _block_size(self) -> int:
        functions = max(sum(map(len, basis._constants)) for basis, _ in self.components)
        return int(np.clip(_MEMORY // max(functions, len(self.output_names)), 16, _BLOCK))

    def __call__(self, x: Any, out: FloatArray | None = None) -> FloatArray:
        """The outputs at the rows of a real array of any type and layout, one block at a time."""
        y = np.empty((len(x), len(self.output_names))) if out is None else out
        for start in range(0, len(x), self._block_size):
            block = slice(start, start + self._block_size)
            try:
                y[block] = self._block(np.array(x[block].T, dtype=float, order="C"))
            except ValueError as error:
                raise ValueError(_renumbered(str(error), start)) from None
        return y

    def _block(self, columns: FloatArray) -> FloatArray:
        _check_finite(columns.T, "has a NaN or infinite input: mend it or leave it out")
        with np.errstate(over="ignore", invalid="ignore"):
            y = self.map(np.column_stack([self._terms(c, columns) for c in range(len(self.components))]))
        _check_finite(y, _OVERFLOW)
        return y

    def _terms(self, index: int, columns: FloatArray) -> FloatArray:
        basis, evaluator = self.components[index][0], self.evaluators[index]
        values = (
            self._on_group(basis._bases[k]._values, basis._groups[k], columns) for k in evaluator.groups
        )
        return evaluator(values, columns.shape[1])

    def _on_group(
        self, method: Callable[[FloatArray], Any], group: Sequence[int], columns: FloatArray
    ) -> Any:
        try:
            return method(columns[group[0], :, None] if len(group) == 1 else columns[list(group)].T)
        except ValueError as error:
            names = ", ".join(self.input_names[i] for i in group)
            raise ValueError(f"The metamodel has no value for this {names}: {error}") from None

    @cached_property
    def _at_points(self) -> list[tuple[PointEvaluator, Scale | None]]:
        """Empty unless every component has such an evaluator."""
        pairs = self.components
        if not all(isinstance(t, CanonicalTensor) and len(b._groups) == b._dimension for b, t in pairs):
            return []
        scales = [None if scale.is_identity else scale for scale in self.map.scales]
        return [(PointEvaluator(*pair), scale) for pair, scale in zip(pairs, scales, strict=True)]

    def _quickly(self, point: FloatArray, gradients: FloatArray | None) -> list[float] | None:
        """The components at an ordinary point. None leaves any other to the code that can tell its fault."""
        values: list[Any] = []
        for c, (evaluator, scale) in enumerate(self._at_points):
            try:
                z: Any = evaluator(point, _NO_GRADIENT if gradients is None else gradients[c])
            except ValueError:
                return None
            if not abs(z) < (math.inf if scale is None else _SAFE):
                return None
            if scale is not None and gradients is not None:
                gradients[c] *= scale.slope(z)
            values.append(z if scale is None else float(scale.to_output(z)))
        return values or None

    def value(self, point: FloatArray) -> list[float]:
        """The outputs at one point, a contiguous array of doubles."""
        if (values := self._quickly(point, None)) is None:
            return self(point[None])[0].tolist()
        if self.map.is_mixed:
            values = self.map.mix(np.array(values)).tolist()
        return list(map(add, values, self.map.offsets.tolist()))

    def gradient(self, point: FloatArray) -> FloatArray:
        """Of shape (inputs, outputs)."""
        gradients = np.zeros((len(self.components), len(point)))
        if self._quickly(point, gradients):
            return self.map.mix(gradients.T)
        result = np.empty((len(point), len(self.components)))
        for c, (basis, tensor) in enumerate(self.components):
            jets = self._jets(c, point)
            result[np.concatenate(basis._groups), c] = self._link_derivatives(c, jets)[0] * tensor.gradient(
                jets
            )
        return self.map.mix(result)

    def hessian(self, point: FloatArray) -> FloatArray:
        """Of shape (inputs, inputs, outputs)."""
        result = np.empty((len(point), len(point), len(self.components)))
        for c, (basis, tensor) in enumerate(self.components):
            order, jets = np.concatenate(basis._groups), self._jets(c, point)
            slope, bend = self._link_derivatives(c, jets)
            hessian = slope * tensor.hessian(jets)
            if bend:
                gradient = tensor.gradient(jets)
                hessian += bend * np.outer(gradient, gradient)
            result[order[:, None], order, c] = hessian
        return self.map.mix(result)

    def _link_derivatives(self, index: int, jets: Sequence[Jet]) -> tuple[float, float]:
        if (scale := self.map.scales[index]).is_identity:
            return 1.0, 0.0
        evaluator = self.evaluators[index]
        with np.errstate(over="ignore", invalid="ignore"):
            z = evaluator((jets[k][0][:, None] for k in evaluator.groups), 1)
            slope = scale.slope(z)
        _check_finite(slope[None], _OVERFLOW)
        return slope[0], scale.unit * scale.link.bend(z)[0]

    def _jets(self, index: int, point: FloatArray) -> list[Jet]:
        _check_finite(point[None], "has a NaN or infinite input")
        basis, used, jets = self.components[index][0], set(self.evaluators[index].groups), []
        for k, (each, group) in enumerate(zip(basis._bases, basis._groups, strict=True)):
            if k in used:
                values, first, second = self._on_group(each._derivatives, group, point[:, None])
                jets.append((values[..., 0], first[..., 0], second[..., 0]))
            else:
                shape = (len(group), len(group), each.getSize())
                jets.append((each._constant, np.zeros(shape[1:]), np.zeros(shape)))
        return jets


def _check_finite(rows: FloatArray, fault: str) -> None:
    if not np.isfinite(rows).all():
        row = int(np.argmin(np.isfinite(rows).all(axis=1)))
        raise ValueError(f"The point in row {row} (counted from 0) {fault}.")


def _renumbered(message: str, start: int) -> str:
    """The message of a block that begins at row ``start``, with the row counted in the whole sample."""
    return re.sub(r"\brow (\d+)", lambda found: f"row {int(found[1]) + start}", message)
