"""From tensors on a fit's frames to tensors on the bases that users see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._basis import Basis
from otslra.bases._gram import cross_gram
from otslra.bases._product import ProductBasis
from otslra.bases._recurrent import RecurrentBasis
from otslra.model._component import Component
from otslra.tensor._canonical import CanonicalTensor, Waves
from otslra.training._frames import Label


def expressed(
    labels: Sequence[Label], groups: Sequence[Sequence[int]], tensors: Sequence[CanonicalTensor], lower: bool
) -> tuple[ProductBasis, list[CanonicalTensor]]:
    """The tensors on the bases behind the frames, which may be ``lower``-ed to the degree in use."""
    bases, maps = [], []
    parts = [part for tensor in tensors for part in (tensor, tensor.waves) if part]
    for group, (basis, rotation) in enumerate(labels):
        size = basis.getSize()
        if rotation is None and lower:
            used = np.vstack([part.factors[group] != 0 for part in parts]).any(axis=0)
            basis = basis._truncated(int(np.flatnonzero(used).max(initial=0)) + 1)
        bases.append(basis)
        maps.append(np.eye(size, basis.getSize()) if rotation is None else rotation)
    return ProductBasis(bases, groups), [_mapped(tensor, maps) for tensor in tensors]


def on_one_basis(components: Sequence[Component]) -> list[Component]:
    """Where some components have a tame basis, project the others on it: their sum must have one basis."""
    choices = list(zip(*(component.basis._bases for component in components), strict=True))
    tame = [max(filter(is_tame, bases), key=Basis.getSize, default=None) for bases in choices]
    moved = []
    for component in components:
        old = component.basis._bases
        new = [
            own if common is None or is_tame(own) else common for own, common in zip(old, tame, strict=True)
        ]
        maps = [cross_gram(own, each) for own, each in zip(old, new, strict=True)]
        for own, each, matrix in zip(old, new, maps, strict=True):
            if each is not own:
                matrix[0] = each._constant  # exactly, so that a term that ignores an input still does
        tensor, *sequence = (_mapped(each, maps) for each in (component.tensor, *component.sequence))
        basis = ProductBasis(new, component.basis._groups)
        moved.append(replace(component, basis=basis, tensor=tensor, sequence=tuple(sequence)))
    return moved


def is_tame(basis: Basis) -> bool:
    return isinstance(basis, RecurrentBasis) and basis._variable.reach > 0


def _mapped(tensor: CanonicalTensor, maps: Sequence[FloatArray]) -> CanonicalTensor:
    waves = tensor.waves and Waves(tensor.waves.weights, tuple(map(np.matmul, tensor.waves.factors, maps)))
    return replace(tensor, factors=tuple(map(np.matmul, tensor.factors, maps)), waves=waves)
