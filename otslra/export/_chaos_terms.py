"""The leading coefficients of every output in one basis of polynomials."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._messages import warn
from otslra.arguments._settings import setting
from otslra.bases._basis import MAXIMUM_DEGREE, Basis
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._gram import cross_gram, joint_rule
from otslra.bases._polynomial import PolynomialBasis, polynomials_in
from otslra.bases._spline import SplineBasis
from otslra.distributions._structure import support
from otslra.distributions._transform import choose_transform
from otslra.statistics._statistics import Statistics
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._evaluation import parts
from otslra.tensor._expansion import coefficients, leading_indices, norm
from otslra.tensor._train import TensorTrain

_DEFAULT = 1e-6
_ROUNDING = 1e-14  # the tolerance that 0 stands for
_DEGREE = 30  # the most for a function that is no such polynomial
_REACH = 3.0  # of a bounded variable, in standard deviations
_LOOSER = 4.0  # the step of the default tolerance, while an approximation has too many terms


class _Source(NamedTuple):
    """One component on the scale of the outputs, with the groups in the order of the inputs."""

    bases: list[Any]
    tensor: CanonicalTensor | TensorTrain
    constant: float
    inexact: float  # the tensor's own error, over the component's standard deviation
    lost: float = 0.0  # and that of its projections on polynomials, which are orthogonal to each other

    @property
    def error(self) -> float:
        return self.inexact + self.lost


def chaos_terms(
    statistics: Statistics, asked: float | None
) -> tuple[list[PolynomialBasis], IntArray, FloatArray]:
    """Each input's basis, the multi-indices, zero first, and their coefficients in each output."""
    model = statistics.model
    _check(statistics)
    bases, sources = _on_common_bases(
        statistics, [_source(statistics, c) for c in range(len(model.components))]
    )
    tolerance = _DEFAULT if asked is None else max(asked, _ROUNDING)
    floor = max(each.error for each in sources)
    cause = (
        "the metamodel is no polynomial: it has splines, an output scale or several variables for one input"
    )
    # Splines were the algorithm's choice, where earlier releases chose polynomials and met any tolerance.
    has_splines = any(isinstance(each, SplineBasis) for basis, _ in model.components for each in basis._bases)
    binding = asked is not None and not has_splines
    if floor >= tolerance and binding:
        raise ValueError(
            f"No chaos expansion was found within {floor:.2g} of the standard deviation, since "
            f"{cause}. Give a larger tolerance, or none."
        )
    reached, limit = tolerance if floor < tolerance else 2 * floor, setting("LowRankResult-MaximumChaosSize")
    while (indices := _leading(statistics, sources, reached, limit)) is None:
        if (asked is not None and floor < tolerance) or not floor or reached > 1:
            raise ValueError(
                f"At this tolerance the chaos expansion has more than {limit} terms. Give a larger "
                "tolerance, or raise 'LowRankResult-MaximumChaosSize' in ot.ResourceMap."
            )
        reached *= _LOOSER
    if reached > tolerance:
        warn(
            f"The chaos expansion is only within {reached:.2g} of the metamodel's standard deviation, since "
            f"{cause}. getNativeMetaModel() is exact."
        )
    values = np.column_stack([coefficients(each.tensor, indices) for each in sources])
    values[0] += [each.constant for each in sources]
    values = model.map.mix(values)
    values[0] += model.map.offsets
    return bases, indices, values


def _check(statistics: Statistics) -> None:
    model = statistics.model
    for group in model.components[0][0]._groups:
        if len(group) > 1:
            raise ValueError(
                "A chaos expansion needs polynomial bases of single inputs, but "
                f"{model.input_names[group[0]]} has a GroupBasis. Fit again with a degree as the basis, "
                "or use getNativeMetaModel()."
            )
    if len(statistics.blocks) < len(model.input_names):
        raise ValueError(
            "A chaos expansion needs independent inputs: with these, OpenTURNS would read wrong moments and "
            "indices from it. Use getNativeMetaModel()."
        )


def _source(statistics: Statistics, c: int) -> _Source:
    if statistics.is_scaled(c):
        held = statistics.train(c)
        return _Source(
            [axis.basis for axis in held.axes], held.train.scaled(held.unit), held.origin, held.bound
        )
    basis, tensor = statistics.model.components[c]
    order = [groups[0] for groups in statistics.blocks.groups]
    ordered = _with_factors(tensor, lambda factors: [factors[k] for k in order])
    return _Source([basis._bases[k] for k in order], ordered, 0.0, 0.0)


def _on_common_bases(
    statistics: Statistics, sources: list[_Source]
) -> tuple[list[PolynomialBasis], list[_Source]]:
    """For each input, the basis of which every source's is the start; or else the one that loses least."""
    common = []
    for i in range(len(sources[0].bases)):
        if choices := _choices([each.bases[i] for each in sources]):
            trials = [
                [_projected(statistics, c, each, i, basis) for c, each in enumerate(sources)]
                for basis in map(_accurate_part, choices)
            ]
            sources = min(trials, key=lambda trial: max(each.error for each in trial))
        common.append(max((each.bases[i] for each in sources), key=Basis.getSize))
    return common, sources


def _choices(bases: list[Basis]) -> list[PolynomialBasis]:
    """Polynomials that may stand for all these bases of one input; none if they are such already."""
    marginal, size = bases[0]._measure, max(basis.getSize() for basis in bases)
    if isinstance(bases[0], CategoricalBasis):  # polynomials in the code span it
        return [PolynomialBasis(marginal, min(size - 1, MAXIMUM_DEGREE))]
    varying = [basis for basis in bases if basis.getSize() > 1]
    variables = [
        getattr(basis, "_variable", None) or choose_transform(marginal) for basis in varying or bases
    ]
    degrees = [basis._degree for basis in bases if isinstance(basis, PolynomialBasis)]
    if len(degrees) == len(bases):
        if len(set(variables)) == 1 or not varying:
            return []
    elif np.isinf(support(marginal)).any():  # a function that levels off is closer to bounded polynomials
        variables += [replace(each, reach=_REACH) for each in variables if not each.reach]
    return [polynomials_in(marginal, each, max([_DEGREE, *degrees])) for each in dict.fromkeys(variables)]


def in_powers(basis: PolynomialBasis) -> FloatArray:
    """The coefficients of each function in powers of the basis's variable, as OpenTURNS holds them."""
    recurrence = basis._recurrences[0]
    powers = np.zeros((len(recurrence), len(recurrence)))
    powers[0, 0] = recurrence[0, 2]
    for k, (a, b, c) in enumerate(recurrence[1:], 1):
        powers[k] = c * (np.roll(powers[k - 1], 1) - a * powers[k - 1] - b * powers[k - 2])
    return powers if basis._mixing is None else basis._mixing @ powers


def _accurate_part(basis: PolynomialBasis) -> PolynomialBasis:
    """The functions before the first that rounding spoils once it is written in powers."""
    x, weights = joint_rule(basis, basis)
    with np.errstate(all="ignore"):
        gaps = np.polynomial.polynomial.polyval(basis._variable(x[:, 0]), in_powers(basis).T) - basis._values(
            x
        )
        accurate = np.square(gaps * np.sqrt(weights)).sum(axis=1) < _DEFAULT**2
    return basis._truncated(int(np.cumprod(accurate).sum()))


def _projected(statistics: Statistics, c: int, source: _Source, i: int, basis: PolynomialBasis) -> _Source:
    """The source with ``basis`` for input i."""
    own, tensor = source.bases[i], source.tensor
    gram = cross_gram(own, basis)
    squares, vectors = np.linalg.eigh(np.eye(len(gram)) - gram @ gram.T)
    outside = vectors * np.sqrt(np.where(squares > _ROUNDING, squares, 0.0))  # the part that the basis misses
    std = statistics.component_std[c]
    lost = _norm(_mapped(tensor.scaled(1 / std), i, outside)) if std else 0.0
    bases = [*source.bases[:i], basis, *source.bases[i + 1 :]]
    return source._replace(bases=bases, tensor=_mapped(tensor, i, gram), lost=math.hypot(source.lost, lost))


def _norm(tensor: CanonicalTensor | TensorTrain) -> float:
    """``norm``, or for products a bound that is far cheaper: from their inner products, rounding included."""
    if isinstance(tensor, TensorTrain):
        return norm(tensor)
    weights = np.concatenate([part.weights for part in parts(tensor)])[:, None]
    factors = [weights, *map(np.vstack, zip(*(part.factors for part in parts(tensor)), strict=True))]
    products = math.prod(factor @ factor.conj().T for factor in factors)
    if np.iscomplexobj(weights):  # (Re f)^2 = (|f|^2 + Re f^2) / 2
        products = (products + math.prod(factor @ factor.T for factor in factors)) / 2
    return math.sqrt(max(np.sum(products).real, 0.0) + np.finfo(float).eps * np.abs(products).sum())


def _mapped(
    tensor: CanonicalTensor | TensorTrain, i: int, matrix: FloatArray
) -> CanonicalTensor | TensorTrain:
    if isinstance(tensor, TensorTrain):
        return TensorTrain(tuple(matrix.T @ core if k == i else core for k, core in enumerate(tensor.cores)))
    return _with_factors(tensor, lambda factors: [f @ matrix if k == i else f for k, f in enumerate(factors)])


def _with_factors(tensor: CanonicalTensor, change: Callable[[Any], list[Any]]) -> CanonicalTensor:
    waves = tensor.waves and replace(tensor.waves, factors=tuple(change(tensor.waves.factors)))
    return replace(tensor, factors=tuple(change(tensor.factors)), waves=waves)


def _leading(statistics: Statistics, sources: list[_Source], tolerance: float, limit: int) -> IntArray | None:
    """Multi-indices, zero first, that are enough for every output; None if they are too many."""
    stds, matrix = statistics.component_std, statistics.model.map.matrix
    if (varying := statistics.std > 0).any():
        # An output's error is at most the sum of those that its components bring.
        tolerance *= (statistics.std[varying] / (np.abs(matrix[varying]) @ stds)).min()
    indices = np.zeros((1, len(sources[0].bases)), np.int64)
    for source, std in zip(sources, stds, strict=True):
        error = (tolerance - source.error) * std
        found = leading_indices(source.tensor, error, limit) if std else indices
        if found is None or len(indices := np.unique(np.vstack([indices, found]), axis=0)) > limit:
            return None
    return indices
