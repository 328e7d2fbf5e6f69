"""One output's terms as a single tensor, and what describes them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from otslra.arguments._messages import counted
from otslra.bases._product import ProductBasis
from otslra.model._model import Model
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves, concatenate, constant_tensor


def output_tensor(model: Model, output: int) -> tuple[ProductBasis, CanonicalTensor]:
    """One output as a single tensor, with its offset; on the scale of the fit if it has one, and without."""
    if not model.map.is_mixed:
        basis, tensor = model.components[output]
        if not model.map.scale_of(output).is_identity:
            return basis, tensor
        tensors = [tensor]
    else:
        choices = zip(*(basis._bases for basis, _ in model.components), strict=True)
        widest = [max(bases, key=lambda each: each.getSize()) for bases in choices]
        basis = ProductBasis(widest, model.components[0][0]._groups)
        tensors = [
            _padded(model.components[c][1], basis).scaled(share) for c, share in model.map.shares(output)
        ]
    if model.map.offsets[output] or not tensors:
        tensors.append(constant_tensor(model.map.offsets[output], basis._constants))
    return basis, concatenate(tensors)


def _padded(tensor: CanonicalTensor, basis: ProductBasis) -> CanonicalTensor:
    def pad(factors: tuple[Any, ...]) -> tuple[Any, ...]:
        pairs = zip(factors, basis._constants, strict=True)
        return tuple(np.pad(each, ((0, 0), (0, len(one) - each.shape[1]))) for each, one in pairs)

    waves = tensor.waves and Waves(tensor.waves.weights, pad(tensor.waves.factors))
    return replace(tensor, factors=pad(tensor.factors), waves=waves)


def nonzero_counts(tensor: CanonicalTensor) -> tuple[Any, Any]:
    """For each group, how many coefficients of the sparse products are not zero, and how many there are."""
    factors = [factor[tensor.kinds == Kind.PRODUCT] for factor in tensor.factors]
    return np.array([np.count_nonzero(each) for each in factors]), np.array([each.size for each in factors])


def describe_parts(tensor: CanonicalTensor) -> str:
    """Such as "constant, additive part (3 terms), 2 sparse products"."""
    counts = np.bincount(tensor.kinds, minlength=len(Kind))
    words = ["constant"] if counts[Kind.CONSTANT] else []
    if counts[Kind.ADDITIVE]:
        words.append(f"additive part ({counted(counts[Kind.ADDITIVE], 'term')})")
    if counts[Kind.PRODUCT]:
        words.append(counted(counts[Kind.PRODUCT], "sparse product"))
    if dense := counts[Kind.REMAINDER] + (len(tensor.waves.weights) if tensor.waves else 0):
        words.append(f"Gaussian process ({counted(dense, 'term')})")
    return ", ".join(words) or "constant"
