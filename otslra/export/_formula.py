"""A small model as a formula for people to read."""

from __future__ import annotations

import math

import numpy as np

from otslra._utils._types import FloatArray
from otslra.export._factors import ALL_DIGITS, DIGITS, NEGLIGIBLE, FactorWriter, Monomial, written_sum
from otslra.export._notation import Text
from otslra.export._program import groups_of
from otslra.model._model import Model
from otslra.model._terms import output_tensor
from otslra.tensor._evaluation import parts

_LONGEST = 300  # coefficients


def formula(model: Model, output: int, x: FloatArray, write: Text) -> str:
    """The equation of one output, then those of its symbols. ``x`` are the runs, which decide the digits."""
    basis, tensor = output_tensor(model, output)
    groups, values = groups_of(basis, tensor, range(len(basis._bases))), basis._values(x)
    _check_length(
        math.inf if len(parts(tensor)) > 1 else sum(len(group.factors[0].terms) for group in groups)
    )
    latent = tensor(values)
    std = float(latent.std()) or float(np.abs(latent).max()) or 1.0
    sizes = np.array(
        [np.abs(table @ phi).max(axis=1) for table, phi in zip(tensor.factors, values, strict=True)]
    )
    shares = np.maximum(np.abs(tensor.weights) * sizes.prod(axis=0) / std, NEGLIGIBLE)
    writer = FactorWriter(write, model.input_names, x)
    factors: list[list[list[Monomial]]] = [[] for _ in tensor.weights]
    for group in groups:
        for r, row in zip(*group.factors[0], strict=True):
            factors[r].append(writer.factor(group, row, 10.0**-DIGITS * sizes[group.index, r] / shares[r]))
            _check_length(writer.length)
    terms: dict[str, list[float]] = {"": [0.0, 1.0]}  # each text's coefficient and size
    for weight, own in zip(tensor.weights.tolist(), factors, strict=True):
        for each in _product(write, weight, own, std):
            terms.setdefault(each.text, [0.0, each.size])[0] += each.coefficient
    value = written_sum(write, [Monomial(c, text, size) for text, (c, size) in terms.items()], std)
    equation = write.name(model.output_names[output]), _linked(write, model, output, value)
    return write.lines([equation, *writer.definitions.items()])


def _check_length(length: float) -> None:
    if length > _LONGEST:
        raise ValueError(
            f"This metamodel is too long to read: it has complex terms or more than {_LONGEST} coefficients. "
            "Fit it with setUseRemainder(False) or a lower rank, or use exportToPython or exportToC."
        )


def _linked(write: Text, model: Model, output: int, value: str) -> str:
    """The output, from the formula of ``output_tensor``."""
    scale, decay = model.map.scale_of(output), write.call("exp", f"-{write.bracket(value)}")
    links = {
        "log": write.call("exp", value),
        "sqrt": write.power(write.bracket(value), 2),
        "logit": write.bracket(write.ratio("1", write.bracket(f"1 + {decay}"))),
    }
    if scale.is_identity:
        return value
    pairs = [(scale.origin + model.map.offsets[output], ""), (scale.unit, links[scale.kind])]
    return write.sum([(c, text, ALL_DIGITS) for c, text in pairs if c])


def _product(write: Text, weight: float, factors: list[list[Monomial]], std: float) -> list[Monomial]:
    """One term. A lone factor is spread out, so that like monomials can be gathered."""
    if len(factors) == 1:
        return [each._replace(coefficient=weight * each.coefficient) for each in factors[0]]
    bounds = [sum(abs(each.coefficient) * each.size for each in factor) for factor in factors]
    if not (share := abs(weight) * math.prod(bounds) / std) > NEGLIGIBLE:
        return []
    texts, size = [], 1.0
    for factor, bound in zip(factors, bounds, strict=True):
        floor = NEGLIGIBLE * bound / max(share, 1.0)
        kept = [each for each in factor if abs(each.coefficient) * each.size > floor]
        first = kept[0].coefficient
        weight, size = weight * first, size * bound / abs(first)
        kept = [each._replace(coefficient=each.coefficient / first) for each in kept]
        texts.append(
            write.bracket(written_sum(write, kept, bound / abs(first) / max(share, 1.0)))
            if kept[1:]
            else kept[0].text
        )
    return [Monomial(weight, write.times.join(filter(None, texts)), size)]
