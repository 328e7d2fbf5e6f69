"""The leading coefficients of every output in one basis of polynomials."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._messages import warn
from otslra.arguments._settings import setting
from otslra.bases._basis import MAXIMUM_DEGREE
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._gram import cross_gram
from otslra.bases._polynomial import PolynomialBasis, polynomials_in
from otslra.statistics._statistics import Statistics
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._expansion import coefficients, leading_indices, norm
from otslra.tensor._train import TensorTrain

_DEFAULT = 1e-6
_ROUNDING = 1e-14  # the tolerance that 0 stands for
_DEGREE = 30  # for a function of another variable: beyond it, OpenTURNS' powers lose every digit
_LOOSER = 4.0  # the step of the default tolerance, while an approximation has too many terms


class _Source(NamedTuple):
    """One component as polynomials, with the groups in the order of the inputs."""

    bases: list[PolynomialBasis]
    tensor: CanonicalTensor | TensorTrain
    constant: float
    error: float  # over the deviation


def chaos_terms(
    statistics: Statistics, asked: float | None
) -> tuple[list[PolynomialBasis], IntArray, FloatArray]:
    """Each input's basis, the multi-indices, zero first, and their coefficients in each output."""
    model = statistics.model
    _check(statistics)
    bases, sources = _on_common_bases(
        statistics, [_source(statistics, c) for c in range(len(model.components))]
    )
    tolerance, floor = (
        _DEFAULT if asked is None else max(asked, _ROUNDING),
        max(each.error for each in sources),
    )
    cause = "fitted on another scale, or in other variables than another output"
    if floor >= tolerance and asked is not None:
        raise ValueError(
            f"No chaos expansion was found within {floor:.2g} of the standard deviation, since an output was "
            f"{cause}. Give a larger tolerance, or none."
        )
    reached, limit = tolerance if floor < tolerance else 2 * floor, setting("LowRankResult-MaximumChaosSize")
    while (indices := _leading(statistics, sources, reached, limit)) is None:
        if asked is not None or not floor or reached > 1:
            raise ValueError(
                f"At this tolerance the chaos expansion has more than {limit} terms. Give a larger "
                "tolerance, or raise 'LowRankResult-MaximumChaosSize' in ot.ResourceMap."
            )
        reached *= _LOOSER
    if reached > tolerance:
        warn(
            f"The chaos expansion is only within {reached:.2g} of the metamodel's standard deviation, since "
            f"an output was {cause}. getNativeMetaModel() is exact."
        )
    values = np.column_stack([coefficients(each.tensor, indices) for each in sources])
    values[0] += [each.constant for each in sources]
    values = model.mix(values)
    values[0] += model.offsets
    return bases, indices, values


def _check(statistics: Statistics) -> None:
    model = statistics.model
    for basis, _ in model.components:
        for each, group in zip(basis._bases, basis._groups, strict=True):
            if not isinstance(each, PolynomialBasis | CategoricalBasis):
                raise ValueError(
                    f"A chaos expansion needs polynomial bases, but {model.input_names[group[0]]} has a "
                    f"{type(each).__name__}. Fit again with a degree as the basis, or use "
                    "getNativeMetaModel()."
                )
    if len(statistics.blocks) < len(model.input_names):
        raise ValueError(
            "A chaos expansion needs independent inputs: with these, OpenTURNS would read wrong moments and "
            "indices from it. Use getNativeMetaModel()."
        )


def _source(statistics: Statistics, c: int) -> _Source:
    basis, tensor = statistics.model.components[c]
    order = [groups[0] for groups in statistics.blocks.groups]
    if statistics.model.scale(c).is_identity:
        bases: list[Any] = [basis._bases[k] for k in order]
        waves = tensor.waves and replace(tensor.waves, factors=tuple(tensor.waves.factors[k] for k in order))
        return _Source(
            bases, replace(tensor, factors=tuple(tensor.factors[k] for k in order), waves=waves), 0.0, 0.0
        )
    held = statistics.train(c)
    bases = [axis.basis for axis in held.axes]
    return _Source(bases, held.train.scaled(held.unit), held.origin, held.doubt)


def _on_common_bases(
    statistics: Statistics, sources: list[_Source]
) -> tuple[list[PolynomialBasis], list[_Source]]:
    """For each input, the basis of which every source's is the start; or else the one that loses least."""
    common = []
    for i in range(len(sources[0].bases)):
        if isinstance(levels := sources[0].bases[i], CategoricalBasis):  # polynomials in the code span it
            whole = PolynomialBasis(levels._measure, min(levels.getSize() - 1, MAXIMUM_DEGREE))
            sources = [_projected(statistics, c, each, i, whole) for c, each in enumerate(sources)]
        own = [each.bases[i] for each in sources]
        widest = max(own, key=lambda basis: basis.getSize())
        variables = dict.fromkeys(basis._variable for basis in own if basis.getSize() > 1)
        if len(variables) > 1:
            degree = max(widest._degree, _DEGREE)
            choices = [polynomials_in(widest._measure, variable, degree) for variable in variables]
            trials = [
                [_projected(statistics, c, each, i, basis) for c, each in enumerate(sources)]
                for basis in choices
            ]
            sources = min(trials, key=lambda trial: max(each.error for each in trial))
            widest = sources[0].bases[i]
        common.append(widest)
    return common, sources


def _projected(statistics: Statistics, c: int, source: _Source, i: int, basis: PolynomialBasis) -> _Source:
    """The source with ``basis`` for input i."""
    own, tensor = source.bases[i], source.tensor
    gram = cross_gram(own, basis)
    squares, vectors = np.linalg.eigh(np.eye(len(gram)) - gram @ gram.T)
    outside = vectors * np.sqrt(np.where(squares > _ROUNDING, squares, 0.0))  # the part that the basis misses
    deviation = statistics.component_deviations[c]
    lost = norm(_mapped(tensor.scaled(1 / deviation), i, outside)) if deviation else 0.0
    bases = [*source.bases[:i], basis, *source.bases[i + 1 :]]
    return _Source(bases, _mapped(tensor, i, gram), source.constant, source.error + lost)


def _mapped(
    tensor: CanonicalTensor | TensorTrain, i: int, matrix: FloatArray
) -> CanonicalTensor | TensorTrain:
    if isinstance(tensor, TensorTrain):
        return TensorTrain(tuple(matrix.T @ core if k == i else core for k, core in enumerate(tensor.cores)))

    def mapped(part: Any) -> Any:
        return replace(part, factors=tuple(f @ matrix if k == i else f for k, f in enumerate(part.factors)))

    return replace(mapped(tensor), waves=tensor.waves and mapped(tensor.waves))


def _leading(statistics: Statistics, sources: list[_Source], tolerance: float, limit: int) -> IntArray | None:
    """Multi-indices, zero first, that are enough for every output; None if they are too many."""
    deviations, mixing = statistics.component_deviations, statistics.model.mixing
    if mixing is not None and (varying := statistics.deviation > 0).any():
        # An output's error is at most the sum of those that its components bring.
        tolerance *= (statistics.deviation[varying] / (np.abs(mixing[varying]) @ deviations)).min()
    indices = np.zeros((1, len(sources[0].bases)), np.int64)
    for source, deviation in zip(sources, deviations, strict=True):
        error = (tolerance - source.error) * deviation
        found = leading_indices(source.tensor, error, limit) if deviation else indices
        if found is None or len(indices := np.unique(np.vstack([indices, found]), axis=0)) > limit:
            return None
    return indices
