"""An output that was fitted on another scale, as a sum of products on its own scale."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from otslra.bases._product import ProductBasis
from otslra.statistics._statistics import Statistics
from otslra.tensor._canonical import CanonicalTensor, concatenate, constant_tensor
from otslra.tensor._expansion import orthogonal_products

_MOST_TERMS = 5000
_FINEST = 1e-10  # what is pruned at least, over the standard deviation


def scaled_output_as_products(
    statistics: Statistics, output: int
) -> tuple[ProductBasis, CanonicalTensor, float]:
    """The basis, the terms, and their distance from the output over its standard deviation."""
    model, deviation = statistics.model, statistics.std_of(output)
    held, fitted = statistics.train(output, range(len(statistics.blocks))), model.components[output][0]
    pruned = max(held.error / 3, _FINEST) * deviation / abs(held.unit)
    tensor, lost = orthogonal_products(held.train, pruned, _MOST_TERMS)
    order = np.argsort([axis.groups[0] for axis in held.axes]).tolist()
    basis = held.basis(fitted, order, range(len(model.input_names)))
    tensors = [replace(tensor.scaled(held.unit), factors=tuple(tensor.factors[a] for a in order))]
    if constant := held.origin + model.map.offsets[output]:
        tensors.append(constant_tensor(constant, basis._constants))
    error = math.hypot(held.bound, lost * abs(held.unit) / deviation) if deviation else 0.0
    return basis, concatenate(tensors), error
