"""From tensors on a fit's frames to tensors on the bases that users see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._product import ProductBasis
from otslra.bases._spline import SplineBasis
from otslra.fitting._points import Points
from otslra.model._component import Component
from otslra.tensor._canonical import CanonicalTensor, Waves
from otslra.tensor._evaluation import parts

if TYPE_CHECKING:
    from otslra.training._catalogue import Catalogue

_FINEST = 1e-13  # the variance, over a component's, that a move to a common basis may lose


def expressed(
    bases: Sequence[Basis], groups: Sequence[Sequence[int]], tensors: Sequence[CanonicalTensor], lower: bool
) -> tuple[ProductBasis, list[CanonicalTensor]]:
    """The tensors on the bases behind the frames, which may be ``lower``-ed to the degree in use."""
    final, maps = [], []
    for group, basis in enumerate(bases):
        size, rotation = basis.getSize(), basis._hierarchy()[0]
        if rotation is None and lower:
            used = np.vstack([part.factors[group] != 0 for each in tensors for part in parts(each)]).any(
                axis=0
            )
            basis = basis._truncated(int(np.flatnonzero(used).max(initial=0)) + 1)
        final.append(basis)
        maps.append(np.eye(size, basis.getSize()) if rotation is None else rotation)
    return ProductBasis(final, groups), [_mapped(tensor, maps) for tensor in tensors]


def on_one_basis(components: Sequence[Component], catalogue: Catalogue) -> list[Component]:
    """Where some components have splines, put all on common ones: their sum needs one basis."""
    bases = [list(component.basis._bases) for component in components]
    maps = [[np.eye(basis.getSize()) for basis in own] for own in bases]
    sizes = [_sizes(component) for component in components]
    for k, choices in enumerate(zip(*bases, strict=True)):
        if not any(isinstance(basis, SplineBasis) for basis in choices):
            continue

        def covariance(points: Points, k: int = k, choices: tuple[Basis, ...] = choices) -> FloatArray:
            rows = np.vstack(
                [own[k][:, None] * b._values(points.x) for own, b in zip(sizes, choices, strict=True)]
            )
            return rows.T @ rows

        frame = catalogue.splines(k, covariance, _FINEST, (), np.concatenate([b._knots() for b in choices]))
        for c, basis in enumerate(choices):
            values = basis._values(frame.nodes.x)
            values[0] = 1.0  # exactly, so that a term that ignores an input still does
            bases[c][k], maps[c][k] = frame.label, frame.coefficients(values)
    moved = []
    for component, own, matrices in zip(components, bases, maps, strict=True):
        tensor, *sequence = (_mapped(each, matrices) for each in (component.tensor, *component.sequence))
        basis = ProductBasis(own, component.basis._groups)
        moved.append(replace(component, basis=basis, tensor=tensor, sequence=tuple(sequence)))
    return moved


def _sizes(component: Component) -> list[FloatArray]:
    """For each group, a bound on the share of the component that each function carries."""
    sizes = [np.zeros(basis.getSize()) for basis in component.basis._bases]
    for part in parts(component.tensor):
        norms = np.maximum([np.linalg.norm(factor, axis=1) for factor in part.factors], 1e-300)
        for own, factor, norm in zip(sizes, part.factors, norms, strict=True):
            own += (np.abs(part.weights) * norms.prod(axis=0) / norm) @ np.abs(factor)
    unit = component.posterior.unit if component.posterior else 1.0
    return [np.minimum(own / unit, 1.0) for own in sizes]


def _mapped(tensor: CanonicalTensor, maps: Sequence[FloatArray]) -> CanonicalTensor:
    waves = tensor.waves and Waves(tensor.waves.weights, tuple(map(np.matmul, tensor.waves.factors, maps)))
    return replace(tensor, factors=tuple(map(np.matmul, tensor.factors, maps)), waves=waves)
